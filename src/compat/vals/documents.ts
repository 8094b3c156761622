import { SecretRefError } from '../../core/errors.js';
import type { Report } from '../../core/report.js';
import type { Value } from '../../core/value.js';
import { type OutputFormat, toStream } from '../../hosts/sinks/stream.js';
import { readPaths } from '../../hosts/sources/read-paths.js';
import type { Source } from '../../manifest/source.js';
import { splitDocuments } from '../../manifest/split/documents.js';
import { nonEmptyDocumentsOf, parseRawDocument, type RawDocument } from '../../manifest/split/raw-document.js';
import { toJson } from '../../yaml/json.js';
import { toValue } from '../../yaml/to-value.js';
import { isNull } from '../../yaml/tree.js';
import { toYaml } from '../../yaml/write.js';

/** In a directory every YAML or JSON file counts, whether or not it holds resources. */
export function readDocuments(path: string, report: Report): Source[] {
  const { sources, others } = readPaths([path], report);
  for (const other of others)
    report.warn('invalid-input', `${other.path} is skipped, since its name does not end in .yaml, .yml or .json`);
  return sources.map((source) => ({ ...source, foundInDirectory: false }));
}

export function parseFormatFlag(flag = 'yaml'): OutputFormat {
  if (flag === 'yaml' || flag === 'json') return flag;
  throw new SecretRefError('usage', '-o must be yaml or json');
}

/** YAML stays as it is written. JSON is a line for each document, with `---` between, as vals prints it. */
export function printDocuments(sources: readonly Source[], format: OutputFormat, report: Report): string {
  if (format === 'json') {
    const lines = sources.flatMap((source) => valuesOf(source, report)).map((value) => `${toJson(value)}\n`);
    return lines.join('---\n');
  }
  const asYaml = sources.map((source) =>
    splitDocuments(source.text).json ? { ...source, text: valuesOf(source, report).map(toYaml).join('---\n') } : source,
  );
  const text = toStream(asYaml, undefined, report);
  if (text === '' || text.endsWith('\n')) return text;
  // After a block scalar, a final line break would become part of the value.
  return /[|>]/.test(text) ? text : `${text}\n`;
}

function valuesOf(source: Source, report: Report): Value[] {
  const read = (document: RawDocument): Value[] => {
    const root = parseRawDocument(document);
    return root && !isNull(root) ? [toValue(root)] : [];
  };
  return nonEmptyDocumentsOf(source).flatMap((document) => report.attempt({ source }, () => read(document)) ?? []);
}
