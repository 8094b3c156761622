import { isSameValue } from '../../core/value.js';
import { EMPTY_SOPS_MAP, type SopsComment, type SopsEntry, type SopsMap, type SopsNode } from '../document/types.js';
import { sopsNodeToValue } from '../document/values.js';

export type MergeSide = 'ours' | 'theirs';

export interface ThreeWay<Version> {
  readonly base: Version;
  readonly ours: Version;
  readonly theirs: Version;
}

/** Is called for each key that both sides changed differently. It names the side that wins, if one does. */
export type ConflictResolver = (path: readonly string[]) => MergeSide | undefined;

/** An entry and the comments above it and on its line. */
interface CommentedEntry {
  readonly entry: SopsEntry;
  readonly comments: SopsComment[];
}

interface CommentedMap {
  readonly entries: Map<string, CommentedEntry>;
  readonly finalComments: SopsComment[];
}

/** Merges decrypted maps by key. Our keys keep their order, and their new keys follow. */
export function mergeMaps(
  maps: ThreeWay<SopsMap>,
  resolveConflict: ConflictResolver,
  path: readonly string[] = [],
): SopsMap {
  const [base, ours, theirs] = [attachComments(maps.base), attachComments(maps.ours), attachComments(maps.theirs)];
  const members: (SopsEntry | SopsComment)[] = [];
  for (const key of new Set([...ours.entries.keys(), ...theirs.entries.keys()])) {
    const versions = { base: base.entries.get(key), ours: ours.entries.get(key), theirs: theirs.entries.get(key) };
    const value = mergeNodes(
      mapVersions(versions, (version) => version?.entry.value),
      resolveConflict,
      [...path, key],
    );
    const written = versions.ours ?? versions.theirs;
    if (!value || !written) continue;
    const comments = mergeComments(mapVersions(versions, (version) => version?.comments ?? []));
    members.push(
      ...comments.filter(({ inline }) => !inline),
      { ...written.entry, value },
      ...comments.filter(({ inline }) => inline),
    );
  }
  const finalComments = mergeComments(mapVersions({ base, ours, theirs }, (map) => map.finalComments));
  return { kind: 'map', entries: [...members, ...finalComments] };
}

/** Undefined stands for a key that is absent. */
function mergeNodes(
  nodes: ThreeWay<SopsNode | undefined>,
  resolveConflict: ConflictResolver,
  path: readonly string[],
): SopsNode | undefined {
  const { base, ours, theirs } = nodes;
  const isMapOrAbsent = (node: SopsNode | undefined): boolean => node === undefined || node.kind === 'map';
  const isMapOnBothSides = ours?.kind === 'map' && theirs?.kind === 'map';
  if (!isMapOnBothSides) {
    if (isSameNode(ours, theirs)) return ours;
    if (isSameNode(base, ours)) return theirs;
    if (isSameNode(base, theirs)) return ours;
  }
  if (!isMapOnBothSides && ![base, ours, theirs].every(isMapOrAbsent)) {
    return nodes[resolveConflict(path) ?? 'ours'];
  }
  const merged = mergeMaps(
    mapVersions(nodes, (node) => (node?.kind === 'map' ? node : EMPTY_SOPS_MAP)),
    resolveConflict,
    path,
  );
  // A map that one side removed comes back only for the keys that the other added.
  return isMapOnBothSides || hasEntries(merged) ? merged : undefined;
}

export function hasEntries({ entries }: SopsMap): boolean {
  return entries.some(({ kind }) => kind === 'entry');
}

function isSameNode(a: SopsNode | undefined, b: SopsNode | undefined): boolean {
  return isSameValue(a && sopsNodeToValue(a), b && sopsNodeToValue(b));
}

/** Comments never stop a merge: where both sides changed them, both sides' are kept. */
function mergeComments({ base, ours, theirs }: ThreeWay<readonly SopsComment[]>): SopsComment[] {
  const isIn = (comments: readonly SopsComment[], { text }: SopsComment): boolean =>
    comments.some((other) => other.text === text);
  const kept = ours.filter((comment) => isIn(theirs, comment) || !isIn(base, comment));
  return [...kept, ...theirs.filter((comment) => !isIn(ours, comment) && !isIn(base, comment))];
}

function attachComments({ entries: members }: SopsMap): CommentedMap {
  const entries = new Map<string, CommentedEntry>();
  let previous: CommentedEntry | undefined;
  let waiting: SopsComment[] = [];
  for (const member of members) {
    if (member.kind === 'entry') {
      previous = { entry: member, comments: waiting };
      entries.set(member.key, previous);
      waiting = [];
    } else if (member.inline && previous) {
      previous.comments.push(member);
    } else {
      waiting.push({ ...member, inline: false });
    }
  }
  return { entries, finalComments: waiting };
}

export function mapVersions<From, To>(
  { base, ours, theirs }: ThreeWay<From>,
  change: (version: From) => To,
): ThreeWay<To> {
  return { base: change(base), ours: change(ours), theirs: change(theirs) };
}
