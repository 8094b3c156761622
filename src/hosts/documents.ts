import type { Report } from '../functions/report.js';
import { type Header, isList } from '../manifest/header.js';
import { splitJsonArray } from '../manifest/list-items.js';
import { headerOf, type Piece, parsePiece, pieceOf } from '../manifest/piece.js';
import { isApplicable, LOCAL_CONFIG } from '../manifest/resource.js';
import type { Source } from '../manifest/source.js';
import { hasContent, splitDocuments } from '../manifest/split.js';

/** A text's documents. The members of a JSON array count as documents. */
export function documentsOf(text: string): Piece[] {
  const { json, documents } = splitDocuments(text);
  return documents.flatMap((span) =>
    json && text[span.start] === '[' ? splitJsonArray(text, span.start) : [pieceOf(text, span, json)],
  );
}

/** Those of a directory's documents that `kubectl apply` could take. */
export function manifestsAmong(pieces: readonly Piece[], source: Source, report: Report): Piece[] {
  const isManifest = (piece: Piece): boolean => {
    const known = piece.header && (isList(piece.header) || !piece.text.includes(LOCAL_CONFIG)) && piece.header;
    const root = known ? undefined : parsePiece(piece);
    const header = known || headerOf(root);
    const lacking = lackingField(header);
    if (lacking) {
      const message = `this looks like a resource, but has no ${lacking}, so it is not treated as one`;
      report.warn('invalid-input', message, { source, offset: piece.start });
    }
    return isApplicable(header, root);
  };
  return pieces.filter((piece) => hasContent(piece.text) && report.attempt({ source }, () => isManifest(piece)));
}

/** kubectl would stop at such a typo. Leaving the resource out in silence could get it pruned. */
function lackingField({ apiVersion, kind, keys }: Header): string | undefined {
  if (!keys.includes('metadata') || kind === 'Kustomization' || kind === 'Component') return undefined;
  if (kind && !apiVersion) return 'apiVersion';
  return apiVersion && !kind ? 'kind' : undefined;
}
