import { isSameValue, type ValueMap } from '../../core/value.js';
import { toJson } from '../../yaml/json.js';
import { toValue } from '../../yaml/to-value.js';
import { type MapNode, nodeAt, pairOf } from '../../yaml/tree.js';
import { EMPTY_SOPS_MAP, METADATA_KEY, type SopsLayout } from '../document/types.js';
import { withValues } from '../document/values.js';
import { emitFlatMetadata } from '../formats/index.js';
import { emitYamlDocuments } from '../formats/yaml-emit.js';
import { locateEncryptedDocuments, macTextOf } from './encrypted-documents.js';
import { joinLinesLike, replaceSpans, textBeforeOnLine } from './text-edits.js';

const DOTENV_METADATA_LINES = /^sops_.*(?:\r?\n|$)/gm;
/** Matches the `[sops]` section, up to the next one. */
const INI_METADATA_SECTION = /^\[sops\]\r?\n(?:(?!\[).*(?:\r?\n|$))*/m;

/** Rewrites a file's metadata and leaves every other byte. `metadataByMac` is keyed by the MAC that a part has now. */
export function replaceMetadata(
  text: string,
  layout: SopsLayout,
  metadataByMac: ReadonlyMap<string, ValueMap>,
): string {
  if (layout.format === 'dotenv' || layout.format === 'ini') {
    const [metadata = new Map()] = metadataByMac.values();
    const rest = text.replace(layout.format === 'ini' ? INI_METADATA_SECTION : DOTENV_METADATA_LINES, '');
    const lines = emitFlatMetadata(metadata, layout).split('\n');
    return (rest === '' || rest.endsWith('\n') ? rest : `${rest}\n`) + joinLinesLike(text, lines, '');
  }
  const replacements = locateEncryptedDocuments(text).encrypted.flatMap(({ root, metadata: old }) => {
    const node = nodeAt(root, METADATA_KEY);
    const metadata = metadataByMac.get(macTextOf(old));
    if (node?.kind !== 'map' || !metadata) return [];
    return [{ start: node.start, end: node.end, text: emitAt(node, metadata, text, layout) }];
  });
  return replaceSpans(text, replacements);
}

function emitAt(node: MapNode, metadata: ValueMap, text: string, { indent }: SopsLayout): string {
  const lineBefore = textBeforeOnLine(text, node.start);
  if (node.flow) {
    const spansLines = text.slice(node.start, node.end).includes('\n');
    const json = toJson(metadata, spansLines ? (indent ?? '  ') : '');
    return joinLinesLike(text, json.split('\n'), /^[ \t]*/.exec(lineBefore)?.[0] ?? '');
  }
  const settings = [...metadata].map(([name, value]) => {
    const old = pairOf(node, name);
    if (old && isSameValue(toValue(old.value), value)) return text.slice(old.start, old.value.end).trimEnd();
    return joinLinesLike(text, emitLines(new Map([[name, value]]), indent?.length ?? 2), lineBefore);
  });
  return joinLinesLike(text, settings, lineBefore);
}

function emitLines(settings: ValueMap, indent: number): string[] {
  return emitYamlDocuments([withValues(EMPTY_SOPS_MAP, settings)], indent)
    .slice(0, -1)
    .split('\n');
}
