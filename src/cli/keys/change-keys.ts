import { basename } from 'node:path';
import { formatFieldPath } from '../../core/field-path.js';
import { replaceControlCharacters } from '../../core/finding.js';
import { addKey, type KeyChangeRequest, removeKey, syncKeys } from '../../operations/keys/change-keys.js';
import { fromWorkingDirectory } from '../../operations/keys/read-tree.js';
import { formatReference } from '../../reference/format.js';
import { quoteForShell, type ValueName } from '../../sops/index.js';
import type { Workspace } from '../../system/workspace.js';
import { requireConsent } from '../io/confirm.js';
import { runOperation } from '../run-and-report.js';
import type { KeysChangeOptions } from './options.js';

type KeysAction = { readonly verb: 'add' | 'remove'; readonly key: string } | { readonly verb: 'sync' };

/** Runs the change, and prints the arguments of `set` for each value that someone who is now out can still read. */
export function changeKeys(action: KeysAction, options: KeysChangeOptions): Promise<number> {
  const request: KeyChangeRequest = {
    paths: options.filename ?? [],
    dryRun: options.dryRun,
    requireConsent: options.yes ? async () => {} : requireConsent,
  };
  return runOperation(options, [], async (services) => {
    const files =
      action.verb === 'sync'
        ? await syncKeys(request, services)
        : await (action.verb === 'add' ? addKey : removeKey)(action.key, request, services);
    const lines = files.flatMap(({ path, valuesToRotate }) =>
      valuesToRotate.map((value) =>
        argumentsOfSet(path, value, services.resolver.stores.workspace).map(quoteForShell).join(' '),
      ),
    );
    if (lines.length > 0) {
      services.report.info(
        'a key that is out still opens the old files in git; run `kubectl secretref set` with each of these lines:',
      );
    }
    return [...new Set(lines)].map((line) => `${replaceControlCharacters(line)}\n`).join('');
  });
}

function argumentsOfSet(realPath: string, { kind, resource, path }: ValueName, workspace: Workspace): string[] {
  const file = fromWorkingDirectory(realPath);
  if (kind === 'store') {
    const store = workspace.pathFromRoot(realPath) ?? file;
    return [`ref+${formatReference({ scheme: 'sops', path: store, params: new Map(), fragment: path.map(String) })}`];
  }
  const words = ['-f', file.startsWith('-') ? `./${file}` : file];
  if (resource) words.push('--name', resource.name);
  if (resource?.namespace) words.push('--namespace', resource.namespace);
  // A generator takes the name of a file for its key, unless it is given another.
  const key = kind === 'whole-file' ? basename(file) : formatFieldPath(kind === 'secret' ? path.slice(1) : path);
  return [...words, ...(key.startsWith('-') ? ['--'] : []), key];
}
