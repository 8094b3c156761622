import { Report } from '../../core/report.js';
import { ResourceEditor } from '../../manifest/edit/editor.js';
import { mayHoldReferences, mayHoldValues } from '../../manifest/parse-filters.js';
import type { Resource } from '../../manifest/resource.js';
import { evaluateFromStores } from '../expand/evaluate-from-stores.js';
import { expandReferences } from '../expand/expand.js';
import { inspectReferences } from '../expand/inspect-references.js';
import { PendingBinaryValues } from '../expand/pending-binary-values.js';
import { scanReferences, siteLocation } from '../expand/scan-references.js';
import { noteIgnoredSecrets, unignoredResources } from '../pipeline/select-resources.js';
import type { Stage, StageContext } from '../pipeline/stage.js';
import { mayHoldCiphertext, reportCiphertext } from '../secrets/ciphertext.js';
import { checkEncryptedFiles, checkStores } from './check-stores.js';
import { checkValues } from './check-values.js';
import type { CheckSettings } from './options.js';

export function createCheckStage({ allowMixed = false, resolve, noRefs }: CheckSettings): Stage {
  return {
    parseFilter: (document) => mayHoldReferences(document) || mayHoldValues(document) || mayHoldCiphertext(document),
    async run(context) {
      const resources = unignoredResources(context);
      if (noRefs) {
        for (const resource of resources) reportRemainingReferences(context, resource);
        reportCiphertext(context);
        return undefined;
      }
      noteIgnoredSecrets(context);
      for (const resource of resources) checkValues(context, resource, allowMixed);
      if (resolve) await proveReferences(context, resources);
      // Resolving has told of each malformed or refused reference already.
      const references = await inspectReferences(resolve ? { ...context, report: new Report() } : context, resources);
      await checkStores(context, references, resolve === true);
      await checkEncryptedFiles(context);
      const fileUses = references.flatMap(({ resourceSite, target }) => {
        const file = resourceSite.resource.source.realPath;
        return file !== undefined && target.reach === 'file' ? [{ file, target }] : [];
      });
      await context.model.checkTree({ ...context, fileUses, hasKeys: resolve === true });
      return undefined;
    },
  };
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
