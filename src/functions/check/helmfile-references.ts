import { holdsSopsValue } from '../../core/sops-manifests.js';
import { HelmfileJudge } from '../../resolver/helmfile-references.js';
import { helmfilesReading, noteSkippedHelmfiles, reportHelmfileMistakes } from '../pipeline/helmfiles.js';
import { isListedAsResolved } from '../pipeline/project-view.js';
import { searchedSources } from '../pipeline/searched-sources.js';
import type { StageContext } from '../pipeline/stage.js';

/** Reports the references that a helmfile is certain to resolve itself, and would not find or would get wrong, and ciphertext that it would pass on. */
export function checkHelmfileReferences(context: StageContext): void {
  const { model, resolver } = context;
  const judge = new HelmfileJudge(resolver.stores.workspace);
  for (const source of searchedSources(context)) {
    const { realPath = '', text } = source;
    const isEncrypted = holdsSopsValue(text);
    if (!(isEncrypted || text.includes('ref+')) || (/^apiVersion:/m.test(text) && /^kind:/m.test(text))) continue;
    const readers = helmfilesReading(realPath, undefined, resolver.stores).filter(({ isCertain }) => isCertain);

    if (readers.length === 0 || isListedAsResolved(source, model)) continue;
    if (isEncrypted && !readers.some(({ decrypts }) => decrypts)) {
      const message =
        'helmfile decrypts nothing under values:; run `kubectl secretref move --in-place` on this file, or list it under secrets:';
      context.report.error('invalid-value', message, { source });
    }
    reportHelmfileMistakes(context.report, source, readers, judge);
  }
  noteSkippedHelmfiles(context);
}
