import { SecretRefError } from '../../core/errors.js';
import type { FindingLocation } from '../../core/finding-location.js';
import { isSopsCiphertext } from '../../core/sops-ciphertext.js';
import { isSameValue } from '../../core/value.js';
import type { Stage, StageContext } from '../../functions/pipeline/stage.js';
import { chainStages } from '../../functions/pipeline/stage.js';
import { entryLocation } from '../../functions/secrets/secret-values.js';
import { isSopsEncrypted } from '../../manifest/resource.js';
import { textAt } from '../../yaml/tree.js';
import { addKey, requireOwnGeneratorFile } from '../sites/add-key.js';
import { type EncryptedKey, findEncryptedKey } from '../sites/encrypted-key.js';
import { type FoundKey, findKey, mayHoldKeys, missingKeyError } from '../sites/find-key.js';
import { findObjectKey } from '../sites/object-keys.js';
import { readKey } from '../sites/read-key.js';
import { requireFitsPart } from '../sites/text-parts.js';
import { mustHideFromFlux, requireUnchangedByFlux } from './flux-substitution.js';
import { VALUE_EXISTS_MESSAGE } from './reference-slot.js';
import type { SetRequest } from './request.js';
import { noteReplaced } from './request.js';
import { findOwnReference, requireChangeable, setObjectKey, setReferencedKey } from './set-referenced-key.js';
import { storeUnderNewReference } from './store-new-value.js';
import type { Change, StoreChange } from './write-changes.js';
import { encryptChanges, storeChanges } from './write-changes.js';
import { requireUnencrypted } from './write-only.js';

const UNCHANGED = 'unchanged, since it has this value already';

/** A key that was `added` stands in the text now, empty. One that was `edited` has its value there, encrypted. */
type Step = Change | 'added' | 'edited' | undefined;

/**
 * Gives keys new values. A step that changes the text ends the stage, and the next one goes on from that text. The
 * stores are written last and together, so that a key which fails leaves them all as they were.
 */
export function createSetStage(given: readonly SetRequest[], isFirst = true): Stage {
  return {
    parseFilter: mayHoldKeys,
    async run(context) {
      const { report } = context;
      const [shared] = given;
      if (report.failed || !shared) return undefined;
      // Planning a key that exists searches the tree, and that would be repeated after each new key.
      const existing = new Set(isFirst && given.length > 1 ? given.filter((each) => findKey(context, each)) : []);
      const requests = [...given.filter((each) => !existing.has(each)), ...existing];
      const changes = new Map<SetRequest, Change>();
      for (const [index, request] of requests.entries()) {
        const step = await planKey(context, request).catch((error: unknown) => {
          if (requests.length === 1) throw error;
          return reportFailure(context, error, { source: context.sources[0], path: [request.key] });
        });
        if (typeof step === 'object') changes.set(request, step);
        if (typeof step !== 'string' || report.failed) continue;
        const added = step === 'added' ? [{ ...request, isAdded: true }] : [];
        const rest = [...requests.slice(index + 1), ...changes.keys(), ...added];
        return rest.length > 0 ? createSetStage(rest, false) : undefined;
      }
      if (report.failed) return undefined;

      const toEncrypt = [...changes.values()].flatMap((change) => ('toEncrypt' in change ? [change.toEncrypt] : []));
      const toStore = [...changes].filter((pair): pair is [SetRequest, StoreChange] => 'toStore' in pair[1]);
      if (toEncrypt.length === 0)
        return storeChanges(
          context,
          toStore.map(([, change]) => change),
          shared,
        );
      const rest = toStore.map(([request]) => request);
      return chainStages(encryptChanges(context, toEncrypt, shared), () =>
        rest.length > 0 ? createSetStage(rest, false) : undefined,
      );
    },
  };
}

function reportFailure({ report }: StageContext, error: unknown, location: FindingLocation): undefined {
  if (error instanceof SecretRefError && error.code === 'usage') throw error;
  report.addCaught(error, location);
}

