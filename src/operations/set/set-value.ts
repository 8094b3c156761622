import { existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { toKeySelector } from '../../cli/io/key-selector.js';
import { printResult } from '../../cli/io/print.js';
import { runAndReport } from '../../cli/run-and-report.js';
import type { SetOptions } from '../../cli/set/options.js';
import { readNewValue } from '../../cli/set/read-new-value.js';
import { SecretRefError } from '../../core/errors.js';
import { flagName } from '../../core/options/option.js';
import type { StageServices } from '../../functions/pipeline/stage.js';
import type { WrittenEntry } from '../../functions/storing/repin.js';
import { type PreparedInput, prepareInput } from '../../hosts/prepare-input.js';
import { findUsesAround, surveyTree } from '../../project/survey-tree.js';
import { findReferences, unnestedUri } from '../../reference/find.js';
import { toReference } from '../../reference/match.js';
import type { Reference } from '../../reference/reference.js';
import { Workspace } from '../../system/workspace.js';
import { editFilesWithRetry, type FileEdits } from '../edit-files.js';
import { movePins } from '../move-pins.js';
import type { KeySelector } from '../sites/find-key.js';
import { keyEditingBehaviour, readKeyFile } from '../sites/read-key-file.js';
import { newSecretFile } from './new-secret-file.js';
import { findReferenceSlot, type SlotGuards, storedTextFor, writeReferenceSlot } from './reference-slot.js';
import { createSetStage } from './set-key.js';
import { describeUses } from './shared-values.js';

/** What both forms of the command share. */
interface SetRun extends SetOptions, SlotGuards {
  readValue(): Promise<string | Uint8Array>;
}

export async function setValue(operand: string, options: SetOptions): Promise<number> {
  const selector = toKeySelector(operand, options);
  const subject = selector ?? parseReferenceOperand(operand, options);
  const workspace = new Workspace(process.cwd(), selector ? [dirname(selector.file)] : []);
  const output = await runAndReport({ options, workspace }, async (services) => {
    let value: Promise<string | Uint8Array> | undefined;
    const run: SetRun = {
      ...options,
      keepsExisting: options.generate !== undefined && !options.overwrite,
      readValue: () => {
        value ??= readNewValue(options, selector?.key ?? 'the reference', services.report);
        return value;
      },
    };
    await editFilesWithRetry(services, options.dryRun, (edits) =>
      'file' in subject ? setKeyOfFile(subject, run, edits, services) : setByReference(subject, run, edits, services),
    );
    return '';
  });
  return printResult(output);
}

/** The operand is never quoted, since it may be a value that was typed by mistake. */
function parseReferenceOperand(operand: string, options: SetOptions): Reference {
  const [match] = findReferences(operand);
  const uri = match?.start === 0 && match.end === operand.length ? unnestedUri(match) : undefined;
  if (!match || uri === undefined) {
    throw usageError("give -f FILE and a key, or one whole reference, such as 'ref+sops://db.enc#/prod/db/password'");
  }
  for (const option of ['split', 'to'] as const) {
    if (options[option]) throw usageError(`${flagName(option)} goes with -f FILE`);
  }
  return toReference(match, uri);
}

function usageError(message: string): SecretRefError {
  return new SecretRefError('usage', message);
}

async function setKeyOfFile(
  selector: KeySelector,
  run: SetRun,
  edits: FileEdits,
  services: StageServices,
): Promise<boolean> {
  const prepared = existsSync(selector.file)
    ? await readKeyFile(selector, services.report)
    : await prepareNewFile(selector, edits, services);
  if (services.report.failed) return false;
  const uses = await findUsesAround(prepared.input, services);
  const written: WrittenEntry[] = [];
  const stage = createSetStage({ ...run, ...selector, uses, onWritten: (entry) => written.push(entry) });
  return (await edits.run(stage, prepared)) && movePins(edits, written, uses, services);
}

function prepareNewFile(selector: KeySelector, edits: FileEdits, services: StageServices): Promise<PreparedInput> {
  const source = newSecretFile(selector);
  edits.create(source);
  const input = { sources: [source], others: [], folders: [dirname(selector.file)] };
  const { workspace } = services.resolver.stores;
  return prepareInput(input, keyEditingBehaviour(selector), { workspace, sink: 'in-place' }, services.report);
}

async function setByReference(
  reference: Reference,
  run: SetRun,
  edits: FileEdits,
  services: StageServices,
): Promise<boolean> {
  const { resolver, report } = services;
  const warn = (message: string): void => report.warn('invalid-reference', message);
  const place = await findReferenceSlot(resolver, reference, { trusted: true, warn });
  if (typeof place === 'string') throw new SecretRefError('invalid-reference', place);
  const text = storedTextFor(await run.readValue(), place.destination.target.modifiers, false);
  if (text === undefined) {
    throw new SecretRefError(
      'invalid-value',
      'the value does not fit the reference: one that is not UTF-8 text needs decode=base64, and decode=number or boolean needs that type',
    );
  }

  const { workspace } = resolver.stores;
  const root = workspace.projectRootOf();
  const { uses } = await surveyTree({ roots: root === undefined ? [] : [root] }, services);
  const written = await writeReferenceSlot(services, place, text, run);
  const users = uses.ofKey(place.destination.target, place.slot).filter(({ isIncidental }) => !isIncidental);
  if (users.length > 0) report.info(`the value is used in: ${describeUses(users)}`);
  if (root === undefined && written.version !== undefined) {
    report.info('pinned references keep the old value until `pin --update` moves them');
  }
  return movePins(edits, [written], uses, services);
}
