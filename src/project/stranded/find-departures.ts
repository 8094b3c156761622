import { dirname, extname, sep } from 'node:path';
import { getOrCreate } from '../../core/util/get-or-create.js';
import type { AuthorizedReference } from '../../resolver/authorizer.js';
import { authorizeNewest } from '../../resolver/entry-identity.js';
import type { Resolver } from '../../resolver/resolver.js';
import type { Commit, FileChange } from '../git/history.js';
import { ignoreOwnError, type PastFiles, type Site } from './past-files.js';

/** Matches a reference to a SOPS store: as it is, in a URL, and at each of the three offsets of base64. */
const SOPS_REFERENCE = 'sops(://|%3[Aa])|c29wczov|NvcHM6Ly|zb3BzOi8v';

export interface SiteInFile {
  /** It is absolute. */
  readonly path: string;
  readonly site: Site;
}

/** A commit in which a site stopped reading a key of a SOPS store. */
export interface Departure {
  readonly commit: Commit;
  /** What the site read before. It may be a map with the key in it. */
  readonly fragment: readonly string[];
  /** The site after the commit. It is undefined if the site was deleted. */
  readonly successor: SiteInFile | undefined;
}

/** Searches the history once, and gives a function that lists the departures from a key. */
export async function findDepartures(
  files: PastFiles,
  resolver: Resolver,
): Promise<(store: string, key: readonly string[]) => Departure[]> {
  const { history } = files;
  const removals = (await history.searchChanges(SOPS_REFERENCE)).filter(({ before }) => before !== undefined);
  const blobsAround = ({ commit, path }: FileChange): (string | undefined)[] =>
    [commit, ...commit.parents].map((each) => history.blobAt(path, each));
  // A file that was deleted may live on under another name, and with references to another kind of store.
  const deletions = removals.filter(({ after }) => after === undefined);
  const extensions = new Set(deletions.map(({ path }) => extname(path)));
  const additions = history
    .additionsIn(new Set(deletions.map(({ commit }) => commit)))
    .filter(({ path }) => extensions.has(extname(path)));
  await history.load([...removals.flatMap(blobsAround), ...additions.map(({ after }) => after)]);
  const addedSites = indexAddedSites(additions, files);

  const departures = new Map<string, Departure[]>();
  for (const { commit, path, before, after } of removals) {
    for (const site of files.sitesIn(path, before).values()) {
      const same = files.sitesIn(path, after).get(site.id);
      if (!site.reference || same?.text === site.text) continue;
      const isAsBefore = (parent: Commit): boolean =>
        files.sitesIn(path, history.blobAt(path, parent)).get(site.id)?.text === site.text;
      // A merge only passes on what one of its sides did.
      if (!commit.parents.every(isAsBefore)) continue;
      const target = await targetOf({ path, site }, resolver);
      if (target?.reach !== 'file') continue;
      const successor = same ? { path, site: same } : mostAlike(path, addedSites.get(`${commit.index} ${site.id}`));
      const fragment = target.fragment ?? [];
      const id = keyId(target.entry.path, fragment);
      const next = successor && (await targetOf(successor, resolver));
      if (next && keyId(next.entry.path, next.fragment ?? []) === id) continue;
      getOrCreate(departures, id, () => []).push({ commit, fragment, successor });
    }
  }
  return (store, key) => [...key, ''].flatMap((_, length) => departures.get(keyId(store, key.slice(0, length))) ?? []);
}

/** The entry and key that a site's reference reads. No store is called. */
export async function targetOf(
  { path, site }: SiteInFile,
  resolver: Resolver,
): Promise<AuthorizedReference | undefined> {
  const requester = { trusted: true, folder: dirname(path) };
  return site.reference && authorizeNewest(resolver.stores, site.reference, requester).catch(ignoreOwnError);
}

function indexAddedSites(additions: readonly FileChange[], files: PastFiles): Map<string, SiteInFile[]> {
  const sites = new Map<string, SiteInFile[]>();
  for (const { commit, path, after } of additions) {
    for (const site of files.sitesIn(path, after).values()) {
      getOrCreate(sites, `${commit.index} ${site.id}`, () => []).push({ path, site });
    }
  }
  return sites;
}

/** Two overlays have sites with the same id. After a rename of both, the ends of their paths tell them apart. */
function mostAlike(oldPath: string, candidates: readonly SiteInFile[] = []): SiteInFile | undefined {
  const oldSteps = oldPath.split(sep).reverse();
  const likeness = ({ path }: SiteInFile): number =>
    path
      .split(sep)
      .reverse()
      .findIndex((step, index) => step !== oldSteps[index]);
  const [best, second] = candidates.toSorted((a, b) => likeness(b) - likeness(a));
  return best && second && likeness(best) === likeness(second) ? undefined : best;
}

function keyId(store: string, key: readonly string[]): string {
  return JSON.stringify([store, key]);
}
