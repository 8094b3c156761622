import { SecretRefError } from '../../core/errors.js';
import type { FieldPath } from '../../core/field-path.js';
import { containsSopsCiphertext } from '../../core/sops-ciphertext.js';
import type { Stage, StageContext } from '../../functions/pipeline/stage.js';
import { lineStart, nextLine } from '../../manifest/edit/lines.js';
import { removeField } from '../../manifest/embedded/edit-field.js';
import type { EmbeddedSecret } from '../../manifest/embedded/embedded-secret.js';
import { parseEnvFile } from '../../manifest/embedded/env-file.js';
import { EmbeddedEdits } from '../../manifest/embedded/write-back.js';
import { outermostResource, type ResourceScalar } from '../../manifest/kustomization/nested-yaml.js';
import { leavesOf } from '../../manifest/leaves.js';
import { isSopsEncrypted } from '../../manifest/resource.js';
import { parseYaml } from '../../yaml/parse.js';
import { editFilesWithRetry, requireUnlinked } from '../edit-files.js';
import type { OperationServices } from '../services.js';
import { generatorsOf, requireOwnGeneratorFile } from '../sites/add-key.js';
import { findField, requireRemovable } from '../sites/document-keys.js';
import { changeField, encryptedDocumentsOf, openDocument } from '../sites/encrypted-files.js';
import { findEncryptedKey } from '../sites/encrypted-key.js';
import {
  type FoundKey,
  findKey,
  type KeySelector,
  mayHoldKeys,
  missingKeyError,
  plainDocumentsOf,
  requireInNamedFiles,
  requireOneName,
} from '../sites/find-key.js';
import { findObjectKey, WRITE_OUT_MAP } from '../sites/object-keys.js';
import { readKeyFile } from '../sites/read-key-file.js';
import type { FoundPart } from '../sites/text-parts.js';
import { spanToRemove } from '../sites/text-parts.js';

export interface UnsetRequest extends KeySelector {
  /** The file may be one that several paths lead to. */
  readonly shared?: boolean;
  readonly dryRun?: boolean;
}

/** Takes a key out of its file. It touches no store, so `prune` decides about the value that the key referred to. */
export function unsetKey(request: UnsetRequest, services: OperationServices): Promise<void> {
  return editFilesWithRetry(services, request.dryRun, async (edits) => {
    if (!request.shared) await requireUnlinked(request.file, services);
    const prepared = await readKeyFile(request, services.report, services.model);
    return !services.report.failed && edits.run(createUnsetStage(request), prepared);
  });
}

/** A Secret may have a key in several places, as in `data` and a patch. Each stage takes out one, until none is left. */
function createUnsetStage(selector: KeySelector, isFirst = true): Stage {
  return {
    parseFilter: mayHoldKeys,
    async run(context) {
      if (context.report.failed) return undefined;
      requireOwnGeneratorFile(context, selector, { onlyEnvFiles: true });
      if (await removeFromSecret(context, selector)) return createUnsetStage(selector, false);
      if (!isFirst) return undefined;
      // The next item takes the index of one that is removed, so the stage after this only proves that the file parses.
      if (await removeFromDocument(context, selector)) return { parseFilter: () => true, run: async () => undefined };
      if (await findObjectKey(context, selector)) {
        throw new SecretRefError('refused', `${selector.key} comes from an object reference; first ${WRITE_OUT_MAP}`);
      }
      if (await finishDeletionByHand(context, selector)) return undefined;
      throw missingKeyError(context, selector, await encryptedDocumentsOf(context, selector));
    },
  };
}

/** Removes one place where a Secret, a patch or a generator has the key, and tells whether there was one. */
async function removeFromSecret(context: StageContext, selector: KeySelector): Promise<boolean> {
  if (removeGeneratorFile(context, selector)) return true;
  const found = findKey(context, selector);
  if (found?.part) {
    removePart(context, found.part, selector);
    return true;
  }
  if (!found || found.embedded?.role === 'values') {
    const envFiles = (await encryptedDocumentsOf(context, selector)).filter(({ sops }) => sops.format === 'dotenv');
    const key = envFiles.length > 0 ? await findEncryptedKey(context, selector) : undefined;
    await key?.remove();
    return key !== undefined;
  }
  const { resource, embedded, entry } = found;
  if (embedded?.generatorUses && containsSopsCiphertext(embedded.host.text)) {
    // The MAC covers a plain line that the file's rule allows. With one that was added by hand, the file does not open.
    const key = await findEncryptedKey(context, selector).catch((error: unknown) => {
      if (!(error instanceof SecretRefError) || error.code !== 'invalid-input') throw error;
    });
    await key?.remove();
    if (key) return true;
  }
  if (embedded) removeEmbeddedValue(context, embedded, entry.key);
  else if (isSopsEncrypted(resource)) await removeFromEncryptedSecret(context, found);
  else context.addEdits(resource.source, removeField(resource, [entry.field, entry.key]));
  return true;
}

