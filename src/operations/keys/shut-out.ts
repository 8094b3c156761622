import { SecretRefError } from '../../core/errors.js';
import type { Report } from '../../core/report.js';
import { formatNames } from '../../core/util/format-names.js';
import { withVersions } from '../../project/past/snapshot.js';
import type { FileAccessSummary } from '../../sops/index.js';
import { spellKey } from '../../sops/index.js';
import { isWithin } from '../../system/paths.js';
import type { Examination } from '../audit/examine.js';
import { examineValues } from '../audit/examine.js';
import { namesEverGiven, PresentReaders } from '../audit/former-readers.js';
import { Rotation } from '../audit/rotation.js';
import { requireOneRoot } from '../require-root.js';
import type { OperationServices } from '../services.js';
import type { KeyChangeRequest } from './change-keys.js';
import { findKey, removeKey, syncKeys } from './change-keys.js';

interface Audit {
  readonly examination: Examination;
  readonly rotation: Rotation;
}

/**
 * Removes a key, or without one follows `.sops.yaml`, and gives `audit`'s commands for the values that are open to
 * whoever is out. They come from history, so a second run gives them again, also for a name that only history knows.
 */
export async function shutOut(
  keyOrName: string | undefined,
  request: KeyChangeRequest,
  services: OperationServices,
): Promise<string[]> {
  const root = requireOneRoot([], services.model.workspace);
  const present = keyOrName === undefined ? undefined : await findKey(keyOrName, services);
  // After the change the user's own key may be out, and a version that was never committed is gone.
  const takeAudit = (): Promise<Audit> =>
    withVersions(root, services, async (versions) => {
      const examination = await examineValues(versions, (file) => isWithin(root, file), true);
      return { examination, rotation: await Rotation.of(examination) };
    });
  const audits: [Audit, ...Audit[]] = [await takeAudit()];
  const change = { ...request, beforeFurtherWrite: async () => void audits.push(await takeAudit()) };
  const listAll = (changes: readonly FileAccessSummary[], key?: string): string[] => [
    ...new Set(audits.flatMap((audit) => listRotations(audit, changes, key, services.report))),
  ];
  if (keyOrName === undefined) return listAll(await syncKeys(change, services));

  const [{ examination }] = audits;
  const isCalledSo = ([, name]: [string, string]): boolean => name.toLowerCase() === keyOrName.toLowerCase();
  const key = present ?? [...namesEverGiven(examination)].findLast(isCalledSo)?.[0];
  if (key === undefined)
    throw new SecretRefError(
      'not-found',
      `no key has the name ${keyOrName}; \`kubectl secretref keys list\` shows the names`,
    );
  const spelled = spellKey(key);
  const wasReader = examination.past.sopsFiles.some(({ version }) =>
    version.shape.locks.some(({ readers }) => readers.includes(spelled)),
  );
  return listAll(await removeKey(key, { ...change, wasReader }, services), spelled);
}

/** Without a key, every former reader counts. */
function listRotations(
  { examination, rotation }: Audit,
  changes: readonly FileAccessSummary[],
  key: string | undefined,
  report: Report,
): string[] {
  const { values, unread, closed, past, isShallow } = examination;
  const readers = new PresentReaders(examination, new Map(changes.map(({ path, removed }) => [path, removed])), key);
  const isMeant = (other: string): boolean => key === undefined || other === key;
  const open = values
    .filter((value) => value.isWanted && readers.formerReadersOf(value).some((reader) => isMeant(reader.key)))
    .map(({ held }) => held);

  const unused = open
    .filter((held) => rotation.isUnused(held))
    .map((held) => `${past.versions.nameOf(held.file)}#/${held.key}`);
  if (unused.length > 0)
    report.warn(
      'former-reader',
      `nothing here refers to ${formatNames(unused)}; prune these, or change them if they are used elsewhere`,
    );
  const hidden = closed.filter(({ lock, file }) => readers.outsidersOf(lock, readers.readersAt(file)).some(isMeant));
  const hasRemoved = key !== undefined || changes.some(({ removed }) => removed.length > 0);
  if (hasRemoved && (isShallow || unread.length + hidden.length + past.damaged.size > 0))
    report.warn(
      'not-seen',
      'the list may lack values, since not all could be read; `kubectl secretref audit` says which',
    );
  return open.filter((held) => !rotation.isUnused(held)).map((held) => rotation.commandFor(held));
}
