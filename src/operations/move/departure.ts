import { pathBelow } from '../../core/project.js';
import type { StageContext } from '../../functions/pipeline/stage.js';
import type { SiteValue } from '../../functions/storing/store-values.js';
import type { Source } from '../../manifest/source.js';
import type { PlacedValue } from '../../resolver/writer.js';
import type { MoveRequest } from './request.js';

/** Values that are encrypted in place, and are to leave for a store. */
export interface Departure {
  readonly placements: readonly SiteValue[];
  /** Records the edits that put references in their place, once they are stored. */
  rewrite(placedOf: (placement: SiteValue) => PlacedValue): void;
}

/** Matches a comment that sops has encrypted: on a line of its own, as a list's item, or after a value. */
const ENCRYPTED_COMMENT =
  /^[ \t]*(?:#|- )ENC\[AES256_GCM,[^\]\n]*,type:comment\](?:\r?\n|$)| #ENC\[AES256_GCM,[^\]\n]*,type:comment\]/gm;

export function belongsInStore({ model }: StageContext, { folder, realPath }: Source, { to }: MoveRequest): boolean {
  const project = model.projectAt(folder);
  return (to ?? project.destinationOf(realPath && pathBelow(project.root, realPath))?.to) !== undefined;
}

/** Nothing could open such a comment once the file has lost its data key, and in clear it might show an old value. */
export function withoutEncryptedComments({ report }: StageContext, source: Source, text = source.text): string {
  const rest = text.replace(ENCRYPTED_COMMENT, '');
  if (rest !== text) {
    report.info(
      'its encrypted comments are left out, since they may hold values; sops shows them in the version in git',
      { source },
    );
  }
  return rest;
}
