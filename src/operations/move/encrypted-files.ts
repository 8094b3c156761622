import { isSopsCiphertext } from '../../core/sops-ciphertext.js';
import { formatNames } from '../../core/util/format-names.js';
import { textOrBytes } from '../../core/value.js';
import { formatUse } from '../../functions/pipeline/project-view.js';
import type { StageContext } from '../../functions/pipeline/stage.js';
import { entryLocation } from '../../functions/secrets/secret-values.js';
import { findDestinationFor } from '../../functions/storing/route.js';
import type { SiteValue } from '../../functions/storing/store-values.js';
import { parseEnvFile } from '../../manifest/embedded/env-file.js';
import { secretEntries } from '../../manifest/secret.js';
import { applyEdits } from '../../manifest/source.js';
import { formatPlacedReference } from '../../resolver/placed-reference.js';
import {
  type EncryptedGeneratorFile,
  encryptedGeneratorFilesOf,
  openDocument,
  referencesInto,
} from '../sites/encrypted-files.js';
import { keyHoldersOf } from '../sites/find-key.js';
import { planValues } from '../sites/plan-values.js';
import { belongsInStore, type Departure, withoutEncryptedComments } from './departure.js';
import { type MoveRequest, routeOf, slotRulesOf } from './request.js';

/*
 * A generator's encrypted file moves in two stages. The first keeps its values in memory and leaves a plain file whose
 * keys are empty. The second sees that file as any other generator's, and fills in references. So no value is ever in
 * a text that could be written.
 */

/** The decrypted values of each file, by its real path and their key. A whole file's one value has no key. */
export type TakenValues = ReadonlyMap<string | undefined, ReadonlyMap<string | undefined, string | Uint8Array>>;

/** Decrypts the generators' files whose values belong in a store, and records the edits that empty them. */
export async function takeValuesOfFiles(context: StageContext, request: MoveRequest): Promise<TakenValues> {
  const { report, surroundingFiles } = context;
  const files = encryptedGeneratorFilesOf(context);
  const staying = new Set(files.filter(({ isIgnored }) => isIgnored).map(({ source }) => source));
  const taken = new Map<string | undefined, Map<string | undefined, string | Uint8Array>>();
  for (const [source, file] of new Map(files.map((each) => [each.source, each]))) {
    const mayChange = !staying.has(source) && !source.isGitIgnored && surroundingFiles?.keepsChangesTo(source);
    if (!mayChange || !belongsInStore(context, source, request)) continue;
    const readers = await referencesInto(context, source);
    if (readers.length > 0) {
      const message = `not moved, since it is also the store of ${formatNames(readers.map(formatUse))}; run move again once those have moved`;
      report.warn('conflict', message, { source });
      continue;
    }
    const values = await takeValues(context, file).catch((error: unknown) => void report.addCaught(error, { source }));
    if (values) taken.set(source.realPath, values);
  }
  return taken;
}

/** Each value is what a build deploys. It is undefined for a file that a build would leave as it is. */
async function takeValues(
  context: StageContext,
  { source, wholeKey }: EncryptedGeneratorFile,
): Promise<Map<string | undefined, string | Uint8Array> | undefined> {
  const replaceText = (text: string): void => context.addEdits(source, [{ start: 0, end: source.text.length, text }]);
  if (wholeKey !== undefined) {
    const content = Buffer.from(source.text, source.rawEncoding);
    const plain = await context.resolver.sops.decryptFile(wholeKey, content, { isEmbedded: true });
    if (plain === content) return undefined;
    replaceText('');
    return new Map([[undefined, textOrBytes(plain)]]);
  }

  const { sopsDocumentsOf } = await import('../../sops/index.js');
  const [sops] = sopsDocumentsOf(source.name, source.text);
  if (sops?.format !== 'dotenv') return undefined;
  const plain = (await openDocument(context, { source, sops })).plain();
  const plainLines = parseEnvFile(plain.toString('latin1'));
  const plaintexts = new Map(plainLines.map(({ key, value }) => [key, textOrBytes(Buffer.from(value, 'latin1'))]));
  const text = withoutEncryptedComments(context, source, source.text.replace(/^sops_.*(?:\r?\n|$)/gm, ''));
  const lines = parseEnvFile(text).filter(({ value }) => isSopsCiphertext(value));
  replaceText(
    applyEdits(
      text,
      lines.map(({ start, end }) => ({ start, end, text: '' })),
    ),
  );
  return new Map(lines.map(({ key }) => [key, plaintexts.get(Buffer.from(key).toString('latin1')) ?? '']));
}

/** Plans a place in a store for each value that was taken. It writes nothing. */
export async function planTakenValues(
  context: StageContext,
  taken: TakenValues,
  request: MoveRequest,
): Promise<Departure[]> {
  const departures: Departure[] = [];
  const unplanned = new Map([...taken].map(([file, values]) => [file, new Map(values)]));
  for (const holder of keyHoldersOf(context)) {
    const { resource, embedded } = holder;
    const values = embedded?.generatorUses && unplanned.get(embedded.file);
    const route = values && routeOf(context, resource, request);
    if (route?.kind !== 'store' || !values) continue;
    const newValues = secretEntries(resource).flatMap((entry) => {
      const key = values.has(undefined) ? undefined : entry.key;
      const content = values.get(key);
      return values.delete(key) && content !== undefined ? [{ entry, content }] : [];
    });
    const { formOf } = planValues(context, holder, newValues, route);
    const destination = await findDestinationFor(context, resource, route);
    const planned = newValues.map((value) => {
      const { entry } = value;
      const { text, param } = formOf(value);
      const location = entryLocation(resource, entry);
      const placement: SiteValue = {
        resource,
        destination,
        key: entry.key,
        value: text,
        location,
        ...slotRulesOf(request),
      };
      return { entry, param, placement };
    });
    departures.push({
      placements: planned.map(({ placement }) => placement),
      rewrite(placedOf) {
        for (const { entry, param, placement } of planned) {
          const uri = formatPlacedReference(destination, placedOf(placement), new Map(param && [param]), request);
          context.editor(resource).replace({ node: entry.pair.value, parent: entry.map }, `ref+${uri}`);
        }
      },
    });
  }
  // The emptied file is about to replace the only copy of its values.
  for (const [file, values] of context.report.failed ? [] : unplanned) {
    const source = context.sources.find(({ realPath }) => realPath === file);
    if (values.size > 0)
      context.report.error('failed', 'its values could not be moved safely, so nothing was changed', { source });
  }
  return departures;
}
