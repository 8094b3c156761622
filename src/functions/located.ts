import type { Resource } from '../manifest/resource.js';
import { type Site, type Survey, surveyReferences } from '../manifest/sites.js';
import type { Found } from '../reference/find.js';
import { textAround } from '../reference/find.js';
import type { Origin } from '../resolver/targets.js';
import { paste } from '../resolver/text.js';
import { encodeBase64 } from '../value.js';
import type { Node } from '../yaml/tree.js';
import type { At } from './report.js';
import { type Job, originOf } from './stage.js';

/** A site and its resource. */
export interface Located {
  readonly resource: Resource;
  readonly site: Site;
}

export function survey({ report }: Job, resource: Resource): Survey {
  return report.attempt({ resource }, () => surveyReferences(resource)) ?? { sites: [], shadowed: [], undecodable: [] };
}

export function locate(job: Job, resources: readonly Resource[]): Located[] {
  return resources.flatMap((resource) => survey(job, resource).sites.map((site) => ({ resource, site })));
}

export function at({ resource, site }: Located, found?: Found): At {
  return { resource, offset: site.node.start, path: site.path, reference: found?.written };
}

/** Runs `work` for one reference. Undefined after reporting its failure. */
export function withReference<T>(
  { report }: Job,
  located: Located,
  found: Found,
  work: (origin: Origin) => Promise<T>,
): Promise<T | undefined> {
  const where = at(located, found);
  return work(originOf(report, located.resource, where)).catch((error: unknown) => {
    report.caught(error, where);
    return undefined;
  });
}

/** Whether the text is nothing but references and white space. */
export function isOnlyReferences(text: string, references: readonly Found[]): boolean {
  return textAround(text, references).every((piece) => piece.trim() === '');
}

/** Replaces references by other references. `rewrite` gives the new one without its prefix, or undefined to keep it. */
export async function rewriteReferences(
  job: Job,
  sites: readonly Located[],
  rewrite: (found: Found, origin: Origin, located: Located) => Promise<string | undefined>,
): Promise<void> {
  const seen = new Set<Node>();
  const rewrites = sites.map(async (located) => {
    const { site, resource } = located;
    // An alias follows its anchor.
    if (site.node.kind === 'alias' || seen.has(site.node)) return;
    seen.add(site.node);
    const uris = await Promise.all(
      site.references.map((found) => withReference(job, located, found, (origin) => rewrite(found, origin, located))),
    );
    const splices = site.references.map((found, index) => {
      const before = site.text.slice(found.start, found.end);
      const uri = uris[index];
      return [
        before,
        uri === undefined ? before : `${found.prefix}+${uri}${before.slice(found.written.length)}`,
      ] as const;
    });
    const text = paste(
      site.text,
      site.references,
      splices.map(([, after]) => after),
    );
    if (typeof text !== 'string' || text === site.text) return;
    if (site.isKey && site.pair) job.editor(resource).rename(site.pair, text);
    else
      job
        .editor(resource)
        .replace(site, site.inBase64 ? encodeBase64(text) : text, site.inBase64 ? undefined : splices);
  });
  await Promise.all(rewrites);
}
