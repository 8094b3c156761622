import { YamlError } from '../yaml/syntax-error.js';
import { dealias, isNull, type Node, nodeAt, textAt, visit } from '../yaml/tree.js';
import { Budget } from './budget.js';
import { isList } from './header.js';
import { splitJsonArray, splitList } from './list-items.js';
import { type Piece, parsePiece, piecesOf } from './piece.js';
import type { Resource } from './resource.js';
import type { Source } from './source.js';

/** Whether a piece could matter. What is not wanted is never parsed, so in doubt the answer must be yes. */
export type Wants = (piece: Piece) => boolean;

export interface Reading {
  readonly resources: Resource[];
  readonly errors: YamlError[];
}

interface Reader {
  readonly source: Source;
  readonly wants: Wants;
  readonly budget: Budget;
}

interface Enclosing {
  /** The kind of the list around it. */
  readonly listKind?: string;
  readonly hosted: boolean;
}

/** The wanted resources of a source, with lists unwrapped. One run's sources share a budget. */
export function readResources(source: Source, wants: Wants, budget = new Budget()): Reading {
  const reading: Reading = { resources: [], errors: [] };
  try {
    for (const piece of piecesOf(source)) readPiece({ source, wants, budget }, piece, { hosted: false }, reading);
  } catch (error) {
    if (!(error instanceof YamlError)) throw error;
    return { resources: [], errors: [error] };
  }
  return reading;
}

function readPiece(reader: Reader, piece: Piece, enclosing: Enclosing, reading: Reading): void {
  if (readItems(reader, piece, enclosing, reading)) return;
  const { source, wants, budget } = reader;
  const untypedItem = enclosing.listKind === 'SecretList';
  if (!untypedItem && !wants(piece)) return;
  let scope: Node | undefined;
  try {
    scope = parsePiece(piece);
  } catch (error) {
    if (!(error instanceof YamlError)) throw error;
    reading.errors.push(error);
  }
  if (!scope) return;
  budget.spend(piece, scope);
  collect({ source, json: piece.json, scope }, scope, enclosing, reading.resources);
}

/** Reads a list item by item. False if it is no list, or has to be parsed as a whole. */
function readItems(reader: Reader, piece: Piece, enclosing: Enclosing, reading: Reading): boolean {
  if (enclosing.listKind !== undefined) return false;
  const { source } = reader;
  const { header } = piece;
  const isArray = piece.json && piece.text.startsWith('[');
  const items = isArray
    ? splitJsonArray(source.text, piece.start)
    : header && isList(header) && splitList(source.text, piece)?.items;
  if (!items) return false;

  const apart: Reading = { resources: [], errors: [] };
  for (const item of items) readPiece(reader, item, within(enclosing, header?.kind), apart);
  // An anchor could be used by an item that was skipped, and an alias could lack its anchor.
  const anchored = !piece.json && apart.resources.some(({ scope }) => isAnchorUsedElsewhere(scope, piece));
  if (anchored || apart.errors.some((error) => error.code !== 'too-large')) return false;
  for (const resource of apart.resources) reading.resources.push(resource);
  reading.errors.push(...apart.errors);
  return true;
}

function isAnchorUsedElsewhere(scope: Node, list: Piece): boolean {
  let used = false;
  visit(scope, ({ anchor }) => {
    used ||= anchor !== undefined && list.text.includes(`*${anchor}`, scope.end - list.start);
  });
  return used;
}

function collect(
  whole: Pick<Resource, 'source' | 'json' | 'scope'>,
  root: Node,
  enclosing: Enclosing,
  resources: Resource[],
): void {
  // An alias repeats what is handled where its anchor stands, unless that is no resource.
  if (isNull(root) || (root.kind === 'alias' && resources.some((resource) => resource.root === root.target))) return;
  const written = textAt(root, 'kind');
  const items = written?.endsWith('List') ? nodeAt(root, 'items') : dealias(root);
  if (items?.kind === 'list') {
    for (const item of items.items) collect(whole, item, within(enclosing, written), resources);
    return;
  }
  const metadata = nodeAt(root, 'metadata');
  resources.push({
    source: whole.source,
    json: whole.json,
    scope: whole.scope,
    root: dealias(root),
    apiVersion: textAt(root, 'apiVersion'),
    // The API server leaves the kind out in a typed list.
    kind: written ?? (enclosing.listKind?.slice(0, -'List'.length) || undefined),
    name: textAt(metadata, 'name'),
    namespace: textAt(metadata, 'namespace'),
    hosted: enclosing.hosted,
  });
}

function within(enclosing: Enclosing, listKind = 'List'): Enclosing {
  return {
    listKind: listKind === 'ResourceList' ? 'List' : listKind,
    hosted: enclosing.hosted || listKind === 'ResourceList',
  };
}
