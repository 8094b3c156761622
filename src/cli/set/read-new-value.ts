import { randomInt } from 'node:crypto';
import { SecretRefError } from '../../core/errors.js';
import type { Report } from '../../core/report.js';
import { textOrBytes } from '../../core/value.js';
import { readInputBytes } from '../../hosts/sources/read-paths.js';
import { isTerminal } from '../../system/standard-streams.js';
import type { SetOptions } from './options.js';

/** These need no quoting in a URL, a shell or a config file. */
const GENERATED_CHARACTERS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789';

/** The value from where the flags say. `subject` is what a prompt asks for. */
export async function readNewValue(options: SetOptions, subject: string, report: Report): Promise<string | Uint8Array> {
  const { generate, fromFile, allowEmpty } = options;
  if (generate !== undefined) {
    return Array.from({ length: generate }, () => GENERATED_CHARACTERS[randomInt(GENERATED_CHARACTERS.length)]).join(
      '',
    );
  }
  const asks = fromFile === undefined && (await isTerminal(0));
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
  if (isOneLine && fromFile !== undefined && fromFile !== '-') {
    report.warn(
      'invalid-value',
      'the file is one line and a line break, and is stored with it; to leave that out, give the file on stdin',
    );
  }
  return content;
}
