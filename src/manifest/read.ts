import { showSignOfLife } from '../core/progress.js';
import { YamlError } from '../yaml/syntax-error.js';
import { isNull, type Node, nodeAt, type Pair, resolveAlias, textAt, visitNodes } from '../yaml/tree.js';
import { ParseBudget } from './parse-budget.js';
import { isKubectlApplicable, pathAnnotationOf, type Resource, type TypeMeta } from './resource.js';
import type { Source } from './source.js';
import { isList } from './split/header.js';
import { splitJsonArray, splitList } from './split/list-items.js';
import { parseRawDocument, type RawDocument, rawDocumentsOf } from './split/raw-document.js';

/** Tells whether a document could matter. One that does not is never parsed, so in doubt the answer must be yes. */
export type ParseFilter = (document: RawDocument) => boolean;

export interface ReadResult {
  readonly resources: Resource[];
  readonly errors: YamlError[];
}

/** What stays the same while one source is read. */
interface ReadContext {
  readonly source: Source;
  readonly shouldParse: ParseFilter;
  readonly budget: ParseBudget;
  readonly keepsParses?: boolean;
}

/** What a resource inherits from the lists around it. */
interface ListContext {
  /** The kind of the innermost list. It is absent for a document that is in no list. */
  readonly listKind?: string;
  readonly inResourceList: boolean;
  readonly inApplicableList: boolean;
}

const keptParses = new WeakMap<RawDocument, Node>();

const OUTSIDE_ANY_LIST: ListContext = { inResourceList: false, inApplicableList: false };

/** Parses the resources of a source that pass the filter, and unwraps lists. The sources of one run share a budget. */
export function readResources(source: Source, shouldParse: ParseFilter, budget = new ParseBudget()): ReadResult {
  return readSource({ source, shouldParse, budget });
}

/** Like `readResources`, for a look ahead of the function, which then need not parse the same documents again. */
export function readResourcesAhead(source: Source, shouldParse: ParseFilter): ReadResult {
  return readSource({ source, shouldParse, budget: new ParseBudget(), keepsParses: true });
}

function readSource(context: ReadContext): ReadResult {
  const { source } = context;
  const result: ReadResult = { resources: [], errors: [] };
  if (source.rawEncoding) return result;
  try {
    for (const document of rawDocumentsOf(source)) readDocument(context, document, OUTSIDE_ANY_LIST, result);
  } catch (error) {
    if (!(error instanceof YamlError)) throw error;
    return { resources: [], errors: [error] };
  }
  return result;
}

function readDocument(context: ReadContext, document: RawDocument, lists: ListContext, result: ReadResult): void {
  showSignOfLife();
  if (tryReadItemByItem(context, document, lists, result)) return;
  const { source, shouldParse, budget } = context;
  // An item of a SecretList has no kind of its own, so no filter could tell that it is a Secret.
  const isImplicitSecret = lists.listKind === 'SecretList';
  if (!isImplicitSecret && !shouldParse(document)) return;
  let root: Node | undefined;
  try {
    root = keptParses.get(document) ?? parseRawDocument(document);
  } catch (error) {
    if (!(error instanceof YamlError)) throw error;
    result.errors.push(error);
  }
  if (!root) return;
  if (context.keepsParses) keptParses.set(document, root);
  budget.spend(document, root);
  collectResources({ source, json: document.json, anchorScope: root }, root, lists, result);
}

/** Reads a list one item at a time. Returns false if the document is no list, or has to be parsed as a whole. */
function tryReadItemByItem(context: ReadContext, list: RawDocument, lists: ListContext, result: ReadResult): boolean {
  if (lists.listKind !== undefined) return false;
  const items = splitIntoItems(context.source, list);
  if (!items) return false;

  const itemLists = enterList(lists, list.header);
  const trial: ReadResult = { resources: [], errors: [] };
  for (const item of items) readDocument(context, item, itemLists, trial);
  // An item that was skipped could use an anchor of one that was parsed.
  if (!list.json && trial.resources.some(({ anchorScope }) => isAnchorUsedElsewhere(anchorScope, list))) return false;
  // An item that does not parse by itself may only lack the anchor of an alias.
  if (trial.errors.some((error) => error.code !== 'too-large')) return false;
  for (const resource of trial.resources) result.resources.push(resource);
  result.errors.push(...trial.errors);
  return true;
}

