import type { Finding } from '../../core/finding.js';
import { describeIgnoredStore, PROJECT_FILE } from '../../core/project.js';
import { Report } from '../../core/report.js';
import { containsSopsCiphertext } from '../../core/sops-ciphertext.js';
import { ResourceEditor } from '../../manifest/edit/editor.js';
import { mayHoldReferences, mayHoldValues } from '../../manifest/parse-filters.js';
import { isSecret, isSopsEncrypted, type Resource } from '../../manifest/resource.js';
import { folderOf } from '../../manifest/resource-file.js';
import type { Source } from '../../manifest/source.js';
import { evaluateFromStores } from '../expand/evaluate-from-stores.js';
import { expandReferences } from '../expand/expand.js';
import { type InspectedReference, inspectReferences } from '../expand/inspect-references.js';
import { PendingBinaryValues } from '../expand/pending-binary-values.js';
import { scanReferences, siteLocation } from '../expand/scan-references.js';
import { findSecrets, locationOfFind } from '../pipeline/finds.js';
import { searchedSources } from '../pipeline/searched-sources.js';
import { noteIgnoredSecrets, unignoredResources } from '../pipeline/select-resources.js';
import type { Stage, StageContext } from '../pipeline/stage.js';
import { checkRoutes } from '../routes/check-routes.js';
import { appliedCopies, copyLocation } from '../secrets/applied-copies.js';
import { mayHoldCiphertext, reportCiphertext } from '../secrets/ciphertext.js';
import { judgeValues } from '../secrets/judge-values.js';
import { reportLookalike } from '../secrets/lookalikes.js';
import { entryLocation, MIXED_VALUE_MESSAGE, noteGitIgnored, type SecretValue } from '../secrets/secret-values.js';
import { checkHelmfileReferences } from './helmfile-references.js';
import type { CheckSettings } from './options.js';
import { checkStagedVersions } from './staged.js';
import { reportUnusedRules } from './unused-rules.js';

const HELMFILE_VALUE_MESSAGE =
  'a plain value, or a reference that helmfile has resolved before we could see it; check the values files themselves with --key';

/** A raw source has one character for each byte of the mark. */
const UTF_16_MARK = /^(?:\xff\xfe|\xfe\xff)/;

const NO_TREE = 'the stores that are files were not checked, since there is no git work tree or project here';

export function createCheckStage({ allowMixed = false, resolve, noRefs }: CheckSettings): Stage {
  const valuesStage: Stage = {
    parseFilter: mayHoldValues,
    async run(context) {
      // In a file that has just failed to parse, a Secret's keys would be taken for finds.
      const broken = new Set(
        context.report
          .findings()
          .filter(isSyntaxError)
          .map(({ file }) => file),
      );
      noteIgnoredSecrets(context);
      for (const resource of unignoredResources(context)) checkValues(context, resource, allowMixed);
      const searched = searchedSources(context).filter(({ name }) => !broken.has(name));
      reportPossibleSecrets(context, searched);
      for (const source of searched.filter(({ textKind, text }) => textKind && UTF_16_MARK.test(text)))
        context.report.error('invalid-input', 'this file is in UTF-16, and cannot be searched; save it as UTF-8', {
          source,
        });
      return undefined;
    },
  };
  return {
    parseFilter: (document) => mayHoldReferences(document) || mayHoldValues(document) || mayHoldCiphertext(document),
    async run(context) {
      const resources = unignoredResources(context);
      if (noRefs) {
        for (const resource of resources) reportRemainingReferences(context, resource);
        reportCiphertext(context);
        return undefined;
      }
      await valuesStage.run(context);
      const project = context.surroundingFiles?.wholeProject;
      if (project) reportUnusedRules(context, project);
      await checkStagedVersions(context, valuesStage);
      if (resolve) await proveReferences(context, resources);
      // Resolving has told of each malformed or refused reference already.
      const references = await inspectReferences(resolve ? { ...context, report: new Report() } : context, resources);
      await checkStores(context, references, resolve === true);
      checkHelmfileReferences(context);
      await checkEncryptedFiles(context);
      checkRoutes(context, references);
      const fileUses = references.flatMap(({ resourceSite, target }) => {
        const file = resourceSite.resource.source.realPath;
        return file !== undefined && target.reach === 'file' ? [{ file, target }] : [];
      });
      await context.model.checkTree({ ...context, fileUses, hasKeys: resolve === true });
      return undefined;
    },
  };
}

function isSyntaxError({ severity, code, resource }: Finding): boolean {
  return severity === 'error' && code === 'invalid-input' && resource === undefined;
}

/** Hydrates into editors that are thrown away, so a value that does not fit its place is found too. */
function proveReferences(context: StageContext, resources: readonly Resource[]): Promise<void> {
  const rehearsal = { ...context, editor: (resource: Resource) => new ResourceEditor(resource) };
  const expansion = { selects: () => true, evaluate: evaluateFromStores(context.resolver) };
  return expandReferences(rehearsal, resources, expansion, new PendingBinaryValues());
}

