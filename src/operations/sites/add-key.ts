import { SecretRefError } from '../../core/errors.js';
import { SOPS_FIELD } from '../../core/sops-manifests.js';
import type { Value } from '../../core/value.js';
import type { StageContext } from '../../functions/pipeline/stage.js';
import { lineBreak, lineStart, nextLine } from '../../manifest/edit/lines.js';
import { isEnvFileName } from '../../manifest/embedded/env-file.js';
import { kustomizeField } from '../../manifest/kustomization/fields.js';
import { isKustomizationFile, type KustomizeGenerator } from '../../manifest/kustomization/kustomization.js';
import { readResources } from '../../manifest/read.js';
import { isSopsEncrypted, type Resource } from '../../manifest/resource.js';
import { isValidSecretKey } from '../../manifest/secret.js';
import type { Source } from '../../manifest/source.js';
import { quoteString } from '../../yaml/json.js';
import { isNull, type MapNode, nodeAt, pairOf } from '../../yaml/tree.js';
import {
  type KeySelector,
  keyHoldersOf,
  matchesName,
  missingKeyError,
  requireOneName,
  stepsOfKey,
} from './find-key.js';

/** Writes the key, with empty text, into the Secret, generator, env file or values that the selector names. */
export function addEmptyKey(context: StageContext, selector: KeySelector): void {
  // The files that a kustomization names come after it.
  const [source] = context.sources;
  if (!source) throw missingKeyError(context, selector);
  if (source.rawEncoding) {
    addEnvLine(context, source, selector);
    return;
  }

  const holders = keyHoldersOf(context).filter(({ resource }) => matchesName(selector, resource));
  const secrets = holders.filter(({ embedded }) => embedded === undefined).map(({ resource }) => resource);
  const patches = holders.filter(({ embedded }) => embedded?.role === 'patch').map(({ resource }) => resource);
  const kustomizations = context.kustomizations?.kustomizations.filter(({ resource }) => resource.source === source);
  const generators = (kustomizations ?? []).flatMap(({ resource, generators }) =>
    generators
      .filter((each) => each.kind === 'Secret' && matchesName(selector, each))
      .map((each) => ({ ...each, resource })),
  );
  const isPathOutsideSecrets = secrets.length > 0 && selector.name === undefined && hasParent(source, selector);
  if (secrets.length + patches.length + generators.length === 0 || isPathOutsideSecrets) {
    addValuesKey(context, source, selector);
    return;
  }

  requireOneName([...secrets, ...generators, ...patches], selector);
  requireValidKey(selector.key);
  const [secret, generator] = [secrets.at(-1), generators.at(-1)];
  if (secret) addSecretKey(context, secret, selector.key);
  else if (generator) addLiteral(context, generator.resource, generator, selector.key);
  else {
    throw new SecretRefError(
      'invalid-input',
      `a key cannot be added to an inline or JSON patch; write ${selector.key} into it with the value "", and run again`,
    );
  }
}

export function requireValidKey(key: string): void {
  if (isValidSecretKey(key)) return;
  // What was typed may be KEY=VALUE, so it is not shown.
  throw new SecretRefError(
    'usage',
    'a key has only letters, digits, "-", "_" and "."; the value is no argument, but comes from a prompt, stdin or --from-file',
  );
}

function addEnvLine(context: StageContext, source: Source, selector: KeySelector): void {
  const { text, realPath = '' } = source;
  const graph = context.kustomizations;
  const generators = graph?.kustomizations.flatMap((each) => each.generators.filter(({ kind }) => kind === 'Secret'));
  const files = generators?.filter((each) => matchesName(selector, each)).flatMap((each) => each.files);
  if (!files?.some(({ path, key }) => key === undefined && graph?.realPathOf(path) === realPath)) {
    const { code, message } = missingKeyError(context, selector);
    const isUnlisted = isEnvFileName(realPath) && selector.name === undefined;
    throw new SecretRefError(
      code,
      isUnlisted ? `no secretGenerator lists ${selector.file} under envs; add it there` : message,
    );
  }
  requireValidKey(selector.key);
  const ending = text.includes('\r\n') ? '\r\n' : '\n';
  const separator = /(?:^\uFEFF?|\n)$/.test(text) ? '' : ending;
  context.addEdits(source, [{ start: text.length, end: text.length, text: `${separator}${selector.key}=${ending}` }]);
}

