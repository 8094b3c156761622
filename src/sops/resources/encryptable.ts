import { YamlError } from '../../yaml/syntax-error.js';
import { isMergeKey, type MapNode, type Node, type Pair, resolveAlias, visitNodes } from '../../yaml/tree.js';
import { scalarLeaf } from '../document/scalars.js';
import { toPrintable } from '../document/settings.js';
import { METADATA_KEY } from '../document/types.js';
import { resourceMetadata, walkResource } from './walk.js';

/** The `encrypted_regex` of a Secret. As in sops, it selects these keys at any depth. */
export const SECRET_DATA_KEYS = /^(data|stringData)$/;

export function isSecretDataPath(path: readonly string[]): boolean {
  return path.some((key) => SECRET_DATA_KEYS.test(key));
}

/** Refuses a resource that sops could not decrypt, or in which a value would stay in clear or be tied to two places. */
export function requireEncryptable(root: MapNode): void {
  const aliased = new Set<Node>();
  visitNodes(root, (node) => {
    if (node.kind === 'alias') visitNodes(node.target, (inner) => aliased.add(inner));
  });
  const foreignMetadata = resourceMetadata(root) ? undefined : root.pairs.find(({ name }) => name === METADATA_KEY);
  if (foreignMetadata)
    throw unencryptableError(foreignMetadata.key, [METADATA_KEY], 'is a field that SOPS keeps for itself');

  walkResource(root, (node, path) => {
    const problem = isSecretDataPath(path) ? problemOfValue(node, aliased) : undefined;
    if (problem) throw unencryptableError(node, path, problem);
    if (node.kind === 'map') requireEncryptableKeys(node, path);
  });
}

function problemOfValue(node: Node, aliased: ReadonlySet<Node>): string | undefined {
  if (node.kind === 'alias' || aliased.has(node))
    return 'is shared through a YAML alias; write the value out in each place';
  if (node.kind === 'scalar' && node.tag && !node.tag.endsWith(':str')) return 'has a YAML tag; remove it';
  return undefined;
}

function requireEncryptableKeys(map: MapNode, path: readonly string[]): void {
  const seen = new Set<string>();
  for (const pair of map.pairs) {
    const problem = seen.has(pair.name) ? 'is there twice; remove one' : problemOfKey(pair, path);
    if (problem) throw unencryptableError(resolveAlias(pair.key), [...path, pair.name], problem);
    seen.add(pair.name);
  }
}

function problemOfKey(pair: Pair, mapPath: readonly string[]): string | undefined {
  const key = resolveAlias(pair.key);
  if (key.kind === 'scalar' && scalarLeaf(key).type !== 'str') return 'needs its key in quotes';
  const mayBringValues = mapPath.length === 0 || isSecretDataPath(mapPath);
  return isMergeKey(pair) && mayBringValues ? 'is a merge; write its keys out' : undefined;
}

export function unencryptableError(node: Node, path: readonly string[], problem: string): YamlError {
  return new YamlError(`cannot be encrypted: ${toPrintable(path.join('.'))} ${problem}`, node.start);
}
