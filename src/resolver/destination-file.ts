import { existsSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { SecretRefError } from '../core/errors.js';
import { vanishesWithContainer } from '../system/container.js';
import { isWithin } from '../system/paths.js';
import type { Workspace } from '../system/workspace.js';
import { ambiguousFileError } from './authorizer.js';

/** The path for references to a store that is a file, spelled so that hydrate will find this very file. */
export function storePathForReferences(
  workspace: Workspace,
  file: string,
  typed: string,
  manifestFolder?: string,
): string {
  if (vanishesWithContainer(file)) {
    throw new SecretRefError(
      'refused',
      `${file} would vanish with this container, and the values with it; mount a writable folder for it, or use a remote store or --encrypt`,
    );
  }
  const spellings = [workspace.pathFromRoot(file, manifestFolder), workspace.pathFromRoot(file), typed];
  const leadsToFile = (spelling: string): boolean => workspace.findCandidates(spelling, manifestFolder).includes(file);
  const [fromOwnRoot, ...fromCaller] = spellings;
  const path =
    fromOwnRoot ?? fromCaller.find((each) => each !== undefined && !isAbsolute(each) && leadsToFile(each)) ?? file;
  const others = workspace.findCandidates(path, manifestFolder).filter((other) => other !== file && existsSync(other));
  // A manifest in another repository finds its own store first, as soon as that exists.
  const ownRoot = workspace.rootOf(manifestFolder);
  const isOwnStoreFirst = fromOwnRoot !== undefined && ownRoot !== workspace.root;
  const rivals = isOwnStoreFirst ? others.filter((other) => isWithin(ownRoot, other)) : others;
  if (rivals.length > 0) throw ambiguousFileError([file, ...rivals]);
  return path;
}
