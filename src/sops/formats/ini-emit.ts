import { asBuffer, textOrBytes } from '../../core/value.js';
import { flattenValue } from '../../yaml/json.js';
import type { SopsMap } from '../document/types.js';
import { sopsNodeToValue } from '../document/values.js';
import { INI_DEFAULT_SECTION, trimGoSpace } from './ini-parse.js';

/** It works on Latin-1 text, which carries bytes that are not UTF-8 and gives the widths that sops aligns by. */
export function emitIni(document: SopsMap): string | Uint8Array {
  const sections: string[] = [];
  for (const entry of document.entries) {
    if (entry.kind !== 'entry' || entry.value.kind !== 'map') continue;
    const needsHeader = sections.length > 0 || entry.key !== INI_DEFAULT_SECTION;
    sections.push(emitSection(needsHeader ? `[${toLatin1(entry.key)}]\n` : '', entry.value));
  }
  return textOrBytes(Buffer.from(sections.join('\n'), 'latin1'));
}

function emitSection(header: string, { entries }: SopsMap): string {
  const keys = entries.filter((entry) => entry.kind === 'entry').map(({ key }) => emitKey(key));
  const width = keys.reduce((widest, key) => Math.max(widest, key.length), 0);
  const lines = [header];
  for (const entry of entries) {
    if (entry.kind === 'comment') {
      // In the document a comment follows the line that it stands above.
      lines.push(emitComment(toLatin1(entry.text)) + lines.pop());
    } else {
      const value = toLatin1(flattenValue(sopsNodeToValue(entry.value)));
      lines.push(`${emitKey(entry.key).padEnd(width)} = ${emitValue(value)}\n`);
    }
  }
  return lines.join('');
}

function emitComment(text: string): string {
  const lines = text.split('\n').map((line) => line.replace(/^([#;]?) */, (_, mark: string) => `${mark || ';'} `));
  return `${lines.join('\n')}\n`;
}

function emitKey(key: string): string {
  if (/["=:]/.test(key)) return `\`${toLatin1(key)}\``;
  return key.includes('`') ? `"""${toLatin1(key)}"""` : toLatin1(key);
}

function emitValue(value: string): string {
  if (/[\n`]/.test(value)) return `"""${value}"""`;
  if (/[#;]/.test(value)) return `\`${value}\``;
  const text = Buffer.from(value, 'latin1').toString();
  return trimGoSpace(text) === text ? value : `"${value}"`;
}

function toLatin1(content: string | Uint8Array): string {
  return asBuffer(content).toString('latin1');
}
