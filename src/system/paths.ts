import { readlinkSync, realpathSync } from 'node:fs';
import { basename, dirname, join, resolve, sep } from 'node:path';

export { slashedRelative, withSlashes } from '../core/util/slashed-path.js';

const MAX_LINKS = 40;

/** Whether `path` is the folder or lies under it. Both must be absolute. */
export function isWithin(folder: string, path: string): boolean {
  return path === folder || path.startsWith(folder.endsWith(sep) ? folder : folder + sep);
}

/** Like `join` for a real folder and one name, which need no normalizing. */
export function pathIn(folder: string, name: string): string {
  return folder.endsWith(sep) ? folder + name : folder + sep + name;
}

/** Follows symbolic links as far as they lead. Dangling ones count too, since a write would follow them. */
export function realPath(path: string, linksFollowed = 0): string {
  try {
    return realpathSync.native(path);
  } catch {
    if (dirname(path) === path) return path;
    const folder = realPath(dirname(path), linksFollowed);
    const inRealFolder = join(folder, basename(path));
    const target = linksFollowed < MAX_LINKS ? readLinkIfAny(inRealFolder) : undefined;
    return target === undefined ? inRealFolder : realPath(resolve(folder, target), linksFollowed + 1);
  }
}

function readLinkIfAny(path: string): string | undefined {
  try {
    return readlinkSync(path);
  } catch {
    return undefined;
  }
}

/** Whether the path, or a folder that it lies in, is among these. */
export function isAtOrUnder(places: ReadonlySet<string>, path: string): boolean {
  if (places.size === 0) return false;
  for (let each = path; each !== dirname(each); each = dirname(each)) if (places.has(each)) return true;
  return false;
}
