import { SecretRefError } from '../../core/errors.js';
import type { FieldPath } from '../../core/field-path.js';
import { isSopsCiphertext } from '../../core/sops-ciphertext.js';
import { SOPS_FIELD } from '../../core/sops-manifests.js';
import type { Value } from '../../core/value.js';
import {
  effectivePairs,
  isMergeKey,
  type ListNode,
  type MapNode,
  mergedMaps,
  type Node,
  type Pair,
  pairOf,
} from '../../yaml/tree.js';
import { indentLines, toYaml } from '../../yaml/write.js';
import { writeFlow } from '../edit/edit-value.js';
import { aliasesIn, ResourceEditor } from '../edit/editor.js';
import { columnOf, isFirstOnLine, lineBreak, lineEnd, lineStart, nextLine } from '../edit/lines.js';
import type { Resource } from '../resource.js';
import type { Edit } from '../source.js';
import { SHARED_BY_ALIAS } from './embedded-secret.js';

/** A parsed document, which need not be a resource. */
export type EditableDocument = Pick<Resource, 'source' | 'json' | 'root' | 'anchorScope'>;

/** A node as it is written, with the map or list that holds it. */
interface Field {
  readonly node: Node;
  readonly parent: MapNode | ListNode | undefined;
  readonly pair?: Pair;
}

/** The edits that give the field at `path` a value. Only the last step may be new: a key, or the index after the last. */
export function putField(document: EditableDocument, path: FieldPath, value: Value): Edit[] {
  const editor = new ResourceEditor(document);
  const holder = fieldAt(document.root, path.slice(0, -1));
  const { node } = holder;
  const step = path.at(-1) ?? '';
  const old = childOf(node, step);
  if (old) editor.replace(old, value);
  else if (node.kind === 'map' && node.pairs.length > 0) {
    const lastOwn = node.pairs.findLast(({ name }) => name !== SOPS_FIELD);
    editor.add(node, { key: String(step), value }, lastOwn);
  } else if (node.kind === 'list' && node.items.length > 0) return [appendItem(document, node, value)];
  else editor.replace(holder, typeof step === 'number' ? [value] : new Map([[step, value]]));
  return editor.edits();
}

/** The edits that take the field at `path` out, with each duplicate of its key. What held only this is left empty. */
export function removeField(document: EditableDocument, path: FieldPath): Edit[] {
  const { text } = document.source;
  const holder = fieldAt(document.root, path.slice(0, -1));
  const { node, parent, pair } = fieldAt(document.root, path);
  const isShared = aliasesIn(document.anchorScope).some(
    ({ target }) =>
      (target.start <= node.start && node.end <= target.end) || (node.start <= target.start && target.end <= node.end),
  );
  if (isShared || !parent) throw sharedError();
  if (parent.kind === 'list')
    return parent.items.length === 1 ? emptied(text, holder) : [removeItem(text, parent, node)];

  const name = pair?.name ?? '';
  const merged = parent.pairs.filter(isMergeKey).flatMap(mergedMaps);
  if (merged.some((map) => effectivePairs(map).has(name))) throw sharedError();
  const namesakes = parent.pairs.filter((each) => each.name === name);
  if (namesakes.length === parent.pairs.length) return emptied(text, holder);
  const editor = new ResourceEditor(document);
  for (const each of namesakes) editor.remove(parent, each);
  return editor.edits();
}

/** A list's items, without the comments that sops has encrypted into items of their own. */
export function itemsOf({ items }: ListNode): Node[] {
  const isComment = (item: Node): boolean =>
    item.kind === 'scalar' && isSopsCiphertext(item.text) && item.text.endsWith(',type:comment]');
  return items.filter((item) => !isComment(item));
}

function fieldAt(root: Node, path: FieldPath): Field {
  let field: Field = { node: root, parent: undefined };
  for (const step of path) {
    const child = childOf(field.node, step);
    if (!child) throw new RangeError('the path leads nowhere');
    field = child;
  }
  return field;
}

/** An edit through an alias or a merge would change the place that it points to, so this refuses both. */
function childOf(parent: Node, step: string | number): Field | undefined {
  if (parent.kind === 'alias') throw sharedError();
  if (parent.kind === 'scalar') return undefined;
  if (parent.kind === 'list') {
    const node = itemsOf(parent)[Number(step)];
    return node && { node, parent };
  }
  const pair = pairOf(parent, String(step));
  if (pair && !parent.pairs.includes(pair)) throw sharedError();
  return pair && { node: pair.value, parent, pair };
}

function sharedError(): SecretRefError {
  return new SecretRefError('invalid-input', SHARED_BY_ALIAS);
}

function appendItem({ source: { text }, json }: EditableDocument, list: ListNode, value: Value): Edit {
  const last = list.items.at(-1) ?? list;
  if (list.flow) return { start: last.end, end: last.end, text: `, ${writeFlow(value, json)}` };
  const lines = indentLines(toYaml([value]).trimEnd().split('\n'), ' '.repeat(columnOf(text, list.start)));
  const ending = lineBreak(text, last.start);
  const end = lineEnd(text, last.end);
  return { start: end, end, text: ending + lines.join(ending) };
}

function removeItem(text: string, list: ListNode, item: Node): Edit {
  const index = list.items.indexOf(item);
  const [previous, next] = [list.items[index - 1], list.items[index + 1]];
  if (list.flow) {
    return { start: next ? item.start : (previous?.end ?? item.start), end: next?.start ?? item.end, text: '' };
  }
  const column = columnOf(text, list.start);
  const dashAfter = (node: Node): number => {
    let line = nextLine(text, node.end);
    while (line < text.length && !(text[line + column] === '-' && isFirstOnLine(text, line + column))) {
      line = nextLine(text, line);
    }
    return line + column;
  };
  const dash = previous ? dashAfter(previous) : list.start;
  // The first item of a list in a list shares its line with the outer dash, which has to stay.
  if (!isFirstOnLine(text, dash)) return { start: dash, end: dashAfter(item), text: '' };
  return { start: lineStart(text, dash), end: nextLine(text, item.end), text: '' };
}

/** Without `{}` or `[]` the field would be null, which to helm and kustomize means that it is to be deleted. */
function emptied(text: string, { node, pair }: Field): Edit[] {
  const empty = node.kind === 'list' ? '[]' : '{}';
  const isBelowKey = pair && 'flow' in node && !node.flow && !node.anchor && !node.tag;
  if (!isBelowKey) return [{ start: node.start, end: node.end, text: empty }];
  const afterColon = text.indexOf(':', pair.key.end) + 1;
  return [
    { start: afterColon, end: afterColon, text: ` ${empty}` },
    { start: lineStart(text, node.start), end: nextLine(text, node.end), text: '' },
  ];
}
