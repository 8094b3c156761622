import { resolve } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { type FieldPath, formatFieldPath } from '../../core/field-path.js';
import { asBuffer, Literal, type Value, type ValueMap } from '../../core/value.js';
import type { MapNode } from '../../yaml/tree.js';
import type { KeyAccess, SopsContext } from '../context.js';
import { literalLeaf, textLeaf } from '../document/scalars.js';
import { EMPTY_SOPS_MAP, type SopsComment, type SopsFormat, type SopsMap, type SopsNode } from '../document/types.js';
import { sopsMapToValue, unencryptedPaths, withValues } from '../document/values.js';
import { additionalDataFor, encryptValue } from '../encryption/cipher.js';
import { decryptMap } from '../encryption/decrypt.js';
import { macMatches, signMetadata } from '../encryption/mac.js';
import {
  requireSelectedEncrypted,
  selectionRuleOf,
  selectionTestOf,
  selectsEverything,
} from '../encryption/selection.js';
import { locateEncryptedDocuments, macTextOf } from '../files/encrypted-documents.js';
import { type EncryptedFile, type EncryptedPart, parseEncryptedFile } from '../files/encrypted-file.js';
import { decryptPart, isManifestPart } from '../files/open-part.js';
import { requireReadsBack } from '../files/read-back.js';
import { replaceMetadata } from '../files/replace-metadata.js';
import { emitEncrypted, emitPlain } from '../formats/index.js';
import { INI_DEFAULT_SECTION } from '../formats/ini-parse.js';
import { keyGroupsOf } from '../keys/master-key.js';
import { openDataKey } from '../keys/open-data-key.js';
import { type KeyedDocuments, prepareWrite } from '../readers/gate.js';

/** One encrypted document of a file, as it can be read without a key. */
export interface SopsDocument {
  readonly format: SopsFormat;
  /** Its values, most of which are ciphertext. A binary file has the one key `data`. */
  readonly outline: ValueMap;
  /** Where it stands in a YAML or JSON text. */
  readonly root?: MapNode;
  /** Whether its rule is the one that this program gives a store. */
  readonly encryptsEverything: boolean;
  open(context: SopsContext): Promise<OpenSopsDocument>;
}

export interface OpenSopsDocument {
  readonly values: ValueMap;
  /**
   * It is false if the file was edited without sops, although each encrypted value is still the one written for its key.
   * The caller must judge whether such a file is to be trusted.
   */
  readonly hasValidMac: boolean;
  /** Whether a value that stands under the keys of this path is not encrypted. */
  isInClear(path: FieldPath): boolean;
  /** What `sops decrypt` prints for its file. */
  plain(): Buffer;
  /** The file's new text, signed, for the same readers. It is read back first. */
  withChange(change: FieldChange): Promise<string>;
}

export interface FieldChange {
  /** Only its last step may be new. */
  readonly path: FieldPath;
  /** Without it the field is removed, if it is there. */
  readonly value?: Value;
  /** Makes the same change, with the value encrypted, in the text of a YAML or JSON file, and leaves every other byte. */
  editText(text: string, root: MapNode, encrypted: Value | undefined): string;
}

/** A document by its place among the parts of a file. */
interface Place {
  readonly file: EncryptedFile;
  /** The name that tells a binary file from JSON. */
  readonly formatName: string;
  readonly part: EncryptedPart;
  readonly index: number;
  readonly root?: MapNode;
}

const CIPHERTEXT = /ENC\[AES256_GCM,[^\]\n]*\]/g;

