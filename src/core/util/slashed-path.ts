import { relative, sep } from 'node:path';

/** The way from a folder to a path, with forward slashes on every system, as references and globs write it. */
export function slashedRelative(folder: string, path: string): string {
  const isBelow = path.length > folder.length && path[folder.length] === sep && path.startsWith(folder);
  return withSlashes(isBelow ? path.slice(folder.length + 1) : relative(folder, path));
}

export function withSlashes(path: string): string {
  return sep === '/' ? path : path.replaceAll(sep, '/');
}
