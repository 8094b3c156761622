import { SecretRefError } from '../../core/errors.js';
import type { FindingLocation } from '../../core/finding-location.js';
import { isNullLiteral, Literal, type Value } from '../../core/value.js';
import { transformSources } from '../../functions/pipeline/run-stages.js';
import type { StageServices } from '../../functions/pipeline/stage.js';
import type { Source } from '../../manifest/source.js';
import { nonEmptyDocumentsOf, parseRawDocument } from '../../manifest/split/raw-document.js';
import { requireText } from '../../yaml/json.js';
import { parseValue } from '../../yaml/to-value.js';
import { isNull } from '../../yaml/tree.js';
import { readDocuments } from './documents.js';
import { createEvalStage } from './evaluation.js';

export interface Variable {
  readonly name: string;
  readonly value: string;
  readonly at: FindingLocation;
}

/** The first document's entries, resolved. Those that cannot be variables are reported. */
export async function readVariables(path: string, services: StageServices): Promise<Variable[]> {
  const { report } = services;
  const first = firstDocument(readDocuments(path, report), services);
  if (!first && !report.failed) report.error('invalid-input', `${path} holds no document; it needs a map of variables`);
  const [source] = first ? await transformSources(createEvalStage({}), [first], services) : [];
  if (!source) return [];

  const document = parseValue(source.text, source.name);
  if (!(document instanceof Map)) throw new SecretRefError('invalid-input', `${source.name} is not a map of variables`);
  return [...document].flatMap(([name, stored]) => {
    const at = { source, path: [name] };
    return report.attempt(at, () => ({ name, value: toVariable(name, stored), at })) ?? [];
  });
}

/** Empty lines stand for what comes before it, so that findings have the file's line numbers. */
function firstDocument(sources: readonly Source[], { report }: StageServices): Source | undefined {
  for (const source of sources) {
    for (const document of nonEmptyDocumentsOf(source)) {
      const root = report.attempt({ source }, () => parseRawDocument(document));
      if (root && !isNull(root))
        return { ...source, text: source.text.slice(0, document.start).replace(/[^\n]+/g, '') + document.text };
    }
  }
  return undefined;
}

function toVariable(name: string, stored: Value): string {
  if (!/^[^=\0]+$/.test(name))
    throw new SecretRefError('invalid-input', 'the name of a variable must not be empty, nor hold "=" or a NUL');
  if (stored instanceof Map || Array.isArray(stored) || isNullLiteral(stored))
    throw new SecretRefError(
      'invalid-value',
      'a variable needs text, a number or a boolean; write "" for an empty one',
    );
  const value = stored instanceof Literal ? stored.text : requireText(stored);
  if (value.includes('\0'))
    throw new SecretRefError('invalid-value', 'a variable cannot hold a NUL byte; add encode=base64');
  return value;
}