/** The encrypted documents of the file `name`. A generator's file has the format of its key, given as `formatName`. */
export function sopsDocumentsOf(name: string, text: string, formatName = name): SopsDocument[] {
  const file = parseEncryptedFile(formatName, Buffer.from(text));
  if (!file) return [];
  const { format } = file.layout;
  const located = format === 'yaml' || format === 'json' ? locateEncryptedDocuments(file.text).encrypted : [];
  const byteOrderMark = text.startsWith('\uFEFF') ? '\uFEFF' : '';
  return file.parts.flatMap((part) => {
    const ofPart = located.filter(({ metadata }) => macTextOf(metadata) === macTextOf(part.metadata));
    return part.documents.map((document, index): SopsDocument => {
      const place = { file, formatName, part, index, root: ofPart[index]?.root };
      return {
        format,
        outline: sopsMapToValue(document),
        root: place.root,
        encryptsEverything: selectsEverything(part.metadata),
        async open(context) {
          const access = { context, file: resolve(context.cwd, name) };
          const dataKey = await openDataKey(part.metadata, access);
          const documents = part.documents.map((each) => decryptMap(each, [], dataKey));
          const hasValidMac = macMatches(documents, part.metadata, dataKey);
          if (isManifestPart(part)) decryptPart(part, dataKey);
          else requireSelectedEncrypted(documents, part.metadata);
          const opened = { documents, metadata: part.metadata, dataKey };
          return {
            values: sopsMapToValue(documents[index] ?? EMPTY_SOPS_MAP),
            hasValidMac,
            isInClear: (path) => unencryptedPaths(documents.slice(index, index + 1)).some(hasKeys(keysOf(path))),
            plain: () => asBuffer(emitPlain(documents, format)),
            withChange: async (change) => byteOrderMark + (await changeField(place, opened, change, access)),
          };
        },
      };
    });
  });
}

