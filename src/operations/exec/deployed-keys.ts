import { statSync } from 'node:fs';
import { basename } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import type { FindingLocation } from '../../core/finding-location.js';
import { effectiveNamespace } from '../../core/secret-name.js';
import { containsSopsCiphertext } from '../../core/sops-ciphertext.js';
import { isNullLiteral, textOrBytes } from '../../core/value.js';
import { createHydrateStage } from '../../functions/hydrate/hydrate.js';
import { runStages, transformSources } from '../../functions/pipeline/run-stages.js';
import type { Stage, StageContext, StageServices } from '../../functions/pipeline/stage.js';
import { entryLocation } from '../../functions/secrets/secret-values.js';
import { storedKeyOf } from '../../functions/storing/stored-form.js';
import { readInput } from '../../hosts/read-input.js';
import { parseEnvFile } from '../../manifest/embedded/env-file.js';
import { envFileValues } from '../../manifest/embedded/generator-secrets.js';
import { entryContent } from '../../manifest/entry-content.js';
import { mayHoldSecret } from '../../manifest/parse-filters.js';
import { readResources } from '../../manifest/read.js';
import type { Resource } from '../../manifest/resource.js';
import { isSecret } from '../../manifest/resource.js';
import { secretEntries } from '../../manifest/secret.js';
import type { Source } from '../../manifest/source.js';
import { findReferences } from '../../reference/find.js';
import { resolveText } from '../../resolver/resolve-text.js';
import { flattenValue } from '../../yaml/json.js';
import { textAt } from '../../yaml/tree.js';
import type { OperationServices } from '../services.js';
import type { DocumentField } from '../sites/document-keys.js';
import { singleFieldsOf } from '../sites/document-keys.js';
import type { EncryptedDocument } from '../sites/encrypted-files.js';
import { encryptedDocumentsOf, isValuesFile, openDocument } from '../sites/encrypted-files.js';
import type { KeyHolder } from '../sites/find-key.js';
import { keyHoldersOf, mayHoldKeys } from '../sites/find-key.js';
import { readKey } from '../sites/read-key.js';
import { readKeyFile } from '../sites/read-key-file.js';

export interface KeysRequest {
  readonly filename?: string;
  readonly kustomize?: string;
  readonly namespace?: string;
  /** The keys that are not wanted. */
  readonly skip?: readonly string[];
}

interface Holder {
  readonly name?: string;
  readonly namespace?: string;
}

/** A key with the bytes that it has once it is deployed. */
export interface DeployedKey {
  readonly holder: Holder;
  readonly key: string;
  readonly value: string | Uint8Array;
  readonly location: FindingLocation;
  /** A patch replaces the value that its Secret has, and so does not contradict it. */
  readonly isPatch?: boolean;
}

/** Says whether the keys of a Secret, generator or document are wanted. Only those are opened. */
export type Selection = (holder: Holder) => boolean;

/** The keys of a file, or of the Secrets that hydrate gives for a build or a stream. */
export async function readDeployedKeys(
  request: KeysRequest,
  isSelected: Selection,
  services: OperationServices,
): Promise<DeployedKey[]> {
  const { filename, kustomize, namespace } = request;
  const named = filename === undefined ? undefined : statSync(filename, { throwIfNoEntry: false });
  // The manifests of a folder would leave out the keys that its kustomization makes.
  if (named?.isDirectory())
    throw new SecretRefError('usage', `${filename} is a directory; build it with -k, or name a file`);
  if (filename !== undefined && named?.isFile()) return readKeysOfFile(filename, request, isSelected, services);
  const io = { filename: filename === undefined ? [] : [filename], kustomize };
  const { input, model } = await readInput(
    io,
    { addsValues: true, isOutputForGit: false, namespace },
    true,
    services.report,
    services.model,
  );
  return readKeysOfSecrets(input.sources, isSelected, { ...services, model, namespace });
}

/** Hydrates the selected Secrets, and nothing else. */
async function readKeysOfSecrets(
  sources: readonly Source[],
  isSelected: Selection,
  services: StageServices,
): Promise<DeployedKey[]> {
  const isWanted = (resource: Resource): boolean => isSecret(resource) && isSelected(resource);
  const hydrate = createHydrateStage({ rehash: false });
  const stage: Stage = {
    parseFilter: mayHoldSecret,
    run: (context) => hydrate.run({ ...context, resources: context.resources.filter(isWanted) }),
  };
  const hydrated = await transformSources(stage, sources, services);
  return hydrated
    .flatMap((source) => readResources(source, mayHoldSecret).resources.filter(isWanted))
    .flatMap((resource) =>
      secretEntries(resource).flatMap((entry) => {
        // The lines of the hydrated text are not those of the file.
        const location = { source: resource.source, path: [entry.key] };
        const content = entry.shadowed
          ? undefined
          : services.report.attempt(location, () => entryContent(resource, entry));
        return content ? [{ holder: resource, key: entry.key, value: content.value, location }] : [];
      }),
    );
}