function addSecretKey(context: StageContext, secret: Resource, key: string): void {
  const { root } = secret;
  if (root.kind !== 'map') return;
  const isFilled = (field: string): boolean => {
    const map = nodeAt(root, field);
    return map?.kind === 'map' && map.pairs.length > 0;
  };
  const isReference = nodeAt(root, 'stringData')?.kind === 'scalar' && !isNull(nodeAt(root, 'stringData') ?? root);
  const takesData = isReference || (isFilled('data') && !isFilled('stringData'));
  addAtPath(context, secret, root, [takesData ? 'data' : 'stringData', key]);
}

function addLiteral(context: StageContext, resource: Resource, { node }: KustomizeGenerator, key: string): void {
  const { source } = resource;
  const list = kustomizeField(node, 'literals');
  const last = list?.kind === 'list' ? list.items.at(-1) : undefined;
  if (list?.kind !== 'list' || !last) {
    if (node.kind === 'map') putInMap(context, resource, node, 'literals', [`${key}=`]);
    return;
  }
  const item = resource.json ? quoteString(`${key}=`) : `${key}=`;
  if (list.flow) {
    context.addEdits(source, [{ start: last.end, end: last.end, text: `, ${item}` }]);
    return;
  }
  const { text } = source;
  const [first = last] = list.items;
  const [margin = '- '] = /^ *- +/.exec(text.slice(lineStart(text, first.start), first.start)) ?? [];
  const ending = lineBreak(text, last.start);
  const end = nextLine(text, last.end - 1);
  const separator = text[end - 1] === '\n' ? '' : ending;
  context.addEdits(source, [{ start: end, end, text: `${separator}${margin}${item}${ending}` }]);
}

/** The documents that could take a dotted path. A resource must have its first step, or a typo would add a field. */
function documentsFor(source: Source, selector: KeySelector): Resource[] {
  const [firstStep = '', ...rest] = stepsOfKey(selector.key);
  const documents = isKustomizationFile(source.name) ? [] : readResources(source, () => true).resources;
  return documents.filter((document) => {
    const { kind, root } = document;
    if (root.kind !== 'map' || kind === 'Secret' || isSopsEncrypted(document)) return false;
    if (kind === undefined) return selector.name === undefined;
    return matchesName(selector, document) && rest.length > 0 && nodeAt(root, firstStep)?.kind === 'map';
  });
}

function hasParent(source: Source, selector: KeySelector): boolean {
  const parent = stepsOfKey(selector.key).slice(0, -1);
  return parent.length > 1 && documentsFor(source, selector).some(({ root }) => nodeAt(root, ...parent) !== undefined);
}

function addValuesKey(context: StageContext, source: Source, selector: KeySelector): void {
  const steps = stepsOfKey(selector.key);
  if (!steps.every((step) => /^[\w./-]+$/.test(step))) requireValidKey('');
  const documents = documentsFor(source, selector);
  requireOneName(documents, selector);
  const document = documents.at(-1);
  if (document?.root.kind !== 'map') throw missingKeyError(context, selector);
  addAtPath(context, document, document.root, steps);
}

function addAtPath(
  context: StageContext,
  resource: Resource,
  map: MapNode,
  [step = '', ...rest]: readonly string[],
): void {
  const inner = pairOf(map, step)?.value;
  if (inner?.kind === 'map' && inner.pairs.length > 0 && rest.length > 0) {
    addAtPath(context, resource, inner, rest);
    return;
  }
  const value = rest.reduceRight<Value>((member, key) => new Map([[key, member]]), '');
  putInMap(context, resource, map, step, value);
}

/** Adds a pair, or fills one that holds nothing yet. */
function putInMap(context: StageContext, resource: Resource, map: MapNode, key: string, value: Value): void {
  const editor = context.editor(resource);
  const pair = pairOf(map, key);
  if (!pair) {
    const lastOwn = map.pairs.findLast(({ name }) => name !== SOPS_FIELD);
    if (lastOwn) editor.add(map, { key, value }, lastOwn);
    else editor.replace({ node: map, parent: undefined }, new Map([[key, value]]));
    return;
  }
  const node = pair.value;
  const holdsNothing =
    isNull(node) ||
    (node.kind === 'map' && node.pairs.length === 0) ||
    (node.kind === 'list' && node.items.length === 0);
  if (!holdsNothing || !map.pairs.includes(pair)) {
    throw new SecretRefError(
      'invalid-input',
      `${key} already holds something else, or comes through an alias; name a single value`,
    );
  }
  editor.replace({ node, parent: map }, value);
}
