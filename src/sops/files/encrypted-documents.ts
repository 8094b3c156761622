import type { ValueMap } from '../../core/value.js';
import type { MapNode, Node } from '../../yaml/tree.js';
import { nodeAt } from '../../yaml/tree.js';
import { sopsNodeAt } from '../document/manifest.js';
import { textSetting } from '../document/settings.js';
import { METADATA_KEY, type SopsMap, type SopsNode } from '../document/types.js';
import { sopsMapToValue } from '../document/values.js';
import { withoutMetadata } from '../formats/index.js';
import { parseYamlRoots } from '../formats/yaml-parse.js';

/** A YAML or JSON document, or an item of a Kubernetes list, that has SOPS metadata of its own. */
export interface EncryptedDocument {
  /** Where it stands in the text. */
  readonly root: MapNode;
  /** Its content, without the metadata. */
  readonly document: SopsMap;
  readonly metadata: ValueMap;
}

export interface LocatedDocuments {
  readonly encrypted: readonly EncryptedDocument[];
  /** Whether there is anything else in the text. */
  readonly hasPlainContent: boolean;
}

/** Finds the encrypted documents of a text that may also hold plain ones. It throws a YamlError. */
export function locateEncryptedDocuments(text: string): LocatedDocuments {
  const encrypted: EncryptedDocument[] = [];
  let hasPlainContent = false;
  for (const { root, document } of parseYamlRoots(text)) {
    const whole = asEncryptedDocument(root, document);
    if (whole) encrypted.push(whole);
    else for (const item of encryptedItems(root, document)) encrypted.push(item);
    const isEmpty = root.start === root.end;
    if (!whole && !isEmpty) hasPlainContent = true;
  }
  return { encrypted, hasPlainContent };
}

function encryptedItems(root: Node, document: SopsMap): EncryptedDocument[] {
  const listNode = nodeAt(root, 'items');
  const list = sopsNodeAt(document, ['items']);
  if (listNode?.kind !== 'list' || list?.kind !== 'list') return [];
  const items = list.items.filter((item) => item.kind !== 'comment');
  return listNode.items.flatMap((itemNode, index) => asEncryptedDocument(itemNode, items[index]) ?? []);
}

function asEncryptedDocument(root: Node, content: SopsNode | undefined): EncryptedDocument | undefined {
  if (root.kind !== 'map' || content?.kind !== 'map') return undefined;
  const metadataNode = sopsNodeAt(content, [METADATA_KEY]);
  const metadata = metadataNode?.kind === 'map' ? sopsMapToValue(metadataNode) : undefined;
  return metadata && isSopsMetadata(metadata) ? { root, document: withoutMetadata(content), metadata } : undefined;
}

/** A chart's values may have a `sops` map that means something else. */
export function isSopsMetadata(metadata: ValueMap): boolean {
  return metadata.has('mac') || metadata.has('lastmodified');
}

/** Documents that were encrypted together have the same MAC. */
export function macTextOf(metadata: ValueMap): string {
  return textSetting(metadata, 'mac') ?? '';
}
