import { asBuffer, textOrBytes, type ValueMap } from '../../core/value.js';
import { flattenValue } from '../../yaml/json.js';
import { YamlError } from '../../yaml/syntax-error.js';
import { textLeaf } from '../document/scalars.js';
import type { SopsComment, SopsEntry, SopsFile, SopsMap } from '../document/types.js';
import { sopsNodeToValue } from '../document/values.js';
import { unflattenMetadata } from './flat-metadata.js';

export const DOTENV_METADATA_PREFIX = 'sops_';
/** Matches metadata, ciphertext and blank lines, where a final carriage return can only be part of the line end. */
const NEVER_ENDS_IN_CR = /^(?:sops_|\r$)|ENC\[.*\]\r$/;

export function parseDotenv(text: string): SopsFile {
  const entries: (SopsEntry | SopsComment)[] = [];
  const metadata: [string, string][] = [];
  // An unencrypted value may end in a carriage return, but the lines of sops only do if line ends were converted.
  const hasCrlf = /^sops_mac=.*\r\n/m.test(text);
  let offset = 0;
  for (const written of text.split('\n')) {
    const line = hasCrlf || NEVER_ENDS_IN_CR.test(written) ? written.replace(/\r$/, '') : written;
    if (line.startsWith('#')) {
      entries.push({ kind: 'comment', text: line.slice(1) });
    } else if (line !== '') {
      const [key, value] = splitAssignment(line, offset);
      if (key.startsWith(DOTENV_METADATA_PREFIX)) metadata.push([key.slice(DOTENV_METADATA_PREFIX.length), value]);
      else entries.push({ kind: 'entry', key, value: textLeaf(value) });
    }
    offset += written.length + 1;
  }
  const documents: SopsMap[] = [{ kind: 'map', entries }];
  return { documents, metadata: unflattenMetadata(metadata), layout: { format: 'dotenv' } };
}

/** The metadata among the keys of a dotenv file. */
export function metadataOfDotenvKeys(keys: ReadonlyMap<string, string>): ValueMap | undefined {
  const prefixed = [...keys].filter(([key]) => key.startsWith(DOTENV_METADATA_PREFIX));
  return unflattenMetadata(prefixed.map(([key, text]) => [key.slice(DOTENV_METADATA_PREFIX.length), text]));
}

function splitAssignment(line: string, offset: number): [key: string, value: string] {
  const equals = line.indexOf('=');
  if (equals === -1) throw new YamlError('not a dotenv line: it has no "="', offset);
  return [line.slice(0, equals), line.slice(equals + 1).replaceAll('\\n', '\n')];
}

export function emitDotenv({ entries }: SopsMap): string | Uint8Array {
  const lines = entries.map((entry) => {
    if (entry.kind === 'comment') return Buffer.from(`#${entry.text}\n`);
    const value = escapeDotenvValue(flattenValue(sopsNodeToValue(entry.value)));
    return Buffer.concat([Buffer.from(`${entry.key}=`), value, Buffer.from('\n')]);
  });
  return textOrBytes(Buffer.concat(lines));
}

export function escapeDotenvValue(value: string | Uint8Array): Buffer {
  // Latin-1 carries bytes that are not UTF-8 through the replacement.
  return Buffer.from(asBuffer(value).toString('latin1').replaceAll('\n', '\\n'), 'latin1');
}