function splitIntoItems(source: Source, document: RawDocument): readonly RawDocument[] | undefined {
  if (document.json && document.text.startsWith('[')) return splitJsonArray(source.text, document.start);
  if (!document.header || !isList(document.header)) return undefined;
  return splitList(source.text, document)?.items;
}

function isAnchorUsedElsewhere(item: Node, list: RawDocument): boolean {
  let isUsed = false;
  visitNodes(item, ({ anchor }) => {
    isUsed ||= anchor !== undefined && list.text.includes(`*${anchor}`, item.end - list.start);
  });
  return isUsed;
}

/** Adds a parsed node to the result: as one resource, or item by item if it is a list. */
function collectResources(
  document: Pick<Resource, 'source' | 'json' | 'anchorScope'>,
  root: Node,
  lists: ListContext,
  { resources, errors }: ReadResult,
): void {
  if (isNull(root)) return;
  // An alias of a resource only repeats it, and that resource is handled where its anchor stands.
  if (root.kind === 'alias' && resources.some((resource) => resource.root === root.target)) return;
  const separatorError = document.json ? undefined : missingSeparatorError(root);
  if (separatorError) {
    errors.push(separatorError);
    return;
  }
  const apiVersion = textAt(root, 'apiVersion');
  const kind = textAt(root, 'kind');
  const items = kind?.endsWith('List') ? nodeAt(root, 'items') : resolveAlias(root);
  if (items?.kind === 'list') {
    const itemLists = enterList(lists, { apiVersion, kind });
    for (const item of items.items) collectResources(document, item, itemLists, { resources, errors });
    return;
  }
  const metadata = nodeAt(root, 'metadata');
  resources.push({
    source: document.source,
    json: document.json,
    anchorScope: document.anchorScope,
    root: resolveAlias(root),
    apiVersion,
    kind: kind ?? impliedItemKind(lists),
    name: textAt(metadata, 'name'),
    namespace: textAt(metadata, 'namespace'),
    inResourceList: lists.inResourceList,
    hostFile: lists.inResourceList ? pathAnnotationOf({ root }) : undefined,
    inApplicableList: lists.inApplicableList,
  });
}

/** The API server leaves the kind out of the items of a typed list, such as a SecretList. */
function impliedItemKind({ listKind }: ListContext): string | undefined {
  return listKind?.slice(0, -'List'.length) || undefined;
}

/** Files joined without `---` are valid YAML, in which the later resource's keys shadow the earlier one's values. */
function missingSeparatorError(root: Node): YamlError | undefined {
  if (root.kind !== 'map') return undefined;
  // `trim` also takes a joined file's byte-order mark away.
  const pairsNamed = (key: string): Pair[] => root.pairs.filter(({ name }) => name.trim() === key);
  const kindPairs = pairsNamed('kind');
  const secondKind = kindPairs[1];
  if (!secondKind) return undefined;
  const kinds = new Set(kindPairs.map(({ value }) => textAt(value)));
  const holdsSeveralResources = kinds.size > 1 || pairsNamed('metadata').length > 1;
  if (!kinds.has('Secret') || !holdsSeveralResources) return undefined;
  return new YamlError('a Secret and another resource share one document; put --- between them', secondKind.start);
}

/** Returns what the items of `list` inherit. A bare array has no kind, and counts as a List. */
function enterList(outer: ListContext, list: TypeMeta | undefined): ListContext {
  const listKind = list?.kind ?? 'List';
  const isResourceList = listKind === 'ResourceList';
  return {
    listKind: isResourceList ? 'List' : listKind,
    inResourceList: outer.inResourceList || isResourceList,
    inApplicableList: outer.inApplicableList || (list !== undefined && isKubectlApplicable(list)),
  };
}
