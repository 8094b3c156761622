import type { FindingLocation } from '../../core/finding-location.js';
import { describeIgnoredStore } from '../../core/project.js';
import { containsSopsCiphertext } from '../../core/sops-ciphertext.js';
import { folderOf } from '../../manifest/resource-file.js';
import type { EntryFlaw } from '../../stores/store.js';
import type { InspectedReference } from '../expand/inspect-references.js';
import { siteLocation } from '../expand/scan-references.js';
import type { StageContext } from '../pipeline/stage.js';

const NO_TREE = 'the stores that are files were not checked, since there is no git work tree or project here';

/**
 * Reports what the stores show to be wrong without a key. With `isResolved` each reference has also been read, which
 * has told of any missing file or key.
 */
export async function checkStores(
  context: StageContext,
  references: readonly InspectedReference[],
  isResolved: boolean,
): Promise<void> {
  const flawsByTarget = await context.resolver.examine(references.map(({ target }) => target));
  const reported = new Set<string>();
  await checkIgnoredStores(context, references);
  for (const { resourceSite, match, target } of references) {
    const { resource } = resourceSite;
    const mayBeMissing = isResolved || target.modifiers.optional || target.modifiers.fallback !== undefined;
    for (const flaw of flawsByTarget.get(target) ?? []) {
      if (mayBeMissing && (flaw.kind === 'no-entry' || flaw.kind === 'no-key')) continue;
      // A flaw of the whole entry is told once, and not for each of its keys.
      if (flaw.kind !== 'no-key' && reported.has(flaw.message)) continue;
      reported.add(flaw.message);
      if (flaw.kind === 'no-entry' && !context.resolver.stores.workspace.hasRoot(folderOf(resource))) {
        context.report.info(NO_TREE);
      } else reportFlaw(context, flaw, siteLocation(resourceSite, match));
    }
  }
}

/** A clone would lack such a store, and `git clean` would take its only copy. */
async function checkIgnoredStores(
  { model, report }: StageContext,
  references: readonly InspectedReference[],
): Promise<void> {
  const committed = references.filter(
    ({ target, resourceSite }) =>
      target.reach === 'file' && target.store.writer && !resourceSite.resource.source.isGitIgnored,
  );
  const ignored = await model.findIgnored(committed.map(({ target }) => target.entry.path));
  for (const { resourceSite, match, target } of committed) {
    if (!ignored.delete(target.entry.path)) continue;
    report.error('refused', describeIgnoredStore(target.reference.path), siteLocation(resourceSite, match));
  }
}

/** Reports the files that are encrypted in place for others than `.sops.yaml` names. */
export async function checkEncryptedFiles(context: StageContext): Promise<void> {
  for (const source of [...context.sources, ...(context.surroundingFiles?.readOnlySources ?? [])]) {
    const { realPath, text, isGitIgnored } = source;
    if (realPath === undefined || isGitIgnored || !containsSopsCiphertext(text)) continue;
    const flaws = await context.resolver.sops.examineRecipients(realPath, text);
    for (const flaw of flaws) reportFlaw(context, flaw, { source });
  }
}

function reportFlaw({ report }: StageContext, { kind, code, message }: EntryFlaw, location: FindingLocation): void {
  if (kind === 'doubtful') report.warn(code, message, location);
  else report.error(code, message, location);
}
