import type { ValueMap } from '../../core/value.js';

export type SopsFormat = 'yaml' | 'json' | 'dotenv' | 'ini' | 'binary';

/** A file of any format as sops sees it: ordered, with comments among the entries. */
export interface SopsFile {
  /** The documents without their metadata. Only a YAML file has more than one. */
  readonly documents: readonly SopsMap[];
  /** The content of the `sops` key. A file that is not encrypted has none. */
  readonly metadata?: ValueMap;
  readonly layout: SopsLayout;
}

/** How a file is written, so that it can be written the same way again. */
export interface SopsLayout {
  readonly format: SopsFormat;
  /** One level of indentation, if it is not what sops uses by default. */
  readonly indent?: string;
  readonly crlf?: boolean;
  /** Whether an INI file's metadata has real line breaks, which is all that sops 3.13.0 and 3.13.1 can read. */
  readonly hasMultilineMetadata?: boolean;
}

export type SopsNode = SopsMap | SopsList | SopsLeaf;

export interface SopsMap {
  readonly kind: 'map';
  readonly entries: readonly (SopsEntry | SopsComment)[];
}

export interface SopsEntry {
  readonly kind: 'entry';
  readonly key: string;
  /** The key as a YAML file has it, if that is in quotes. */
  readonly spelling?: string;
  readonly value: SopsNode;
}

export interface SopsList {
  readonly kind: 'list';
  readonly items: readonly (SopsNode | SopsComment)[];
}

export interface SopsLeaf {
  readonly kind: 'leaf';
  readonly type: 'str' | 'int' | 'float' | 'bool' | 'time' | 'null';
  /** What is encrypted and what the MAC covers: `True` for a boolean, `16` for 0x10, nothing for null. */
  readonly content: string | Uint8Array;
  /** How an unencrypted number was written. */
  readonly spelling?: string;
  /** The `ENC[…]` text that `content` was decrypted from. */
  readonly ciphertext?: string;
}

export interface SopsComment {
  readonly kind: 'comment';
  /** The text of one line, without its `#`. */
  readonly text: string;
  /** Whether the comment stands at the end of the line before. */
  readonly inline?: boolean;
  /** The `ENC[…]` text that `text` was decrypted from. */
  readonly ciphertext?: string;
}

export const EMPTY_SOPS_MAP: SopsMap = { kind: 'map', entries: [] };

/** The top-level key under which a file keeps its metadata. */
export const METADATA_KEY = 'sops';

/** The release of sops that new files claim to come from. They use nothing that later releases added. */
export const SOPS_FORMAT_VERSION = '3.7.3';
