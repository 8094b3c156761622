import { getOrCreate } from '../../core/util/get-or-create.js';
import { matchFrom } from '../../core/util/match-from.js';
import type { Value } from '../../core/value.js';
import { quoteString } from '../../yaml/json.js';
import { YamlError } from '../../yaml/syntax-error.js';
import { type AliasNode, type ListNode, type MapNode, type Node, type Pair, visitNodes } from '../../yaml/tree.js';
import type { Resource } from '../resource.js';
import { createContainmentTest, type Edit, type Span } from '../source.js';
import { editBlockMap } from './edit-block-map.js';
import { editFlowMap } from './edit-flow-map.js';
import type { MapChanges, NewEntry } from './edit-map.js';
import { type EditContext, replaceValue, type Splice, type ValuePosition } from './edit-value.js';
import { isFirstOnLine, lineStart, nextLine } from './lines.js';

type EditableResource = Pick<Resource, 'source' | 'json' | 'root' | 'anchorScope'>;

/** Collects changes to one resource, and turns them into edits that leave every other byte alone. */
export class ResourceEditor implements EditContext {
  readonly text: string;
  readonly json: boolean;
  /** The edits that are known at once. Those to a map wait, because they depend on each other. */
  private readonly directEdits: Edit[] = [];
  private readonly replacedNodes = new Set<Node>();
  private readonly changesByMap = new Map<MapNode, MapChanges>();
  private deepestCommentColumn: number | undefined;

  constructor(private readonly resource: EditableResource) {
    this.text = resource.source.text;
    this.json = resource.json;
  }

  replace(position: ValuePosition, value: Value, splices?: readonly Splice[]): void {
    this.replacedNodes.add(position.node);
    this.directEdits.push(...replaceValue(this, position, value, splices));
  }

  /** Replaces a stretch of the source as it is written. Nothing else inside it may be edited. */
  replaceText({ start, end }: Span, text: string): void {
    this.directEdits.push({ start, end, text });
  }

  rename({ key }: Pair, name: string): void {
    const isQuoted = key.kind === 'scalar' && key.style !== 'plain';
    this.directEdits.push({ start: key.start, end: key.end, text: isQuoted ? quoteString(name) : name });
  }

  /** Removes a pair. If the comments above it are to go too, `removalStart` says where they start. */
  remove(map: MapNode, pair: Pair, removalStart?: number): void {
    this.changesTo(map).removed.set(pair, removalStart);
  }

  /** Removes a list's item, which must be written on one line. */
  removeItem(list: ListNode, item: Node): void {
    const { text } = this;
    if (list.flow) {
      const nextItem = list.items[list.items.indexOf(item) + 1];
      this.directEdits.push({ start: item.start, end: nextItem?.start ?? item.end, text: '' });
      return;
    }
    const dash = text.lastIndexOf('-', item.start);
    if (isFirstOnLine(text, dash)) {
      this.directEdits.push({ start: lineStart(text, dash), end: nextLine(text, item.end), text: '' });
    } else {
      this.directEdits.push({ start: dash, end: item.end, text: '' });
    }
  }

  /** Adds an entry after a pair, by default the last. A map with no pairs has to be replaced instead. */
  add(map: MapNode, entry: NewEntry, after = map.pairs.at(-1)): void {
    if (!after) throw new RangeError('adding to an empty map');
    getOrCreate(this.changesTo(map).added, after, () => []).push(entry);
  }

  /** Returns the edits for all changes so far. Throws a YamlError if an alias would lose its anchor. */
  edits(): Edit[] {
    if (this.changesByMap.size === 0) return this.directEdits;
    const removedPairs = [...this.changesByMap.values()].flatMap(({ removed }) => [...removed.keys()]);
    const isInRemovedPair = createContainmentTest(removedPairs.map(({ start, value }) => ({ start, end: value.end })));
    // A block map has the same span as its only pair, and stays when that goes.
    const isRemoved = ({ kind, start, end }: Node): boolean =>
      isInRemovedPair({ start: kind === 'map' ? start - 1 : start, end });
    const orphan = aliasesIn(this.resource.anchorScope).find(
      (alias) => isRemoved(alias.target) && !isInRemovedPair(alias) && !this.replacedNodes.has(alias),
    );
    if (orphan) throw new YamlError('an alias points into a part that has to go; write its value out', orphan.start);

    const keptMaps = [...this.changesByMap].filter(([map]) => !isRemoved(map));
    // Where an inner and an outer map both grow at one place, the inner one's entries come first.
    keptMaps.sort(([a], [b]) => b.start - a.start);
    return [
      ...this.directEdits.filter(({ start }) => !isInRemovedPair({ start, end: start })),
      ...keptMaps.flatMap(([map, changes]) => (map.flow ? editFlowMap : editBlockMap)(this, map, changes)),
    ];
  }

  allowsBlock(contentColumn: number): boolean {
    this.deepestCommentColumn ??= findDeepestCommentColumn(this.text, this.resource.root);
    return this.deepestCommentColumn < contentColumn;
  }

  private changesTo(map: MapNode): MapChanges {
    return getOrCreate(this.changesByMap, map, () => ({ removed: new Map(), added: new Map() }));
  }
}

const aliasCache = new WeakMap<Node, AliasNode[]>();

/** Lists the aliases in a parsed document. */
export function aliasesIn(scope: Node): readonly AliasNode[] {
  return getOrCreate(aliasCache, scope, () => {
    const aliases: AliasNode[] = [];
    visitNodes(scope, (node) => node.kind === 'alias' && aliases.push(node));
    return aliases;
  });
}

/**
 * Finds the greatest indentation of a comment or blank line in and right after a node. A new block scalar that is
 * indented no further would take that line in. The result is infinite where no block scalar is safe.
 */
function findDeepestCommentColumn(text: string, root: Node): number {
  const commentOrBlankLine = /([ \t]*)(?:#[^\n]*|\r)?(?:\n|$)/y;
  const rootEnd = nextLine(text, root.end);
  if (text[rootEnd - 1] !== '\n') return Number.POSITIVE_INFINITY;
  let deepest = 0;
  for (let line = lineStart(text, root.start); line < text.length; line = nextLine(text, line)) {
    const indentation = matchFrom(commentOrBlankLine, text, line)?.[1];
    if (indentation === undefined && line >= rootEnd) break;
    if (indentation?.includes('\t')) return Number.POSITIVE_INFINITY;
    deepest = Math.max(deepest, indentation?.length ?? 0);
  }
  return deepest;
}
