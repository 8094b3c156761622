import type { KeyPath } from '../../core/field-path.js';
import { hasReferenceMarker } from '../../reference/markers.js';
import { scanText } from '../../reference/scan-text.js';
import { parseYaml } from '../../yaml/parse.js';
import { YamlError } from '../../yaml/syntax-error.js';
import type { ListNode, MapNode, Node, ScalarNode } from '../../yaml/tree.js';
import { nodeAt, resolveAlias, textAt } from '../../yaml/tree.js';
import { isSecretField, pairsThroughMerges } from '../secret.js';
import { applyEdits } from '../source.js';
import type { Hit, Knowledge } from './find.js';
import { nestHit, withoutOverlaps } from './find.js';
import { findForms, findKeysAndTokens, hasHint } from './forms.js';
import { parseJsonTree } from './json-tree.js';
import type { Setting } from './judge.js';
import { hitsUnderKey, holdsSecrets, judgeKey } from './judge.js';
import { findAssignments, withKeyOfLine } from './lines.js';
import { createLocator } from './locate.js';
import { MASK } from './value-rules.js';

/** Matches the start of a line that is a comment in YAML, INI, SQL, XML or a script. */
const COMMENT_START = /^\s*(?:#|;|\/\/|-- |\/\*|\* [A-Za-z@]|<!--)/;
const TEMPLATE_COMMENT_START = /^\s*\{\{-? ?\/\*/;
const OWN_KEY = /^[\s-]{0,200}["']?(\w{1,20})["']?:/;

/** A secret in one string of a document. */
export interface ScalarHit {
  readonly node: ScalarNode;
  readonly path: KeyPath;
  readonly hit: Hit;
}

/** Matches text that starts, after any comments, as a YAML map or list does. */
const YAML_START = /^(?:[ \t]{0,80}(?:#.{0,500}|---)?\r?\n){0,200}\s{0,80}(?:(?:- )?["']?[\w./-]{1,200}["']?:\s|- )/;
/** Text is parsed inside text that was parsed only this deep. Below that it is searched by lines. */
const DEEPEST_NESTING = 4;
const LONGEST_COMMAND = 50;

/** Searches each string of a document once, even those that a later key overrides or that aliases repeat. */
export function searchTree(root: Node, knowledge: Knowledge, depth = 0): ScalarHit[] {
  const found: ScalarHit[] = [];
  const done = new Set<Node>();
  const visit = (written: Node, path: KeyPath, setting: Setting): void => {
    const node = resolveAlias(written);
    if (done.has(node)) return;
    if (node.kind === 'scalar') {
      // A tag such as `!secret` or `!env` makes the text a name.
      const hits = node.tag?.startsWith('!') ? [] : searchValue(setting, node.text, knowledge, depth);
      if (hits.length > 0) done.add(node);
      for (const hit of hits) found.push({ node, path, hit });
      return;
    }
    done.add(node);
    const isAmongSecrets = setting.isAmongSecrets || holdsSecrets(setting.key);
    if (node.kind === 'list') {
      for (const [index, item] of node.items.entries()) {
        const flag = /^--?([\w.-]{2,100})$/.exec(textAt(node.items[index - 1]) ?? '')?.[1];
        const isFlagValue = flag !== undefined && textAt(item)?.startsWith('-') === false;
        visit(
          item,
          [...path, stepOf(item, index)],
          isFlagValue ? { key: flag } : { key: setting.key, isItem: true, isAmongSecrets },
        );
      }
      for (const { index, item, hit } of searchCommand(node, knowledge)) {
        if (!done.has(item)) found.push({ node: item, path: [...path, index], hit });
      }
      return;
    }
    const pairs = pairsThroughMerges(node).map(({ pair }) => pair);
    const siblings = new Map(pairs.map(({ name, value }) => [name, scalarTextOf(value)]));
    for (const { name, value } of pairs) {
      if (isLeftToOthers(node, name, node === root && depth === 0)) continue;
      visit(value, [...path, name], { key: name, parent: setting.key, siblings, isAmongSecrets });
    }
  };
  visit(root, [], { key: '' });
  return found;
}

/** Finds a password that only its program tells from other words, as in `[redis-cli, -a, PASSWORD]`. */
function searchCommand(
  list: ListNode,
  knowledge: Knowledge,
): { readonly index: number; readonly item: ScalarNode; readonly hit: Hit }[] {
  const words = list.items.length > LONGEST_COMMAND ? [] : list.items.map(resolveAlias);
  const texts = words.map((word) => (word.kind === 'scalar' && !/\s/.test(word.text) ? mask(word.text) : '$_'));
  if (!texts.some((text) => /^-[a-zP]/.test(text))) return [];
  return findForms(texts.join(' '), knowledge).flatMap((hit) => {
    let start = 0;
    const index = texts.findIndex((text) => {
      start += text.length + 1;
      return hit.span.start < start;
    });
    const item = words[index];
    if (item?.kind !== 'scalar') return [];
    const offset = start - item.text.length - 1;
    // No shell reads these words, so the secret runs to the end of its own.
    const span = { start: hit.span.start - offset, end: item.text.length };
    const isArgument = hit.layers[0]?.syntax === 'argument' && hit.innerPath.length === 0;
    return isArgument
      ? [{ index, item, hit: { ...hit, span, isCertain: true, layers: span.start === 0 ? [] : hit.layers } }]
      : [];
  });
}

/** The metadata of sops holds no plain value, and each value of a Secret inside another resource is an error already. */
function isLeftToOthers(map: MapNode, key: string, isResource: boolean): boolean {
  if (key === 'sops') return nodeAt(map, 'sops', 'mac') !== undefined;
  return !isResource && isSecretField(key) && textAt(map, 'kind') === 'Secret';
}

function stepOf(item: Node, index: number): KeyPath[number] {
  const name = textAt(item, 'name');
  return name === undefined ? index : { index, name, isKnownByName: /^[\w.-]{1,100}$/.test(name) };
}

function scalarTextOf(written: Node): string | undefined {
  const node = resolveAlias(written);
  if (node.kind === 'scalar') return node.text;
  return node.kind === 'map' && node.pairs.length === 0 ? '' : undefined;
}

/** Searches one value: by its key, and then as text. */
export function searchValue(setting: Setting, written: string, knowledge: Knowledge, depth = 0): Hit[] {
  const key = judgeKey(setting);
  if (!key && written.length < 6) return [];
  const value = mask(written);
  // A list of `NAME=value` or of names under `secrets` is no list of secrets.
  const byKey =
    key && !(setting.isItem && /=[^=]/.test(value))
      ? hitsUnderKey(setting.isItem ? { ...key, needs: 'random' } : key, value, knowledge)
      : [];
  if (byKey.length > 0 || isDescription(setting.key)) return byKey.length > 0 ? byKey : findKeysAndTokens(value);
  return value.length < 6 ? [] : searchMasked(value, written, knowledge, depth);
}

/** Searches text of any format. */
export function searchText(text: string, knowledge: Knowledge): Hit[] {
  return searchMasked(mask(text), text, knowledge, 0);
}

function searchMasked(masked: string, text: string, knowledge: Knowledge, depth: number): Hit[] {
  if (!hasHint(masked)) return [];
  const structured = depth < DEEPEST_NESTING ? searchStructured(text, knowledge, depth + 1) : undefined;
  const named = (hits: Hit[]): Hit[] => hits.map((hit) => withKeyOfLine(hit, masked));
  const settings = structured ? '' : withoutProse(masked);
  const hits = structured ?? [...named(findForms(settings, knowledge)), ...findAssignments(settings, knowledge)];
  // Of two hits in one place, a certain one under a key has the better name.
  return withoutOverlaps([...hits.filter(({ isCertain }) => isCertain), ...named(findKeysAndTokens(masked)), ...hits]);
}

/** Searches text as YAML or JSON. Gives undefined if it is neither. */
function searchStructured(text: string, knowledge: Knowledge, depth: number): Hit[] | undefined {
  const syntax = /^\s*[{[]/.test(text) ? 'json' : 'yaml';
  const parsed = syntax === 'json' ? parseJsonTree(text) : parseIfYaml(text);
  if (!parsed) return undefined;
  const locate = createLocator(text);
  return [parsed]
    .flat()
    .flatMap((root) => searchTree(root, knowledge, depth))
    .map(({ node, path, hit }) => {
      const span = locate(node, hit.span);
      // Where lines were folded or indented, the value is no single stretch of the outer text.
      const isCertain = hit.isCertain && !text.slice(span.start, span.end).includes('\n');
      const quote = node.style === 'double' ? '"' : node.style === 'single' ? "'" : undefined;
      return nestHit({ ...hit, span, isCertain }, 0, { syntax, quote }, path);
    });
}

function parseIfYaml(text: string): Node[] | undefined {
  // The actions of a template can parse as maps, which hides what stands in and beside them.
  if (!YAML_START.test(text) || /(?:^|[:-] )[ \t]{0,80}\{\{/m.test(text)) return undefined;
  try {
    return parseYaml(text);
  } catch (error) {
    if (error instanceof YamlError) return undefined;
    throw error;
  }
}

/** References and ciphertext are no finds, but the text around them is searched. */
function mask(text: string): string {
  const references = hasReferenceMarker(text) ? scanText(text).segments : [];
  const masked = applyEdits(
    text,
    references.map(({ start, end }) => ({ start, end, text: MASK.repeat(end - start) })),
  );
  return masked.replace(/ENC\[AES256_GCM,[\w+/=:,]*/g, (ciphertext) => MASK.repeat(ciphertext.length));
}

/** Whether a key holds text for people, which may show how a secret is written. */
function isDescription(key: string): boolean {
  return /^(?:description|summary|help|readme|_?example|usage|notes?|documentation)$/i.test(key);
}

/** Turns the lines of comments and descriptions into spaces, so that every other character keeps its place. */
function withoutProse(text: string): string {
  let isInTemplateComment = false;
  let descriptionIndent = Number.POSITIVE_INFINITY;
  const lines = text.split('\n').map((line) => {
    const indent = line.search(/\S/);
    if (indent === -1) return line;
    isInTemplateComment ||= TEMPLATE_COMMENT_START.test(line);
    const isProse = isInTemplateComment || indent > descriptionIndent || COMMENT_START.test(line);
    isInTemplateComment &&= !line.includes('*/');
    if (isProse) return ' '.repeat(line.length);
    const [start = '', key = ''] = OWN_KEY.exec(line) ?? [];
    descriptionIndent = isDescription(key) ? line.indexOf(key) : Number.POSITIVE_INFINITY;
    // The key stays, since it may start an item of a list.
    return isDescription(key) ? start.padEnd(line.length) : line;
  });
  return lines.join('\n');
}
