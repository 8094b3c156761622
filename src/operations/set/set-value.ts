import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { describeIgnoredStore } from '../../core/project.js';
import { formatNames } from '../../core/util/format-names.js';
import type { Value } from '../../core/value.js';
import { type ExactUse, formatUse } from '../../functions/pipeline/project-view.js';
import { writeToStores } from '../../functions/storing/store-values.js';
import { type PreparedInput, prepareInput } from '../../hosts/prepare-input.js';
import { MANIFEST_EXTENSION } from '../../manifest/file-names.js';
import { isKustomizationFile } from '../../manifest/kustomization/kustomization.js';
import type { Source } from '../../manifest/source.js';
import type { InputSource } from '../../project/input.js';
import type { EncryptedUses } from '../../project/sops-files.js';
import type { Reference } from '../../reference/reference.js';
import { reportingTo } from '../../resolver/resolve-text.js';
import { realPath } from '../../system/paths.js';
import { toJson } from '../../yaml/json.js';
import { toYaml } from '../../yaml/write.js';
import { editFilesWithRetry, type FileEdits, requireUnlinked } from '../edit-files.js';
import type { OperationServices } from '../services.js';
import type { KeySelector } from '../sites/find-key.js';
import { keyEditingBehaviour, readKeyFile } from '../sites/read-key-file.js';
import type { ReplacedValue } from './reference-slot.js';
import {
  describeStored,
  findReferenceSlot,
  hasType,
  isReadByHelm,
  rotationOf,
  storedTextFor,
} from './reference-slot.js';
import type { SetRequest, SetRun } from './request.js';
import { noteReplaced } from './request.js';
import { createSetStage } from './set-key.js';

const SECRET_NAME = /^(?=.{1,253}$)[a-z0-9](?:[a-z0-9.-]*[a-z0-9])?$/;
const NAMESPACE_NAME = /^(?=.{1,63}$)[a-z0-9](?:[a-z0-9-]*[a-z0-9])?$/;

/** With `quiet` no warning is shown, so the search for copies of the old value is saved. */
type SetSettings = Omit<SetRequest, keyof KeySelector | 'run' | 'readValue' | 'findEncryptedUses'> & {
  readonly quiet?: boolean;
};

/** A key of a file, and the way to its new value. */
export type KeyToSet = KeySelector & Pick<SetRequest, 'readValue'>;

/** Gives new values to keys of one file: to all of them, or to none. */
export function setKeys(keys: readonly KeyToSet[], settings: SetSettings, services: OperationServices): Promise<void> {
  return runSet(settings, services, async (run, edits) => {
    const { report, model } = services;
    const [first] = keys;
    if (!first) return undefined;
    if (!settings.shared) await requireUnlinked(first.file, services);
    const names = keys.map(({ key }) => key);
    const prepared = existsSync(first.file)
      ? await readKeyFile(first, report, model, names)
      : await prepareNewFile(first, edits);
    let hidden: Promise<EncryptedUses> | undefined;
    const findEncryptedUses = () => (hidden ??= findUsesInEncryptedValues(prepared, services));
    const requests = keys.map((key) => ({ ...settings, ...key, run, findEncryptedUses }));
    if (report.failed || !(await edits.run(createSetStage(requests), prepared))) return undefined;
    const { added } = run;
    if (added.length > 0)
      report.info(`${formatNames(added)} ${added.length > 1 ? 'are new keys' : 'is a new key'} in ${first.file}`);
    edits.relink(run.relinks);
    return prepared.input.sources;
  });
}

/** Gives a new value to the stored key that a reference names. */
export function setReference(
  reference: Reference,
  settings: SetSettings & Pick<SetRequest, 'readValue'>,
  services: OperationServices,
): Promise<void> {
  return runSet(settings, services, (run, edits) => setByReference(reference, { ...settings, run }, edits));
}

/** `change` gives the sources that it has worked on, or undefined after a reported failure. */
async function runSet(
  { dryRun, quiet }: SetSettings,
  services: OperationServices,
  change: (run: SetRun, edits: FileEdits) => Promise<readonly Source[] | undefined>,
): Promise<void> {
  // A later round finds the new value stored already, so only the first may see the old one.
  const replaced: ReplacedValue[] = [];
  let sources: readonly Source[] | undefined;
  await editFilesWithRetry(services, dryRun, async (edits) => {
    const sideStoreId = randomBytes(4).toString('hex');
    sources = await change({ sideStoreId, relinks: [], added: [], replaced }, edits);
    return sources !== undefined && edits.movePins(sources);
  });
  if (!sources || services.report.failed || dryRun || quiet || replaced.length === 0) return;
  await (await import('./old-value.js')).warnOfOldValues(replaced, sources, services);
}

