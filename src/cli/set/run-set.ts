import { dirname } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { flagName } from '../../core/options/option.js';
import { setValue } from '../../operations/set/set-value.js';
import { findReferences, unnestedUri } from '../../reference/find.js';
import { toReference } from '../../reference/match.js';
import type { Reference } from '../../reference/reference.js';
import { Workspace } from '../../system/workspace.js';
import { toKeySelector } from '../io/key-selector.js';
import { printResult } from '../io/print.js';
import { runAndReport } from '../run-and-report.js';
import type { SetOptions } from './options.js';
import { readNewValue } from './read-new-value.js';

export async function runSet(operand: string, options: SetOptions): Promise<number> {
  const selector = toKeySelector(operand, options);
  const subject = selector ?? parseReferenceOperand(operand, options);
  const workspace = new Workspace(process.cwd(), selector ? [dirname(selector.file)] : []);
  const output = await runAndReport({ options, workspace }, async (services) => {
    let value: Promise<string | Uint8Array> | undefined;
    const settings = {
      ...options,
      keepsExisting: options.generate !== undefined && !options.overwrite,
      readValue: () => {
        value ??= readNewValue(options, selector?.key ?? 'the reference', services.report);
        return value;
      },
    };
    await setValue(subject, settings, services);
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