async function changeField(
  place: Place,
  opened: KeyedDocuments,
  change: FieldChange,
  access: KeyAccess,
): Promise<string> {
  const { file, formatName, part, index } = place;
  const { path, value } = change;
  const { documents, metadata, dataKey } = await prepareWrite(opened, access);
  const encrypted = value === undefined ? undefined : encryptAt(path, value, { documents, metadata, dataKey });

  const renewed = documents.flatMap(ciphertextsOf);
  const replacements = new Map(opened.documents.flatMap(ciphertextsOf).map((old, at) => [old, renewed[at]]));
  const edited = editText(place, change, encrypted).replace(CIPHERTEXT, (old) => replacements.get(old) ?? old);

  const partOf = (text: string): EncryptedPart | undefined =>
    parseEncryptedFile(formatName, Buffer.from(text))?.parts[file.parts.indexOf(part)];
  const decrypted = partOf(edited)?.documents.map((each) => decryptMap(each, [], dataKey)) ?? [];
  signMetadata(metadata, decrypted, dataKey);
  const signed = replaceMetadata(edited, file.layout, new Map([[macTextOf(part.metadata), metadata]]));
  // A comment opens only in the map or list that it was written in, so it goes when that does.
  const readable = new Set(decrypted.flatMap(ciphertextsOf));
  const orphans = new Set(renewed.filter((each) => !readable.has(each)));
  const text = signed.replace(/^[ \t]*#(ENC\[.*\])\r?\n/gm, (line, comment) => (orphans.has(comment) ? '' : line));

  const expected = documents.map((each, at) => (at === index ? withField(each, path, value, file) : each));
  requireReadsBack(partOf(text), { documents: expected, hasValidMac: true, dataKey, keyGroups: keyGroupsOf(metadata) });
  return text;
}

/** Only sops and this program write the other formats, and in one way, so printing such a file anew changes no more. */
function editText({ file, part, root }: Place, change: FieldChange, encrypted: Value | undefined): string {
  if (root) return change.editText(file.text, root, encrypted);
  const documents = part.documents.map((each) => withField(each, change.path, encrypted, file));
  const text = emitEncrypted({ documents, metadata: part.metadata, layout: file.layout });
  return /^(?:sops_mac=.*|\[sops\])\r\n/m.test(file.text) ? text.replaceAll('\n', '\r\n') : text;
}

function withField(document: SopsMap, path: FieldPath, value: Value | undefined, { layout }: EncryptedFile): SopsMap {
  const changed = (holder: Value | undefined, [step, ...rest]: FieldPath): Value | undefined => {
    if (step === undefined) return value;
    if (typeof step === 'number') {
      const items = Array.isArray(holder) ? holder : [];
      const item = changed(items[step], rest);
      return item === undefined ? items.toSpliced(step, 1) : items.toSpliced(step, 1, item);
    }
    const map: ValueMap = new Map(holder instanceof Map ? holder : []);
    const member = changed(map.get(step), rest);
    if (member === undefined) map.delete(step);
    else map.set(step, member);
    return map;
  };
  const values = changed(sopsMapToValue(document), path) as ValueMap;
  // The keys before an INI file's first header have no header that could stay.
  const unheaded = layout.format === 'ini' ? values.get(INI_DEFAULT_SECTION) : undefined;
  if (unheaded instanceof Map && unheaded.size === 0) values.delete(INI_DEFAULT_SECTION);
  return withValues(document, values);
}

/** Encrypts what is to stand at `path`. The `name` of a new list item stays in clear if the file's rule leaves it so. */
function encryptAt(path: FieldPath, value: Value, file: KeyedDocuments, isSecret = true): Value {
  if (Array.isArray(value)) return value.map((item) => encryptAt(path, item, file));
  if (value instanceof Map) {
    const isName = (key: string): boolean => key === 'name' && value.size > 1;
    return new Map([...value].map(([key, member]) => [key, encryptAt([...path, key], member, file, !isName(key))]));
  }
  const { content, type } = value instanceof Literal ? literalLeaf(value) : textLeaf(value);
  const keys = keysOf(path);
  if (content.length === 0 || (!isSecret && !selectionTestOf(file.metadata)?.(keys))) return value;
  selectKey(keys, file);
  return encryptValue(content, type, file.dataKey, additionalDataFor(keys));
}

/** sops decrypts only what the file's rule selects, so the rule is widened where that takes in no other value. */
function selectKey(keys: readonly string[], { documents, metadata }: KeyedDocuments): void {
  const isSelected = selectionTestOf(metadata);
  const key = keys.at(-1) ?? '';
  const clearPaths = unencryptedPaths(documents);
  const isSamePath = hasKeys(keys);
  // A rule that goes by comments cannot be followed here, but a value that is encrypted now shows its verdict.
  const isEncryptedNow = (): boolean =>
    !clearPaths.some(isSamePath) && unencryptedPaths(documents.map(withoutCiphertext)).some(isSamePath);
  if (isSelected ? isSelected(keys) : isEncryptedNow()) return;

  const { rule, pattern } = selectionRuleOf(metadata);
  const alsoSelected = clearPaths.filter((other) => other.includes(key));
  const takesOthers = alsoSelected.length > 1 || !alsoSelected.every(isSamePath);
  if (rule !== 'encrypted_regex' || !isSelected || takesOthers) {
    throw new SecretRefError(
      'refused',
      `the file's ${rule} would leave ${formatFieldPath(keys)} in clear; choose a key that it selects, or encrypt the file anew with sops under a wider rule`,
    );
  }
  metadata.set(rule, `${pattern}|^${key.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')}$`);
}

/** To sops, list positions are no part of a path. */
function keysOf(path: FieldPath): string[] {
  return path.filter((step) => typeof step === 'string');
}

function hasKeys(keys: readonly string[]): (other: readonly string[]) => boolean {
  return (other) => other.join('\0') === keys.join('\0');
}

function withoutCiphertext(document: SopsMap): SopsMap {
  return withValues(EMPTY_SOPS_MAP, sopsMapToValue(document));
}

/** The ciphertext of each value and comment that was decrypted, in the order of the file. */
function ciphertextsOf(node: SopsNode | SopsComment): string[] {
  if (node.kind === 'list') return node.items.flatMap(ciphertextsOf);
  if (node.kind !== 'map') return node.ciphertext === undefined ? [] : [node.ciphertext];
  return node.entries.flatMap((entry) => ciphertextsOf(entry.kind === 'entry' ? entry.value : entry));
}