/** Nothing resolves a reference in the encrypted file of a kustomization, so those do not count. */
async function findUsesInEncryptedValues(
  { input, surroundingFiles }: PreparedInput,
  { model, resolver }: OperationServices,
): Promise<EncryptedUses> {
  const { findEncryptedUses, findEncryptedValuesFiles } = await import('../../project/sops-files.js');
  const survey = await model.survey({ roots: [model.treeOf(input.sources[0]?.folder) ?? []].flat() }, resolver);
  const files = await findEncryptedValuesFiles(model, survey, resolver);
  return findEncryptedUses(
    files.filter(({ path }) => !surroundingFiles?.routes.buildsOf(path).length),
    resolver,
  );
}

function prepareNewFile(selector: KeySelector, edits: FileEdits): Promise<PreparedInput> {
  const { model, report } = edits.services;
  const source = newSecretFile(selector);
  edits.create(source);
  const input = { sources: [source], others: [], folders: [dirname(selector.file)] };
  return prepareInput(input, keyEditingBehaviour(selector), { model, sink: 'in-place' }, report);
}

async function setByReference(
  reference: Reference,
  settings: Omit<SetRequest, keyof KeySelector | 'findEncryptedUses'>,
  edits: FileEdits,
): Promise<Source[] | undefined> {
  const { resolver, report, model } = edits.services;
  const place = await findReferenceSlot(resolver, reference, { ...reportingTo(report), trusted: true });
  if (report.failed) return undefined;
  if (typeof place === 'string') throw new SecretRefError('invalid-reference', place);
  const { destination, slot } = place;
  const { reach, entry, modifiers } = destination.target;
  if (reach === 'file' && (await model.findIgnored([entry.path], { isForWrite: true })).size > 0) {
    throw new SecretRefError('refused', describeIgnoredStore(reference.path));
  }

  // The command line stands for a manifest in the working directory.
  const sources = [{ name: '<reference>', text: '' }];
  const uses = await model.usesAround(sources, resolver);
  const readers = uses.ofKey(destination.target, slot).filter(({ isIncidental }) => !isIncidental);
  const content = await settings.readValue();
  const text = storedTextFor(content, modifiers);
  if (text === undefined) {
    throw new SecretRefError(
      'invalid-value',
      'the value does not fit the reference: one that is not UTF-8 text needs decode=base64, and decode=number or boolean needs that type',
    );
  }
  requireFitFor(readers, text);

  const site = { label: 'the reference', file: undefined, isLayer: false };
  const placement = {
    ...rotationOf(place, text, settings, (replaced) => noteReplaced(settings, replaced)),
    site,
    location: {},
    usersOf: () => [],
  };
  const job = { placements: [placement], dryRun: settings.dryRun, describeRefusal: () => 'the key cannot be replaced' };
  const placed = (await writeToStores(edits.services, uses, job))?.placed.get(placement);
  if (!placed) return undefined;
  report.info(describeStored(destination, placed, settings.dryRun));
  if (readers.length > 0) report.info(`the value is used in: ${formatNames([...new Set(readers.map(formatUse))])}`);
  if (!uses.isOfTree && placed.version !== undefined) {
    report.info('pinned references keep the old value until `pin --update` moves them');
  }
  return sources;
}

/** A site that reads the key as a number would get 83 for `0123`, and could not be deployed at all with a word. */
function requireFitFor(readers: readonly ExactUse[], text: string): void {
  const unfit = readers.filter(
    ({ resource, target: { modifiers } }) =>
      (modifiers.decode === 'number' || modifiers.decode === 'boolean') &&
      !hasType(text, modifiers.decode, isReadByHelm(resource)),
  );
  if (unfit.length === 0) return;
  throw new SecretRefError(
    'invalid-value',
    `${formatNames(unfit.map(formatUse))} reads this key as a number or boolean, and would not get the value as it is; use set -f FILE KEY`,
  );
}

/** A Secret without keys, for a file that does not exist yet. */
function newSecretFile({ file, name, namespace }: KeySelector): InputSource {
  if (name === undefined) {
    throw new SecretRefError('not-found', `there is no file ${file}; to make it, name its Secret with --name`);
  }
  if (!MANIFEST_EXTENSION.test(file) || isKustomizationFile(file)) {
    throw new SecretRefError('usage', `there is no file ${file}, and a new one must be a .yaml or .json manifest`);
  }
  if (!SECRET_NAME.test(name) || !NAMESPACE_NAME.test(namespace ?? 'default')) {
    throw new SecretRefError(
      'usage',
      'Kubernetes takes only lower-case letters, digits and dashes in a name or namespace',
    );
  }

  const metadata = new Map<string, Value>([['name', name]]);
  if (namespace !== undefined) metadata.set('namespace', namespace);
  const secret = new Map<string, Value>([
    ['apiVersion', 'v1'],
    ['kind', 'Secret'],
    ['metadata', metadata],
  ]);
  const text = file.toLowerCase().endsWith('.json') ? `${toJson(secret, '  ')}\n` : toYaml(secret);
  return { name: file, path: file, realPath: realPath(resolve(file)), folder: dirname(file), text, encoding: 'utf-8' };
}