function reportRemainingReferences(context: StageContext, resource: Resource): void {
  const { report } = context;
  const { sites, unresolvable } = scanReferences(context, resource);
  for (const site of sites) {
    for (const match of site.references) {
      report.error('invalid-reference', 'a reference is left; run hydrate', siteLocation({ resource, site }, match));
    }
  }
  for (const { node, path, reason } of unresolvable)
    report.error('invalid-reference', reason, { resource, offset: node.start, path });
}

/**
 * Reports what the stores show to be wrong without a key. With `isResolved` each reference has also been read, which
 * has told of any missing file or key.
 */
async function checkStores(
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
      } else context.report.error(flaw.code, flaw.message, siteLocation(resourceSite, match));
    }
  }
}

/**
 * A clone lacks a store that git does not have, and `git clean` would take its only copy. That is no error right after
 * `sanitize`, while git does not have the reference either.
 */
async function checkStoresInGit(
  { model, report, surroundingFiles }: StageContext,
  references: readonly InspectedReference[],
): Promise<void> {
  const committed = references.filter(
    ({ target, resourceSite }) =>
      target.reach === 'file' && target.store.writer && !resourceSite.resource.source.isGitIgnored,
  );
  const untracked = await model.findUntracked(committed.map(({ target }) => target.entry.path));
  if (untracked.size === 0) return;
  const ignored = await model.findIgnored([...untracked]);
  const fileOf = ({ resourceSite }: InspectedReference): string => resourceSite.resource.source.realPath ?? '';
  const lacking = committed.filter(({ target }) => untracked.has(target.entry.path));
  const indexed = await surroundingFiles?.readIndexed?.(lacking.map(fileOf).filter(Boolean));
  for (const reference of lacking) {
    const { resourceSite, match, target } = reference;
    if (!untracked.delete(target.entry.path)) continue;
    const [name, location] = [target.reference.path, siteLocation(resourceSite, match)];
    const message = `git does not have ${name}, so no other checkout has its values; add it to git`;
    if (ignored.has(target.entry.path)) report.error('refused', describeIgnoredStore(name), location);
    else if (indexed?.get(fileOf(reference))?.includes(`://${name}`)) report.error('not-found', message, location);
    else report.warn('not-found', message, location);
  }
}

/** Reports the files that are encrypted in place for others than `.sops.yaml` names. */
async function checkEncryptedFiles(context: StageContext): Promise<void> {
  for (const source of [...context.sources, ...(context.surroundingFiles?.readOnlySources ?? [])]) {
    const { realPath, text, isGitIgnored } = source;
    if (realPath === undefined || isGitIgnored || !containsSopsCiphertext(text)) continue;
    const flaws = await context.resolver.sops.examineRecipients(realPath, text);
    for (const flaw of flaws) context.report.error(flaw.code, flaw.message, { source });
  }
}

/** Reports what a resource keeps in clear. */
function checkValues(context: StageContext, resource: Resource, allowMixed: boolean): void {
  const { report } = context;
  if (!isSecret(resource)) {
    if (!context.embeddedSecretOf(resource)) reportLookalike(context, resource);
    return;
  }
  const values = judgeValues(context, resource);
  const exposed = values.filter((value) => value.exposure === 'plain' || (value.exposure === 'mixed' && !allowMixed));
  const copies = appliedCopies(resource);
  if (resource.source.isGitIgnored) {
    if (exposed.length + copies.length > 0) noteGitIgnored(resource, report);
    return;
  }

  for (const value of exposed) reportExposedValue(context, resource, value);
  for (const copy of copies) {
    report.error(
      'plain-value',
      'this annotation keeps a copy of the values; run sanitize',
      copyLocation(resource, copy),
    );
  }
}

function reportExposedValue(context: StageContext, resource: Resource, value: SecretValue): void {
  const { report } = context;
  const location = entryLocation(resource, value.entry);
  if (value.whyNoStore !== undefined) report.error('plain-value', value.whyNoStore, location);
  else if (value.exposure === 'mixed') report.error('plain-value', MIXED_VALUE_MESSAGE, location);
  else if (resource.source.isResolvedByHelmfile) report.error('plain-value', HELMFILE_VALUE_MESSAGE, location);
  else if (isSopsEncrypted(resource)) report.error('plain-value', 'a plain value; run sanitize --encrypt', location);
  else report.error('plain-value', 'a plain value; run sanitize', location);
}

/** Reports each secret that seems to stand in clear outside a Secret. */
function reportPossibleSecrets(context: StageContext, sources: readonly Source[]): void {
  for (const find of findSecrets(context, sources)) {
    const { key, reason } = find;
    context.report.error(
      'possible-secret',
      `this looks like ${reason}; run \`sanitize --found\`, or if it is no secret, add ${key === '**' ? 'the key **' : 'this key'} to \`public\` in ${PROJECT_FILE}`,
      locationOfFind(find),
    );
  }
}
