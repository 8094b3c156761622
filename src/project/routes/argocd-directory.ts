import { SecretRefError } from '../../core/errors.js';

/** Argo CD passes over a file that has this text in it. */
export const SKIP_MARK = '+argocd:skip-file-rendering';

export interface DirectoryFilter {
  readonly include?: string;
  readonly exclude?: string;
  readonly disableExtensionFilter?: boolean;
}

/**
 * Whether Argo CD takes a file of a source that is a plain folder, by its path from there. The plugin renders by it, and
 * `check` judges by it. It throws for a malformed glob.
 */
export function createDirectoryTest({
  include,
  exclude,
  disableExtensionFilter,
}: DirectoryFilter): (path: string) => boolean {
  const [included, excluded] = [include, exclude].map((glob) => (glob ? compileArgoGlob(glob) : undefined));
  return (path) =>
    (disableExtensionFilter || /\.(?:yaml|yml|json|jsonnet)$/.test(path)) &&
    !excluded?.test(path) &&
    included?.test(path) !== false;
}

/** In Argo CD's `include` and `exclude`, unlike other globs, a wildcard matches a slash too. */
function compileArgoGlob(glob: string): RegExp {
  let depth = 0;
  const source = glob.replace(/\*+|\[!?[^\]]+\]|\\?./gs, (token) => {
    if (token.startsWith('*')) return '.*';
    if (token === '?') return '.';
    if (/^\[./s.test(token)) return token.replace(/^\[\^/, '[\\^').replace(/^\[!/, '[^');
    if (token === '{') depth++;
    else if (depth === 0 || (token !== ',' && token !== '}')) return token.slice(-1).replace(/\W/, '\\$&');
    else if (token === '}') depth--;
    return { '{': '(?:', ',': '|', '}': ')' }[token];
  });
  try {
    return new RegExp(`^${source}$`, 's');
  } catch {
    throw new SecretRefError('invalid-input', `the glob ${glob} in the parameter "directory" is malformed`);
  }
}
