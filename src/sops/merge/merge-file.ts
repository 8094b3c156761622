import type { KeyObject } from 'node:crypto';
import { resolve } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import type { ValueMap } from '../../core/value.js';
import { encodeText } from '../../yaml/encoding.js';
import type { SopsContext } from '../context.js';
import { isManifestDocument, unencryptedTextAt } from '../document/manifest.js';
import { EMPTY_SOPS_MAP, type SopsEntry, type SopsMap } from '../document/types.js';
import { encryptMap, restoreCiphertext, withNewCiphertext } from '../encryption/encrypt.js';
import { signMetadata } from '../encryption/mac.js';
import { selectEverything, selectionRuleOf } from '../encryption/selection.js';
import { parseEncryptedFile } from '../files/encrypted-file.js';
import { requireReadsBack } from '../files/read-back.js';
import { emitEncrypted } from '../formats/index.js';
import { keysMissingFrom, spellRecipient } from '../keys/master-key.js';
import { withFileNameInErrors } from '../open.js';
import {
  chooseDataKey,
  type KeyVersions,
  keysOf,
  mergeReaders,
  type PendingRules,
  sharesDataKey,
} from './merge-keys.js';
import {
  type ConflictResolver,
  hasEntries,
  type MergeSide,
  mapVersions,
  mergeMaps,
  type ThreeWay,
} from './merge-maps.js';
import { type FileVersion, openVersions } from './open-versions.js';

export interface SopsMergeRequest {
  readonly path: string;
  /** A version that is undefined or empty does not have the file. */
  readonly contents: ThreeWay<Buffer | undefined>;
  /** Names the side that wins a key which both changed. Keys are spelled as in a fragment: `prod/db/password`. */
  chooseSide(key: string): MergeSide | undefined;
  readonly pendingRules: PendingRules;
}

export type SopsMergeOutcome = { readonly conflicts: readonly string[] } | MergedSopsFile;

export interface MergedSopsFile {
  /** It is undefined if one side deleted the file, and nothing of the other's is left. */
  readonly content: Buffer | undefined;
  /** The recipients that the result has and our side has not. */
  readonly added: readonly string[];
  /** The recipients that a side has and the result has not. */
  readonly removed: readonly string[];
}

/** Merges a SOPS file three ways, by key, in memory. */
export function mergeSopsFile(request: SopsMergeRequest, context: SopsContext): Promise<SopsMergeOutcome> {
  return withFileNameInErrors(request.path, async () => {
    const access = { context, file: resolve(context.cwd, request.path) };
    const versions = await openVersions(request.path, request.contents, access);
    const keyVersions = keyVersionsOf(versions);
    const keyGroups = await mergeReaders(keyVersions, request.pendingRules, access);
    const { dataKey, metadata } = await chooseDataKey(keyVersions, keyGroups, access);

    const conflicts: string[] = [];
    const resolveConflict: ConflictResolver = (path) => {
      const side = request.chooseSide(path.join('/'));
      if (!side) conflicts.push(path.join('/'));
      return side;
    };
    const documents = mergeDocuments(
      mapVersions(versions, (version) => documentsUnder(dataKey, version)),
      resolveConflict,
    );
    if (conflicts.length > 0) return { conflicts };
    const isDeleted = (!versions.ours || !versions.theirs) && !documents.some(hasEntries);
    if (isDeleted) return { content: undefined, added: [], removed: [] };

    const content = renderMerged(documents, metadata, dataKey, versions);
    const written = parseEncryptedFile(request.path, content)?.parts[0];
    requireReadsBack(written, { documents, dataKey, keyGroups, hasValidMac: true });
    const [ours, theirs, result] = [keysOf(keyVersions.ours), keysOf(keyVersions.theirs), keysOf({ keyGroups })];
    return {
      content,
      added: keysMissingFrom(ours, result).map(spellRecipient),
      removed: keysMissingFrom(result, [...ours, ...theirs]).map(spellRecipient),
    };
  });
}

function keyVersionsOf({ base, ours, theirs }: ThreeWay<FileVersion | undefined>): KeyVersions {
  const present = ours ?? theirs;
  if (!present) throw new SecretRefError('invalid-input', 'neither side has it');
  return { base, ours: ours ?? base ?? present, theirs: theirs ?? base ?? present };
}

/** A version's documents, with ciphertext that the result's data key opens. */
function documentsUnder(dataKey: KeyObject, version: FileVersion | undefined): readonly SopsMap[] {
  if (!version) return [];
  if (sharesDataKey(version, { dataKey })) return version.documents;
  return version.documents.map((document) => withNewCiphertext(document, dataKey));
}

function mergeDocuments(documents: ThreeWay<readonly SopsMap[]>, resolveConflict: ConflictResolver): SopsMap[] {
  const hasSeveral = Object.values(documents).some((list) => list.length > 1);
  if (!hasSeveral)
    return [
      mergeMaps(
        mapVersions(documents, ([only]) => only ?? EMPTY_SOPS_MAP),
        resolveConflict,
      ),
    ];
  const merged = mergeMaps(mapVersions(documents, nameDocuments), resolveConflict);
  return merged.entries.flatMap((entry) => (entry.kind === 'entry' && entry.value.kind === 'map' ? [entry.value] : []));
}

/** Puts documents under the names by which they are paired: a resource's kind and name, or else the position. */
export function nameDocuments(documents: readonly SopsMap[]): SopsMap {
  const entries = new Map<string, SopsEntry>();
  for (const [index, document] of documents.entries()) {
    const words = [['metadata', 'namespace'], ['kind'], ['metadata', 'name']].map((path) =>
      unencryptedTextAt(document, ...path),
    );
    const name = words.filter(Boolean).join('/');
    const key = name === '' || entries.has(name) ? String(index + 1) : name;
    entries.set(key, { kind: 'entry', key, value: document });
  }
  return { kind: 'map', entries: [...entries.values()] };
}

function renderMerged(
  documents: readonly SopsMap[],
  metadata: ValueMap,
  dataKey: KeyObject,
  versions: ThreeWay<FileVersion | undefined>,
): Buffer {
  const sides = [versions.ours, versions.theirs].filter((side) => side !== undefined);
  const rules = [metadata, ...sides.map((side) => side.metadata)].map(selectionRuleOf);
  // sops must find each value as the rule selects it. Merged comments could select other values than before.
  const keepsRule = rules.every(
    ({ rule, pattern }) => rule === rules[0]?.rule && pattern === rules[0].pattern && !rule.includes('comment'),
  );
  if (!keepsRule && documents.some(isManifestDocument)) {
    throw new SecretRefError(
      'conflict',
      'the two sides select different fields for encryption, so it has to be merged by hand',
    );
  }
  if (!keepsRule) selectEverything(metadata);
  signMetadata(metadata, documents, dataKey);
  const encrypted = documents.map((document) =>
    keepsRule ? restoreCiphertext(document) : encryptMap(document, dataKey),
  );
  const { layout, encoding } = keyVersionsOf(versions).ours.file;
  return encodeText(emitEncrypted({ documents: encrypted, metadata, layout }), encoding);
}
