import type { SecretRefError } from '../../core/errors.js';
import type { Project } from '../../core/project.js';
import { pathBelow } from '../../core/project.js';
import type { Report } from '../../core/report.js';
import { usualStoreOf } from '../../core/side-store.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { groupBy } from '../../core/util/group-by.js';
import type { FileMention } from '../../manifest/mentions/file-mentions.js';
import type { Source } from '../../manifest/source.js';
import type { Reference } from '../../reference/reference.js';
import type { AuthorizedReference } from '../../resolver/authorizer.js';
import type { Resolver } from '../../resolver/resolver.js';

/** What a function may ask of the model of the project. Each answer is worked out on the first question. */
export interface ProjectView {
  /** The settings for the files of a folder. An absent folder is the working directory. */
  projectAt(folder: string | undefined): Project;
  /** The references of the trees that the sources lie in, and of the sources themselves. */
  usesAround(sources: readonly Source[], resolver: Resolver): Promise<Uses>;
  /** Those of the real paths that git ignores, or would ignore once they exist. Before a write, it throws if it cannot tell. */
  findIgnored(paths: readonly string[], options?: { readonly isForWrite?: boolean }): Promise<Set<string>>;
  /** Those of the real paths that exist in a git work tree, and not in its index. */
  findUntracked(paths: readonly string[]): Promise<Set<string>>;
  /** Reports what is wrong with the input's files and their stores, and shows only in git or in other files. */
  checkTree(request: TreeCheck): Promise<void>;
}

export interface TreeCheck {
  readonly sources: readonly Source[];
  /** The input's references to files, each with the real path of the file that it stands in. */
  readonly fileUses: readonly { readonly file: string; readonly target: AuthorizedReference }[];
  /** Whether stores may be opened. */
  readonly hasKeys: boolean;
  readonly resolver: Resolver;
  readonly report: Report;
}

/** Who reads which stored key. An entry is given by its newest version, and its spelling does not matter. */
export interface Uses {
  /** Whether there was a tree to search. A container has none, and only its input is then known. */
  readonly isOfTree: boolean;
  /** Why files or folders could not be searched. Each of them may refer to any key. */
  readonly unread: readonly SecretRefError[];
  /** The uses whose store was renamed along with their file, each with the store's new path. They count as its uses too. */
  readonly renamed: ReadonlyMap<ExactUse, string>;
  /** The uses of each entry. */
  entries(): (readonly ExactUse[])[];
  ofEntry(entry: AuthorizedReference): readonly ExactUse[];
  /** The uses that read this key, a part of it, or a map that it lies in. */
  ofKey(entry: AuthorizedReference, key: readonly string[]): readonly ExactUse[];
  /** The uses that might read the key, once a template or a nested reference has completed them. */
  mightReach(entry: AuthorizedReference, key: readonly string[]): readonly ReferenceUse[];
  /** The uses that read another file today, and would find two once this one exists. */
  confusedBy(newFile: string): readonly ExactUse[];
}

/** A place in a file that reads, or may read, a stored value. */
export interface ReferenceUse extends FileMention {
  readonly source: Source;
  readonly line: number;
  /** Nothing is deployed from it: it stands in a comment, a manual, a backup or a file that git ignores. */
  readonly isIncidental: boolean;
}

/** A use whose entry is known. The entry need not exist. */
export interface ExactUse extends ReferenceUse {
  readonly reference: Reference;
  /** The newest version of the entry. No policy has judged it. */
  readonly target: AuthorizedReference;
  readonly pin: string | undefined;
}

/** Gives a file and a line, such as `overlays/dev/db.yaml:7`. */
export function formatUse({ source, line }: ReferenceUse): string {
  return `${source.name}:${line}`;
}

/** The key patterns by which the project names secret values in a file. */
export function valueKeysOf({ realPath, folder }: Source, model: ProjectView): string[] {
  if (realPath === undefined) return [];
  const project = model.projectAt(folder);
  const path = pathBelow(project.root, realPath);
  return path === undefined ? [] : project.valueKeysOf(path);
}

/** Says why a use in `Uses.renamed` must be mended first. */
export function describeRename(newPath: string): string {
  return `the store was renamed to ${newPath}, and the reference still has its old path; run \`kubectl secretref move --relink --in-place\``;
}

/** Whether the project lists the file under `resolved`. */
export function isListedAsResolved({ realPath = '', folder }: Source, model: ProjectView): boolean {
  const project = model.projectAt(folder);
  return project.isResolved(pathBelow(project.root, realPath) ?? '');
}

const storesByUsualStore = new WeakMap<Uses, Map<string, AuthorizedReference[]>>();

/**
 * For each other store that `set --write-only` has split off with this one, the live uses that read the same key there.
 * A use of a whole map does not count for a numbered key such as `password~2`, or no name would be free of it.
 */
export function usesInSiblingStores(
  uses: Uses,
  { reach, entry }: AuthorizedReference,
  key: readonly string[],
): ExactUse[][] {
  if (reach !== 'file') return [];
  const families = getOrCreate(storesByUsualStore, uses, () => {
    const stores = uses.entries().flatMap(([first]) => (first?.target.reach === 'file' ? first.target : []));
    return groupBy(stores, (store) => usualStoreOf(store.entry.path));
  });
  const isNumbered = /~\d+$/.test(key.at(-1) ?? '');
  const counts = ({ isIncidental, target }: ExactUse): boolean =>
    !isIncidental && (!isNumbered || target.fragment?.length === key.length);
  return (families.get(usualStoreOf(entry.path)) ?? [])
    .filter((store) => store.entry.path !== entry.path)
    .map((store) => uses.ofKey(store, key).filter(counts));
}
