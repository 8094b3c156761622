// To build a git dependency, npm runs `npm install` in a temporary clone. Under `npm install -g` that inherits the
// flag and links the clone into the global folder. npm would then unpack the package through the link, and delete it
// with the clone.
import { existsSync, lstatSync, mkdirSync, realpathSync, unlinkSync } from 'node:fs';
import { basename, join } from 'node:path';
import { name } from '../../package.json';
import { ROOT } from '../build/bundle.js';

const prefix = process.env.npm_config_global_prefix;
// A link to any other folder is the user's own, from `npm link` or `npm install -g .`.
if (prefix && basename(ROOT).startsWith('git-clone')) {
  const installed = join(prefix, process.platform === 'win32' ? '' : 'lib', 'node_modules', name);
  if (
    existsSync(installed) &&
    lstatSync(installed).isSymbolicLink() &&
    realpathSync(installed) === realpathSync(ROOT)
  ) {
    unlinkSync(installed);
    mkdirSync(installed);
  }
}