/** A file's Secrets, generators and patches. One that has none gives its references and encrypted values, named by their paths. */
async function readKeysOfFile(
  file: string,
  { namespace, skip = [] }: KeysRequest,
  isSelected: Selection,
  services: OperationServices,
): Promise<DeployedKey[]> {
  const selector = { file, key: '', namespace };
  const { input, surroundingFiles, model } = await readKeyFile(selector, services.report, services.model);
  const manifests = input.sources.slice(0, 1).filter(({ rawEncoding }) => !rawEncoding);
  const keys = await readKeysOfSecrets(manifests, isSelected, { ...services, model, namespace });
  for (const valueKeys of [[], ['**']]) {
    const takesValues = valueKeys.length > 0;
    if (services.report.failed || (takesValues && keys.length > 0)) break;
    const stage: Stage = {
      parseFilter: mayHoldKeys,
      async run(context) {
        const isWanted = (holder: Holder, key: string): boolean => isSelected(holder) && !skip.includes(key);
        keys.push(...(await readEmbeddedKeys(context, takesValues, isWanted)));
        for (const document of await encryptedDocumentsOf(context, selector)) {
          const isValues = document.wholeKey === undefined && document.sops.format !== 'dotenv';
          if (isValues === takesValues && isSelected(document))
            keys.push(...(await readEncryptedKeys(context, document)));
        }
        return undefined;
      },
    };
    const around = { model, namespace, surroundingFiles: surroundingFiles && { ...surroundingFiles, valueKeys } };
    await runStages(stage, input.sources, { ...services, ...around });
  }
  return keys;
}

async function readEmbeddedKeys(
  context: StageContext,
  takesValues: boolean,
  isWanted: (holder: Holder, key: string) => boolean,
): Promise<DeployedKey[]> {
  const holders = keyHoldersOf(context).filter(({ embedded }) =>
    takesValues ? embedded?.role === 'values' : embedded?.role === 'generator' || embedded?.role === 'patch',
  );
  const reading = [...holders, ...(takesValues ? loneEnvFileOf(context) : [])].flatMap(({ resource, embedded }) =>
    secretEntries(resource).map(async (entry): Promise<DeployedKey[]> => {
      const key = embedded?.role === 'values' ? storedKeyOf(embedded, entry) : entry.key;
      const isSecretValue = embedded?.role !== 'values' || findReferences(textAt(entry.pair.value) ?? '').length > 0;
      if (!isSecretValue || !isWanted(resource, key)) return [];
      const value = await readKey(context, { resource, embedded, entry });
      const location = entryLocation(resource, entry);
      return value === undefined
        ? []
        : [{ holder: resource, key, value, location, isPatch: embedded?.role === 'patch' }];
    }),
  );
  return (await Promise.all(reading)).flat();
}

/** A plain env file that no generator names is read as a generator would read it, which keeps any quotes. */
function loneEnvFileOf({ sources: [host], addStandIn, report }: StageContext): KeyHolder[] {
  if (host?.textKind !== 'env' || containsSopsCiphertext(host.text) || !addStandIn) return [];
  const embedded = { role: 'generator', name: 'env', host, file: host.realPath, values: envFileValues(host) } as const;
  for (const { offset } of embedded.values.filter(({ text }) => /^["'`]|\s#/.test(text))) {
    const message = 'a quote or comment would be part of this value, as it is for kustomize; write only KEY=VALUE';
    report.error('invalid-value', message, { source: host, offset });
  }
  return [{ resource: addStandIn(embedded), embedded }];
}

async function readEncryptedKeys(context: StageContext, document: EncryptedDocument): Promise<DeployedKey[]> {
  const { source, sops, wholeKey } = document;
  const open = await openDocument(context, document);
  const keyOf = (key: string, value: string | Uint8Array): DeployedKey => {
    return { holder: document, key, value, location: { source, path: [key] } };
  };
  if (wholeKey !== undefined || sops.format === 'binary')
    return [keyOf(wholeKey ?? basename(source.name), textOrBytes(open.plain()))];
  if (sops.format === 'dotenv') return parseEnvFile(open.plain().toString()).map(({ key, value }) => keyOf(key, value));
  const requester = { namespace: effectiveNamespace(undefined, context.namespace), folder: source.folder };
  const isSecretValue = ({ path, value }: DocumentField): boolean =>
    !open.isInClear(path) || (typeof value === 'string' && findReferences(value).length > 0);
  return Promise.all(
    singleFieldsOf(open.values)
      .filter(isSecretValue)
      .map(async ({ name, value }) => {
        const content = isNullLiteral(value) ? '' : flattenValue(value);
        const isResolved = typeof content === 'string' && isValuesFile(document);
        return keyOf(name, isResolved ? await resolveText(context.resolver, content, requester) : content);
      }),
  );
}
