import { Editor } from '../manifest/editor.js';
import { isIgnored, isSecret, type Resource } from '../manifest/resource.js';
import { mayHoldReferences, mayHoldValues } from '../manifest/wants.js';
import type { CheckOptions } from './definitions.js';
import { expand } from './expand.js';
import { generatedValues } from './generators.js';
import { HeldBytes } from './held-bytes.js';
import { storedValues } from './hydrate.js';
import { at, locate, withReference } from './located.js';
import { appliedCopies, entryAt, MIXED, reportLookalike, secretValues } from './secret-values.js';
import type { Job, Stage } from './stage.js';

export function check({ allowMixed, resolve, noRefs }: CheckOptions): Stage {
  return {
    wants: (piece) => mayHoldReferences(piece) || mayHoldValues(piece),
    async run(job) {
      const resources = job.resources.filter((resource) => !isIgnored(resource));
      if (noRefs) reportReferences(job, resources);
      else {
        const references = resolve ? proveReferences(job, resources) : inspectReferences(job, resources);
        await Promise.all([references, ...resources.map((resource) => reportValues(job, resource, allowMixed))]);
      }
      return undefined;
    },
  };
}

async function reportValues(job: Job, resource: Resource, allowMixed = false): Promise<void> {
  const { report } = job;
  for (const { exposure, subject, at } of await generatedValues(job, resource)) {
    if (exposure === 'plain')
      report.error('plain-value', `${subject} a plain value; put it into a store and write a reference`, at);
    else if (!allowMixed) report.error('plain-value', MIXED, at);
  }
  if (!isSecret(resource)) {
    reportLookalike(resource, report);
    return;
  }
  for (const { entry, exposure } of secretValues(resource, report)) {
    if (exposure === 'plain') report.error('plain-value', 'a plain value; run sanitize', entryAt(resource, entry));
    if (exposure === 'mixed' && !allowMixed) report.error('plain-value', MIXED, entryAt(resource, entry));
  }
  for (const { pair } of appliedCopies(resource)) {
    const at = { resource, offset: pair.start, path: ['metadata', 'annotations', pair.name] };
    report.error('plain-value', 'this annotation keeps a copy of the values; run sanitize', at);
  }
}

async function inspectReferences(job: Job, resources: readonly Resource[]): Promise<void> {
  const inspections = locate(job, resources).flatMap((located) =>
    located.site.references.map((found) =>
      withReference(job, located, found, (origin) => job.resolver.inspect(found, origin)),
    ),
  );
  await Promise.all(inspections);
}

/** Hydrates into editors that are thrown away, so a value that does not fit its place is found too. */
function proveReferences(job: Job, resources: readonly Resource[]): Promise<void> {
  const rehearsal = { ...job, editor: (resource: Resource) => new Editor(resource) };
  return expand(rehearsal, resources, { selects: () => true, evaluate: storedValues(job.resolver) }, new HeldBytes());
}

function reportReferences(job: Job, resources: readonly Resource[]): void {
  for (const located of locate(job, resources)) {
    for (const found of located.site.references)
      job.report.error('invalid-reference', 'a reference is left; run hydrate', at(located, found));
  }
}
