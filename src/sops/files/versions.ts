import type { KeyObject } from 'node:crypto';
import { SecretRefError } from '../../core/errors.js';
import { isSopsCiphertext } from '../../core/sops-ciphertext.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { decodeBase64, textOrBytes, type Value } from '../../core/value.js';
import type { KeyAccess, SopsContext } from '../context.js';
import { WRAPPER_KEY } from '../document/fragile-text.js';
import { decryptedLeaf } from '../document/scalars.js';
import type { SopsFormat, SopsLeaf, SopsNode } from '../document/types.js';
import { leafToValue } from '../document/values.js';
import { additionalDataFor, decryptValue } from '../encryption/cipher.js';
import { selectsEverything } from '../encryption/selection.js';
import { keyField, keyGroupsOf, spellRecipient } from '../keys/master-key.js';
import { openDataKey } from '../keys/open-data-key.js';
import { type EncryptedFile, type EncryptedPart, MAY_QUOTE_SOPS, parseEncryptedFile } from './encrypted-file.js';
import { isManifestPart } from './open-part.js';

/** A data key as a file has it, wrapped for each reader. Versions that have the same wrapped keys share one object. */
export interface Lock {
  /** Any one key opens its group, and `threshold` groups open the lock. Keys are spelled as `--recipient` takes them. */
  readonly groups: readonly (readonly string[])[];
  readonly threshold: number;
  /** The keys of all groups. */
  readonly readers: readonly string[];
  open(): Promise<KeyObject>;
}

/** The place of one value, which is the same in all versions of one shape. */
export interface SopsField {
  /** The keys and list positions that lead to it, as in a reference's fragment. */
  readonly path: readonly string[];
  readonly lock: Lock;
  /** Whether a fragment can reach it, which it cannot in a second document. */
  readonly isInFirstDocument: boolean;
  /** Its position in a version's `ciphertexts`, or else its value, if that is not encrypted. */
  readonly content: number | { readonly clear: Value };
  /** The keys that its ciphertext is bound to. */
  readonly boundTo: readonly string[];
}

/** All of a SOPS file but its ciphertexts. */
export interface SopsShape {
  readonly format: SopsFormat;
  readonly isManifest: boolean;
  readonly isWrittenAsStore: boolean;
  readonly locks: readonly Lock[];
  readonly fields: readonly SopsField[];
}

export interface SopsVersion {
  readonly shape: SopsShape;
  readonly ciphertexts: readonly string[];
}