/** The key of a whole file is its item under `files`. The file itself may be the only copy of its value, so it stays. */
function removeGeneratorFile(context: StageContext, selector: KeySelector): boolean {
  const items = generatorsOf(context, selector).flatMap((generator) =>
    generator.files.filter(({ key }) => key === selector.key).map((file) => ({ ...generator, file })),
  );
  const [named] = context.sources;
  const own = items.filter(({ resource }) => outermostResource(resource).source === named);
  const reader = items.find(({ file }) => context.kustomizations?.sourceAt(file.path) === named);
  if (own.length === 0 && reader) requireInNamedFiles(context, outermostResource(reader.resource).source);
  requireOneName(own, selector);
  const [item] = own;
  if (!item) return false;
  removeScalar(context, { resource: item.resource, node: item.file.item });
  context.report.info(`the file ${item.file.writtenPath} stays; delete it if nothing else reads it`);
  return true;
}

function removeEmbeddedValue(context: StageContext, { host, values }: EmbeddedSecret, key: string): void {
  requireInNamedFiles(context, host);
  const value = values.find((each) => each.key === key);
  if (value?.place) {
    removeScalar(context, value.place);
    return;
  }
  const { text } = host;
  const lines = parseEnvFile(text).filter((line) => line.key === key);
  if (lines.length === 0) throw new SecretRefError('invalid-input', `save ${host.name} as UTF-8 with LF line ends`);
  context.addEdits(
    host,
    lines.map(({ start, end }) => ({ start: lineStart(text, start), end: nextLine(text, end), text: '' })),
  );
}

/** The rest of the text stays, unless that only names the part, as `--password=` does in a list of arguments. */
function removePart(context: StageContext, part: FoundPart, { key }: KeySelector): void {
  const { secret, value, deployed, span } = part;
  const { host } = secret;
  requireInNamedFiles(context, host);
  const around = deployed.text.slice(0, span.start) + deployed.text.slice(span.end);
  if (value.place && /^[\w.-]+=(?:""|'')?$/.test(around)) {
    removeScalar(context, value.place);
    return;
  }
  const edits = new EmbeddedEdits();
  const removed = spanToRemove(value.place ? { text: deployed.text, span } : { text: host.text, span: value.span });
  if (!removed) {
    throw new SecretRefError(
      'refused',
      `the text around ${key} would make no sense without it; edit ${host.name} by hand`,
    );
  }
  edits.replace(host, value.place ? { ...value, part: removed } : { ...value, span: removed }, '');
  for (const [source, ofSource] of edits.finish()) context.addEdits(source, ofSource);
}

/** Removes the item or pair whose value this is, or the whole operation if it is the `value` of a JSON patch. */
function removeScalar(context: StageContext, { resource, node }: ResourceScalar): void {
  const { source, json } = resource;
  // The operations of a JSON patch were parsed one by one, and it is their list that changes.
  const root = parseYaml(source.text).find(({ start, end }) => start <= node.start && node.end <= end) ?? resource.root;
  const leaf = leavesOf(root).find((each) => each.node.start === node.start);
  const path: FieldPath = leaf?.path ?? [];
  const isOperation = root.kind === 'list' && path.length === 2;
  if (path.at(-1) === 'sourceValue') {
    throw new SecretRefError(
      'refused',
      'a replacement gives this key its value; take the key out of that replacement by hand',
    );
  }
  const edits = new EmbeddedEdits();
  edits.add(source, removeField({ source, json, root, anchorScope: root }, isOperation ? path.slice(0, 1) : path));
  for (const [host, ofHost] of edits.finish()) context.addEdits(host, ofHost);
}

async function removeFromEncryptedSecret(context: StageContext, { resource, entry }: FoundKey): Promise<void> {
  const { source, root } = resource;
  const { sopsDocumentsOf } = await import('../../sops/index.js');
  const sops = sopsDocumentsOf(source.name, source.text).find((each) => each.root?.start === root.start);
  if (!sops) return void context.addEdits(source, removeField(resource, [entry.field, entry.key]));
  await changeField(context, source, sops, await openDocument(context, { source, sops }), [entry.field, entry.key]);
}

/** Removes a value or a list's item from a values file or another resource, and tells whether there was one. */
async function removeFromDocument(context: StageContext, selector: KeySelector): Promise<boolean> {
  const encrypted = await findEncryptedKey(context, selector);
  if (encrypted) {
    await encrypted.remove();
    return true;
  }
  // The fields at the top of a resource, such as a kustomization's `namespace`, are no keys.
  const found = plainDocumentsOf(context, selector).flatMap((document) => {
    const field = findField(document.values, selector);
    return field && (field.path.length > 1 || !document.values.has('kind')) ? [{ ...document, field }] : [];
  });
  requireOneName(found, selector);
  for (const document of found) {
    requireRemovable(document.field, selector);
    context.addEdits(document.source, removeField(document, document.field.path));
  }
  return found.length > 0;
}

/**
 * A line that was deleted from an encrypted env file leaves its MAC wrong. Builds take such a file as it is, since each
 * value is authenticated with its key, so signing it again vouches for nothing that is not deployed already.
 */
async function finishDeletionByHand(context: StageContext, selector: KeySelector): Promise<boolean> {
  for (const { source, sops } of await encryptedDocumentsOf(context, selector)) {
    const open = sops.format === 'dotenv' ? await openDocument(context, { source, sops }) : undefined;
    if (!open || open.hasValidMac) continue;
    await changeField(context, source, sops, open, [selector.key]);
    context.report.info(`${selector.key} was gone already; the file's MAC now matches again`, { source });
    return true;
  }
  return false;
}
