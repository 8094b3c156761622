import { dirname } from 'node:path';
import type { FieldPath } from '../../core/field-path.js';
import type { FindingLocation } from '../../core/finding-location.js';
import { quoteString } from '../../yaml/json.js';
import { lineNumberAt } from '../../yaml/syntax-error.js';
import { textAt } from '../../yaml/tree.js';
import { readResources } from '../read.js';
import { IGNORE_ANNOTATION } from '../resource.js';
import { folderOf } from '../resource-file.js';
import { secretEntries } from '../secret.js';
import type { Source } from '../source.js';
import type { EmbeddedSecret, EmbeddedValue } from './embedded-secret.js';

/** The source that stands in for an embedded Secret while a function runs. Findings in it point to the real file. */
export function toStandInSource(secret: EmbeddedSecret): Source {
  const { role, name, namespace, host, owner, file } = secret;
  const lines = [
    'apiVersion: v1',
    `kind: ${role === 'references' ? 'References' : 'Secret'}`,
    'metadata:',
    `  name: ${quoteString(name)}`,
    ...(namespace ? [`  namespace: ${quoteString(namespace)}`] : []),
    ...(secret.isIgnored ? ['  annotations:', `    ${IGNORE_ANNOTATION}: "true"`] : []),
  ];
  const valuesByLine = new Map<number, EmbeddedValue>();
  for (const field of ['data', 'stringData']) {
    const values = secret.values.filter((value) => value.field === field);
    if (values.length > 0) lines.push(`${field}:`);
    for (const value of values)
      valuesByLine.set(lines.push(`  ${quoteString(value.key)}: ${quoteString(value.text)}`), value);
  }
  const text = `${lines.join('\n')}\n`;
  return {
    name: host.name,
    text,
    path: host.path,
    realPath: file,
    folder: owner ? folderOf(owner) : (host.folder ?? (file && dirname(file))),
    isGitIgnored: host.isGitIgnored,
    foldersUsing: host.foldersUsing,
    relocate: (location) => relocate(secret, valuesByLine.get(lineNumberAt(text, location.offset ?? 0)), location),
  };
}

/** `value` is undefined for a finding about the whole Secret. */
function relocate(
  secret: EmbeddedSecret,
  value: EmbeddedValue | undefined,
  { reference }: FindingLocation,
): FindingLocation {
  const { role, name, namespace, host, owner, values } = secret;
  const offset = (value ?? values[0])?.offset ?? 0;
  const asSecret = { apiVersion: 'v1', kind: 'Secret', name, namespace };
  const inFile = {
    source: host,
    root: { start: offset },
    inResourceList: owner?.inResourceList ?? false,
    hostFile: owner?.hostFile,
  };
  const resource = role === 'generator' || role === 'patch' ? { ...inFile, ...asSecret } : owner;
  if (!value) return { resource, source: host, offset, reference };
  return { resource, source: host, offset, path: fieldPathOf(value, role), reference };
}

/** The field that a finding about an embedded value names. */
function fieldPathOf({ field, key }: EmbeddedValue, role: EmbeddedSecret['role']): FieldPath {
  return role === 'patch' ? [field, key] : [key];
}

/** The values that a function has changed in the stand-in, each with its new text. */
export function changedValues(secret: EmbeddedSecret, editedStandIn: Source): Map<EmbeddedValue, string> {
  const [resource] = readResources(editedStandIn, () => true).resources;
  const entries = new Map((resource ? secretEntries(resource) : []).map((entry) => [entry.key, entry]));
  const changed = new Map<EmbeddedValue, string>();
  for (const value of secret.values) {
    const entry = entries.get(value.key);
    const text = entry && textAt(entry.pair.value);
    // Only a generator's bytes may leave their field, since its file holds just the reference.
    const keepsField = entry?.field === value.field || (secret.role === 'generator' && entry?.field === 'stringData');
    if (text === undefined || !keepsField) throw new RangeError('an embedded value was removed or moved');
    if (text !== value.text) changed.set(value, text);
  }
  return changed;
}
