import { basename, parse } from 'node:path';
import type { FieldPath } from '../../core/field-path.js';
import type { KeyPattern } from '../../core/key-pattern.js';
import { coversField } from '../../core/key-pattern.js';
import { isSopsCiphertext } from '../../core/sops-ciphertext.js';
import { Literal } from '../../core/value.js';
import { scalarValue } from '../../yaml/to-value.js';
import type { Node } from '../../yaml/tree.js';
import { BINARY_TAG, effectivePairs, isNull, resolveAlias } from '../../yaml/tree.js';
import type { ResourceScalar } from '../kustomization/nested-yaml.js';
import type { Resource } from '../resource.js';
import type { EmbeddedSecret, EmbeddedValue } from './embedded-secret.js';
import { embeddedPositionOf } from './embedded-secret.js';

/** kustomize and kubectl tell resources apart by these, so they must stay readable. */
const IDENTITY_PATH = /^(?:apiVersion|kind|metadata\.name|metadata\.namespace)$/;

/** The values that key patterns name in a resource or a file of helm values. */
export function findKeyedSecret(
  resource: Resource,
  patterns: readonly KeyPattern[],
  file: string | undefined,
): EmbeddedSecret {
  const values: EmbeddedValue[] = [];
  const visit = (written: Node, path: FieldPath): void => {
    const node = resolveAlias(written);
    if (node.kind === 'map') for (const [key, pair] of effectivePairs(node)) visit(pair.value, [...path, key]);
    else if (node.kind === 'list') for (const [index, item] of node.items.entries()) visit(item, [...path, index]);
    else if (isNamed(resource, patterns, path) && !isNull(node) && !isSopsCiphertext(node.text)) {
      values.push(keyedValue({ resource, node }, path));
    }
  };
  visit(resource.root, []);
  // A store's path takes fewer characters than a file's name.
  const fileName = parse(basename(file ?? 'values'))
    .name.replace(/[^\w.-]/g, '-')
    .replace(/^[^A-Za-z0-9]+/, '');
  const name = resource.name || fileName || 'values';
  return { role: 'values', name, namespace: resource.namespace, host: resource.source, owner: resource, file, values };
}

function isNamed({ kind }: Resource, patterns: readonly KeyPattern[], path: FieldPath): boolean {
  if (!patterns.some((pattern) => coversField(pattern, path))) return false;
  return kind === undefined || !IDENTITY_PATH.test(path.join('.'));
}

function keyedValue(place: ResourceScalar, path: FieldPath): EmbeddedValue {
  const { node } = place;
  // helm and kubectl read `yes` and `off` as booleans too.
  const typed = node.tag === BINARY_TAG ? undefined : scalarValue(node, 'kubectl');
  const hasForeignTag = node.tag !== undefined && !/^tag:yaml\.org,2002:(?:str|int|float|bool)$/.test(node.tag);
  return {
    field: 'stringData',
    key: path.join('.'),
    text: node.text,
    ...embeddedPositionOf(place),
    path,
    type: typed instanceof Literal && typed.type !== 'null' ? typed.type : undefined,
    refusal: hasForeignTag ? 'the value has a YAML tag, which a reference cannot keep; remove the tag' : undefined,
  };
}
