import type { StoreContext } from '../stores/store.js';
import { slashedRelative } from '../system/paths.js';

/** An absolute path as the user would type it, from the working directory. */
export function shownPath(path: string, { cwd }: StoreContext): string {
  return slashedRelative(cwd, path);
}
