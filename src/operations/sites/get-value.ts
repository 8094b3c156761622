import { dirname } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { effectiveNamespace } from '../../core/secret-name.js';
import { runStages } from '../../functions/pipeline/run-stages.js';
import type { Stage, StageContext, StageServices } from '../../functions/pipeline/stage.js';
import { entryLocation } from '../../functions/secrets/secret-values.js';
import type { Source } from '../../manifest/source.js';
import { reportingTo, resolveText } from '../../resolver/resolve-text.js';
import type { Resolver } from '../../resolver/resolver.js';
import { flattenValue } from '../../yaml/json.js';
import type { OperationServices } from '../services.js';
import { encryptedDocumentsOf, isValuesFile } from './encrypted-files.js';
import { findEncryptedKey } from './encrypted-key.js';
import { findKey, mayHoldKeys, missingKeyError, valueKeysFor } from './find-key.js';
import type { KeySelector } from './key-selector.js';
import { findObjectKey } from './object-keys.js';
import { decodeEntryText, readKey } from './read-key.js';
import { readKeyFile } from './read-key-file.js';

type Content = string | Uint8Array;

/**
 * The bytes that one key of a file has once it is deployed, or a text with its references resolved. With a revision it
 * is what that commit would deploy. It is undefined after a reported failure.
 */
export async function getValue(
  wanted: KeySelector | string,
  revision: string | undefined,
  services: OperationServices,
): Promise<Content | undefined> {
  const { report, model } = services;
  const resolveTyped = (text: string, resolver: Resolver): Promise<Content> =>
    resolveText(resolver, text, { ...reportingTo(report), trusted: true });
  if (revision === undefined) {
    if (typeof wanted === 'string') return resolveTyped(wanted, services.resolver);
    const { input, ...aroundInput } = await readKeyFile(wanted, report, model);
    return getKey(wanted, input.sources, { ...services, ...aroundInput });
  }

  const [{ withVersions, Snapshot }, { toStageInput, withNamedFiles }, { listCommit, resolveCommit }] =
    await Promise.all([
      import('../../project/past/snapshot.js'),
      import('../../project/past/stage-input.js'),
      import('../../project/git/revisions.js'),
    ]);
  return withVersions(typeof wanted === 'string' ? undefined : dirname(wanted.file), services, async (versions) => {
    const blobs = await listCommit(await resolveCommit(revision, versions.workTree), versions.workTree);
    const snapshot = new Snapshot(versions, (path) => blobs.get(path));
    const { resolver } = snapshot;
    if (typeof wanted === 'string') return resolveTyped(wanted, resolver);

    const file = snapshot.workspace.resolveBeside(wanted.file);
    const source = await snapshot.sourceOf(file);
    if (!source)
      throw new SecretRefError(
        'not-found',
        `${revision} has no file ${wanted.file}; if it was renamed, give the name that it had then`,
      );
    const { sources, surroundingFiles } = await withNamedFiles(
      toStageInput(source, await snapshot.kustomizationsNaming(file), snapshot, valueKeysFor(wanted.key)),
      snapshot,
    );
    return getKey(wanted, sources, { report, model, resolver, surroundingFiles, namespace: wanted.namespace });
  });
}

async function getKey(
  selector: KeySelector,
  sources: readonly Source[],
  services: StageServices,
): Promise<Content | undefined> {
  let found: Content | undefined;
  const stage: Stage = {
    parseFilter: mayHoldKeys,
    async run(context) {
      if (!context.report.failed) found = await readAnyKey(context, selector);
      return undefined;
    },
  };
  await runStages(stage, sources, services);
  return found;
}

/** The key may be written in the file, stand in an encrypted document, or come in with a map. */
async function readAnyKey(context: StageContext, selector: KeySelector): Promise<Content | undefined> {
  const { report, resolver } = context;
  const written = findKey(context, selector);
  const encrypted = written ? undefined : await findEncryptedKey(context, selector);
  if (encrypted?.value !== undefined) {
    const { value, document } = encrypted;
    if (typeof value !== 'string' || !isValuesFile(document)) return value;
    const namespace = effectiveNamespace(undefined, selector.namespace);
    return resolveText(resolver, value, { namespace, folder: document.source.folder });
  }

  const brought = await findObjectKey(context, selector, written);
  if (report.failed) return undefined;
  if (brought)
    return decodeEntryText({ field: brought.standsForBase64 ? 'data' : 'stringData' }, flattenValue(brought.value));
  if (!written) throw missingKeyError(context, selector, await encryptedDocumentsOf(context, selector));
  const location = entryLocation(written.resource, written.entry);
  return readKey(context, written).catch((error: unknown) => void report.addCaught(error, location));
}
