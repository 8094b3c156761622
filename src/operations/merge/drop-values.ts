import { dirname } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { findStrandedIn } from '../../project/check-tree.js';
import { copyMaps } from '../../resolver/entry-document.js';
import { deleteSlot } from '../../resolver/slots.js';
import {
  fileRevision,
  openSopsFile,
  renderStore,
  replaceUnchangedFiles,
  valuesOfStore,
  withFileNameInErrors,
} from '../../sops/index.js';
import { slashedRelative } from '../../system/paths.js';
import { readRegularFile } from '../../system/read-file.js';
import type { OperationServices } from '../services.js';

export interface DropRequest {
  /** Each is FILE#/KEY, as `check` prints it. */
  readonly names: readonly string[];
  readonly dryRun?: boolean;
}

/** Removes values that a move left behind, which `prune` keeps because they are newer than what is deployed. */
export async function dropStrandedValues({ names, dryRun }: DropRequest, services: OperationServices): Promise<void> {
  const { model, resolver, report } = services;
  const { workspace } = model;
  const keysByStore = new Map<string, (readonly string[])[]>();
  const isNamed = (name: string, store: string, key: readonly string[]): boolean =>
    name.endsWith(`#/${key.join('/')}`) && workspace.resolveBeside(name.slice(0, -key.join('/').length - 2)) === store;
  const roots = new Set(names.map((name) => workspace.rootOf(dirname(name.split('#/', 1)[0] ?? ''))));
  // Without keys it also finds a value that was already copied to a store in which git sees no change.
  const stranded = [
    ...(await findStrandedIn(roots, model, resolver, false)),
    ...(await findStrandedIn(roots, model, resolver, true)),
  ];
  for (const name of names) {
    const found = stranded.find(({ store, key }) => isNamed(name, store, key));
    if (found) getOrCreate(keysByStore, found.store, () => []).push(found.key);
    else report.error('not-found', `${name} is no value that a move left behind; \`prune\` removes other unused keys`);
  }
  if (report.failed) return;

  const replacements = [...keysByStore].map(([path, keys]) =>
    withFileNameInErrors(slashedRelative(workspace.cwd, path), async () => {
      const access = { context: resolver.stores.context, file: path };
      const before = readRegularFile(path) ?? Buffer.alloc(0);
      const existing = await openSopsFile(before, 'yaml', access);
      const values = copyMaps(valuesOfStore(existing));
      for (const key of keys) deleteSlot(values, key);
      const change = { existing, format: existing.layout.format, values, encryption: { recipients: [] } };
      const isEmptied = values.size === 0 && existing.documents.length === 1;
      return {
        path,
        revision: fileRevision(before),
        content: isEmptied ? undefined : await renderStore(change, access),
      };
    }),
  );
  const prepared = await Promise.all(replacements);
  if (!dryRun && !(await replaceUnchangedFiles(prepared))) {
    throw new SecretRefError('conflict', 'another run has changed the store meanwhile; run again');
  }
  for (const name of names) report.info(`${dryRun ? 'would remove' : 'removed'} ${name}`);
}