const CIPHERTEXT = /ENC\[AES256_GCM,[^\]\n]*\]/g;
const LAST_MODIFIED = /lastmodified["' :=]{1,9}\d[\d:TZ.+-]+/g;

/**
 * Reads many versions of SOPS files, as a history has them. A version that differs from another only in ciphertext is
 * not parsed again. No MAC is checked, since whoever has the data key needs none to read a value.
 */
export class SopsVersions {
  /** Whose credentials open the versions of a file, where a reference to it says so. */
  readonly awsByFile = new Map<string, KeyAccess['aws']>();
  private readonly shapes = new Map<string, SopsShape | undefined>();
  private readonly locks = new Map<string, Lock>();
  private readonly ciphertexts = new Map<string, string>();
  private readonly lastByPath = new Map<string, { id: string; shape?: SopsShape; ciphertexts: string[] }>();

  constructor(private readonly context: SopsContext) {}

  /** It is undefined for a file that is not encrypted, and throws for one that is damaged. */
  read(path: string, text: string): SopsVersion | undefined {
    const last = this.lastByPath.get(path);
    const ciphertexts: string[] = [];
    // Most of a version is as in the one before, and comparing with that is much faster than a look-up.
    const skeleton = text.replace(CIPHERTEXT, (ciphertext) => {
      const before = last?.ciphertexts[ciphertexts.length];
      ciphertexts.push(ciphertext === before ? before : this.keep(ciphertext));
      return '\0';
    });
    // The name tells JSON from a binary file.
    const id = path.endsWith('.json') + skeleton.replace(LAST_MODIFIED, '');
    const shape =
      id === last?.id
        ? last.shape
        : getOrCreate(this.shapes, id, () => {
            try {
              const file = parseEncryptedFile(path, Buffer.from(text));
              return file && this.shapeOf(path, file, ciphertexts);
            } catch (error) {
              if (error instanceof SecretRefError && MAY_QUOTE_SOPS.test(path)) return undefined;
              throw error;
            }
          });
    this.lastByPath.set(path, { id, shape, ciphertexts });
    return shape && { shape, ciphertexts };
  }

  /** Versions share one copy of a ciphertext. A mere slice would keep the whole text of its file in memory. */
  private keep(ciphertext: string): string {
    const known = this.ciphertexts.get(ciphertext);
    if (known !== undefined) return known;
    const copy = Buffer.from(ciphertext).toString();
    this.ciphertexts.set(copy, copy);
    return copy;
  }

  private shapeOf(path: string, { layout: { format }, parts }: EncryptedFile, ciphertexts: string[]): SopsShape {
    const positions = new Map(ciphertexts.map((text, position) => [text, position]));
    const contentOf = (leaf: SopsLeaf): SopsField['content'] => {
      if (typeof leaf.content !== 'string' || !isSopsCiphertext(leaf.content)) return { clear: leafToValue(leaf) };
      const position = positions.get(leaf.content);
      if (position === undefined) throw new SecretRefError('invalid-input', 'a value of it is cut off');
      return position;
    };
    const fields: SopsField[] = [];
    const locks = parts.map((part) => {
      const lock = this.lockOf(path, part);
      for (const document of part.documents) {
        const isInFirstDocument = document === parts[0]?.documents[0];
        visitLeaves(document, [], [], (leaf, at, boundTo) =>
          fields.push({ path: at, boundTo, lock, isInFirstDocument, content: contentOf(leaf) }),
        );
      }
      return lock;
    });
    const isWrittenAsStore =
      (format === 'yaml' || format === 'json') && parts.every(({ metadata }) => selectsEverything(metadata));
    return { format, isManifest: parts.some(isManifestPart), isWrittenAsStore, locks, fields };
  }

  private lockOf(file: string, { metadata }: EncryptedPart): Lock {
    const { groups: keys, threshold } = keyGroupsOf(metadata);
    const groups = keys.map((group) => group.map(spellRecipient));
    const id = JSON.stringify([groups, threshold, keys.flat().map((key) => keyField(key, 'enc'))]);
    return getOrCreate(this.locks, id, () => {
      let opening: Promise<KeyObject> | undefined;
      const open = (): Promise<KeyObject> =>
        (opening ??= openDataKey(metadata, { context: this.context, file, aws: this.awsByFile.get(file) }));
      return { groups, threshold, readers: groups.flat(), open };
    });
  }
}

function visitLeaves(
  node: SopsNode,
  path: readonly string[],
  keys: readonly string[],
  onLeaf: (leaf: SopsLeaf, path: readonly string[], keys: readonly string[]) => void,
): void {
  if (node.kind === 'leaf') onLeaf(node, path, keys);
  else if (node.kind === 'list') {
    // sops turns a comment in a list into an item.
    const items = node.items.filter((item) => item.kind !== 'comment');
    const values = items.filter((item) => item.kind !== 'leaf' || !String(item.content).endsWith(',type:comment]'));
    for (const [index, item] of values.entries()) visitLeaves(item, [...path, String(index)], keys, onLeaf);
  } else {
    for (const { key, value } of node.entries.filter((entry) => entry.kind === 'entry')) {
      const isStep = key !== '<<' && key !== WRAPPER_KEY;
      visitLeaves(value, isStep ? [...path, key] : path, [...keys, key], onLeaf);
    }
  }
}

/** The ciphertext of a field in this version. A value in clear has none. */
export function ciphertextOf({ ciphertexts }: SopsVersion, { content }: SopsField): string | undefined {
  return typeof content === 'number' ? ciphertexts[content] : undefined;
}

/** A field's value in this version. `dataKey` is that of its lock. */
export function openField(version: SopsVersion, field: SopsField, dataKey: KeyObject): Value {
  const { content, boundTo } = field;
  if (typeof content !== 'number') return content.clear;
  const opened = decryptValue(version.ciphertexts[content] ?? '', dataKey, additionalDataFor(boundTo));
  const leaf = opened && decryptedLeaf(opened.type, opened.bytes);
  if (!leaf) throw new SecretRefError('invalid-input', 'a value does not decrypt: it was changed without sops');
  const unwrapped = boundTo.at(-1) === WRAPPER_KEY ? decodeBase64(String(leaf.content)) : undefined;
  return unwrapped ? textOrBytes(unwrapped) : leafToValue(leaf);
}

/** Whether these keys together open the lock. */
export function isOpenedBy({ groups, threshold }: Lock, keys: readonly string[]): boolean {
  return groups.filter((group) => group.some((key) => keys.includes(key))).length >= threshold;
}
