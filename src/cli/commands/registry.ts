import type { CommandDefinition } from '../command.js';
import { ARGOCD_COMMAND } from './argocd.js';
import { AUDIT_COMMAND } from './audit.js';
import { COMPLETION_COMMAND } from './completion.js';
import { DIFF_COMMAND } from './diff.js';
import { EXEC_COMMAND } from './exec.js';
import { FN_COMMAND } from './fn.js';
import { FUNCTION_COMMANDS } from './function-command.js';
import { GET_COMMAND } from './get.js';
import { HELM_VALUES_COMMAND } from './helm-values.js';
import { INIT_COMMAND } from './init.js';
import { KEYGEN_COMMAND } from './keygen.js';
import { KEYS_COMMANDS } from './keys.js';
import { LS_COMMAND } from './ls.js';
import { MERGE_COMMAND } from './merge.js';
import { MOVE_COMMAND } from './move.js';
import { PRUNE_COMMAND } from './prune.js';
import { SET_COMMAND } from './set.js';
import { UNSET_COMMAND } from './unset.js';
import { VERSION_COMMAND } from './version.js';

/** Help and the docs list the commands under these tasks, in this order. */
export const COMMAND_GROUPS: Readonly<Record<string, readonly CommandDefinition[]>> = {
  'Set up': [INIT_COMMAND, functionCommand('sanitize'), KEYGEN_COMMAND],
  'Work with values': [SET_COMMAND, GET_COMMAND, UNSET_COMMAND, LS_COMMAND, EXEC_COMMAND],
  Deploy: [functionCommand('hydrate')],
  Review: [functionCommand('check'), DIFF_COMMAND, AUDIT_COMMAND],
  'Work in a team': [...KEYS_COMMANDS, MERGE_COMMAND],
  'Look after stores': [PRUNE_COMMAND, MOVE_COMMAND, functionCommand('pin')],
  'Called by other tools': [FN_COMMAND, HELM_VALUES_COMMAND, ARGOCD_COMMAND],
  Other: [functionCommand('ksdecode'), functionCommand('objref-expand'), COMPLETION_COMMAND, VERSION_COMMAND],
};

export const COMMANDS: readonly CommandDefinition[] = Object.values(COMMAND_GROUPS).flat();

function functionCommand(name: string): CommandDefinition {
  const command = FUNCTION_COMMANDS.find((each) => each.name === name);
  if (!command) throw new RangeError(`no function ${name}`);
  return command;
}
