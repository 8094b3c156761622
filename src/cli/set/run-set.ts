import { randomInt } from 'node:crypto';
import { dirname } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { flagName } from '../../core/options/option.js';
import type { Report } from '../../core/report.js';
import { textOrBytes } from '../../core/value.js';
import { readInputBytes } from '../../hosts/sources/read-paths.js';
import { setKeys, setReference } from '../../operations/set/set-value.js';
import { findReferences, unnestedUri } from '../../reference/find.js';
import { toReference } from '../../reference/match.js';
import type { Reference } from '../../reference/reference.js';
import { isTerminal } from '../../system/standard-streams.js';
import { Workspace } from '../../system/workspace.js';
import { toKeySelector } from '../io/key-selector.js';
import { printResult } from '../io/print.js';
import { runAndReport } from '../run-and-report.js';
import type { SetOptions } from './options.js';

/** These need no quoting in a URL, a shell or a config file. */
const GENERATED_CHARACTERS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789';

export async function runSet(operand: string, options: SetOptions): Promise<number> {
  const { fromDotenv, allowEmpty } = options;
  const selector = toKeySelector(fromDotenv === undefined ? operand : 'KEY', options);
  const subject = selector ?? parseReferenceOperand(operand, options);
  const workspace = new Workspace(process.cwd(), selector ? [dirname(selector.file)] : []);
  const output = await runAndReport({ options, workspace }, async (services) => {
    let value: Promise<string | Uint8Array> | undefined;
    const readValue = (): Promise<string | Uint8Array> => {
      value ??= readNewValue(options, selector?.key ?? 'the reference', services.report);
      return value;
    };
    const settings = { ...options, keepsExisting: options.generate !== undefined && !options.overwrite };
    if (!('file' in subject)) await setReference(subject, { ...settings, readValue }, services);
    else if (fromDotenv === undefined) await setKeys([{ ...subject, readValue }], settings, services);
    else {
      const { readDotenv } = await import('../../operations/set/dotenv.js');
      const variables = [...readDotenv(fromDotenv, subject.file, services.report)];
      // An application's names are no typos, even where two are nearly the same.
      const keys = variables.map(([key, content]) => ({
        ...subject,
        key,
        create: true,
        readValue: async () => content,
      }));
      if (!services.report.failed) await setKeys(keys, { ...options, keepsFilled: !allowEmpty }, services);
    }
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

/** The value from where the flags say. `subject` is what a prompt asks for. */
async function readNewValue(options: SetOptions, subject: string, report: Report): Promise<string | Uint8Array> {
  const { generate, fromFile, allowEmpty } = options;
  if (generate !== undefined) {
    return Array.from({ length: generate }, () => GENERATED_CHARACTERS[randomInt(GENERATED_CHARACTERS.length)]).join(
      '',
    );
  }
  const asks = fromFile === undefined && isTerminal(0);
  const bytes = asks
    ? await (await import('./hidden-prompt.js')).askWithoutEcho(`New value for ${subject}: `)
    : readInputBytes(fromFile ?? '-');
  const given = textOrBytes(bytes);
  const isOneLine = typeof given === 'string' && given !== '' && given.indexOf('\n') === given.length - 1;
  // `echo` and most programs end their output with a line break, which is no more a part of it than Enter at the prompt.
  const content = isOneLine && fromFile === undefined ? given.replace(/\r?\n$/, '') : given;
  if (content.length === 0 && !allowEmpty) {
    const cause = asks || fromFile !== undefined ? '' : ', so the command before it may have failed';
    throw new SecretRefError('invalid-value', `the new value is empty${cause}; if you mean that, pass --allow-empty`);
  }
  // A shell that reads the list of `keys remove` from a pipe leaves its next lines on our stdin.
  if (fromFile === undefined && typeof content === 'string' && content.startsWith('kubectl secretref '))
    throw new SecretRefError('invalid-value', 'the new value is a command; run the commands of a list one by one');
  if (isOneLine && fromFile !== undefined && fromFile !== '-') {
    report.warn(
      'invalid-value',
      'the file is one line and a line break, and is stored with it; to leave that out, give the file on stdin',
    );
  }
  return content;
}
