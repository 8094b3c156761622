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
  await checkStoresInGit(context, references);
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

/** A clone lacks a store that git does not have, and `git clean` would take its only copy. */
async function checkStoresInGit(
  { model, report }: StageContext,
  references: readonly InspectedReference[],
): Promise<void> {
  const committed = references.filter(
    ({ target, resourceSite }) =>
      target.reach === 'file' && target.store.writer && !resourceSite.resource.source.isGitIgnored,
  );
  const untracked = await model.findUntracked(committed.map(({ target }) => target.entry.path));
  const ignored = await model.findIgnored([...untracked]);
  for (const { resourceSite, match, target } of committed) {
    if (!untracked.delete(target.entry.path)) continue;
    const [name, location] = [target.reference.path, siteLocation(resourceSite, match)];
    if (ignored.has(target.entry.path)) report.error('refused', describeIgnoredStore(name), location);
    else
      report.warn(
        'not-found',
        `git does not have ${name}, so no other checkout has its values; add it to git`,
        location,
      );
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