async function planKey(context: StageContext, request: SetRequest): Promise<Step> {
  const { report } = context;
  const found = findKey(context, request);
  const host = found?.embedded?.host ?? context.sources[0];
  if (request.writeOnly && host) requireUnencrypted(host, request.key);
  if (!found?.part && found?.embedded?.role !== 'references') requireOwnGeneratorFile(context, request);
  const winner = found && !request.isAdded && (await findObjectKey(context, request, found));
  if (winner) return setObjectKey(context, winner, request);
  // A value that sops has left in clear is covered by the file's MAC all the same.
  const isInSopsFile =
    found?.embedded?.role === 'values' && found.embedded.owner && isSopsEncrypted(found.embedded.owner);
  if (found && (!isInSopsFile || findOwnReference(context, found))) {
    return setFoundKey(context, found, request).catch((error: unknown) =>
      reportFailure(context, error, entryLocation(found.resource, found.entry)),
    );
  }
  if (request.isAdded) throw missingKeyError(context, request, []);
  const encryptedKey = await findEncryptedKey(context, request);
  if (encryptedKey) return setKeyOfEncryptedFile(context, encryptedKey, request);

  const objectKey = await findObjectKey(context, request);
  if (report.failed) return undefined;
  if (objectKey) return setObjectKey(context, objectKey, request);
  const newEncryptedKey = await addKey(context, request);
  const step = newEncryptedKey ? await setKeyOfEncryptedFile(context, newEncryptedKey, request) : 'added';
  // A mistyped key would otherwise pass for a rotation.
  request.run.added.push(request.key);
  return step;
}

async function setFoundKey(context: StageContext, found: FoundKey, given: SetRequest): Promise<Change | undefined> {
  requireChangeable(context, found);
  const { part } = found;
  const request = part ? { ...given, readValue: async () => requireFitsPart(part, await given.readValue()) } : given;
  if (isSopsEncrypted(found.resource)) return setEncryptedKey(context, found, request);
  const own = findOwnReference(context, found);
  if (own) return setReferencedKey(context, found, own, request);
  if (request.keepsExisting && hasValue(found)) throw new SecretRefError('conflict', VALUE_EXISTS_MESSAGE);
  return storeUnderNewReference(context, found, request);
}

function hasValue({ entry }: FoundKey): boolean {
  return Boolean(textAt(entry.pair.value));
}

async function setEncryptedKey(
  context: StageContext,
  found: FoundKey,
  request: SetRequest,
): Promise<Change | undefined> {
  const { resource, entry } = found;
  requireNoDestination(request);
  if (request.keepsExisting && hasValue(found)) throw new SecretRefError('conflict', VALUE_EXISTS_MESSAGE);
  const oldContent = isSopsCiphertext(textAt(entry.pair.value) ?? '') ? await readKey(context, found) : undefined;
  const content = await request.readValue();
  // sops leaves an empty value in clear. A key that was just added still needs the file's MAC to be made anew.
  const staysEmpty = content.length === 0 && !hasValue(found) && !request.isAdded;
  const needsBase64 = mustHideFromFlux(context, found, { content, old: oldContent });
  if (needsBase64 || (!staysEmpty && !isSameValue(oldContent, content))) {
    noteReplaced(request, { key: request.key, content: oldContent ?? '', replacement: content });
    return { toEncrypt: { ...found, values: [{ entry, content, needsBase64 }] } };
  }
  context.report.info(UNCHANGED, entryLocation(resource, entry));
  return undefined;
}

async function setKeyOfEncryptedFile(
  context: StageContext,
  { document, value, isInClear, prepareToSet }: EncryptedKey,
  request: SetRequest,
): Promise<Step> {
  requireNoDestination(request);
  const write = await prepareToSet(request.shared);
  if (request.keepsExisting && value?.length) throw new SecretRefError('conflict', VALUE_EXISTS_MESSAGE);
  const content = await request.readValue();
  requireUnchangedByFlux(context, document, { content, old: value });
  if (isSameValue(value, content) && !isInClear)
    return void context.report.info(UNCHANGED, { source: document.source });
  noteReplaced(request, { key: request.key, content: value ?? '', replacement: content });
  await write(content);
  return 'edited';
}

function requireNoDestination({ to }: SetRequest): void {
  if (to !== undefined) throw new SecretRefError('usage', 'the value is encrypted in place, so it takes no --to');
}
