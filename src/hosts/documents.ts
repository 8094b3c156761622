import { isList } from '../manifest/header.js';
import { splitJsonArray } from '../manifest/list-items.js';
import { headerOf, type Piece, parsePiece, pieceOf } from '../manifest/piece.js';
import { isApplicable, LOCAL_CONFIG } from '../manifest/resource.js';
import { hasContent, splitDocuments } from '../manifest/split.js';

/** A text's documents. The members of a JSON array count as documents. */
export function documentsOf(text: string): Piece[] {
  const { json, documents } = splitDocuments(text);
  return documents.flatMap((span) =>
    json && text[span.start] === '[' ? splitJsonArray(text, span.start) : [pieceOf(text, span, json)],
  );
}

/** Whether `kubectl apply` could take it. Throws a YamlError. */
export function isManifest(piece: Piece): boolean {
  if (!hasContent(piece.text)) return false;
  const { header } = piece;
  if (header && (isList(header) || !piece.text.includes(LOCAL_CONFIG))) return isApplicable(header);
  const root = parsePiece(piece);
  return isApplicable(headerOf(root), root);
}
