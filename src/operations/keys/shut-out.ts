import { existsSync } from 'node:fs';
import { SecretRefError } from '../../core/errors.js';
import type { Report } from '../../core/report.js';
import { formatNames } from '../../core/util/format-names.js';
import { listMarked } from '../../project/git/revisions.js';
import { asFailure, withVersions } from '../../project/past/snapshot.js';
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

/** The last line of a list that may lack values. It fails until they have been seen, so the list never passes for done. */
const AUDIT_COMMAND = 'kubectl secretref audit';
const SPARSE = 'this is a sparse checkout';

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
  const gapOfCheckout = await describeGapOfCheckout(root);
  if (gapOfCheckout === SPARSE && keyOrName !== undefined && request.paths.length === 0)
    throw new SecretRefError(
      'refused',
      `${SPARSE}, so the key would stay in the files that it lacks; run \`git sparse-checkout disable\``,
    );
  const present = keyOrName === undefined ? undefined : await findKey(keyOrName, services);
  // After the change the user's own key may be out, and a version that was never committed is gone.
  const takeAudit = (): Promise<Audit> =>
    withVersions(root, services, async (versions) => {
      const examination = await examineValues(versions, (file) => isWithin(root, file), true);
      return { examination, rotation: await Rotation.of(examination) };
    });
  const audits: [Audit, ...Audit[]] = [await takeAudit()];
  const change = { ...request, beforeFurtherWrite: async () => void audits.push(await takeAudit()) };
  const listAll = (changes: readonly FileAccessSummary[], key?: string): string[] => {
    const { report } = services;
    const commands = [...new Set(audits.flatMap((audit) => listRotations(audit, changes, key, report)))];
    if (commands.length > 0)
      report.info(
        'a key that is out still opens these values in git; change each, here and where it is checked, or name it under `public` if it is no secret:',
      );
    const hasRemoved = key !== undefined || changes.some(({ removed }) => removed.length > 0);
    const gaps = [gapOfCheckout, ...audits.map((audit) => describeGap(audit, changes, key))];
    const gap = hasRemoved ? gaps.find(Boolean) : undefined;
    if (gap)
      report.warn(
        'not-seen',
        `more values may need changing, since ${gap}; you are done only once \`${AUDIT_COMMAND}\` passes`,
      );
    else if (key !== undefined && commands.length === 0) report.nextStep('no live value is open to this key');
    return gap ? [...commands, AUDIT_COMMAND] : commands;
  };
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

/** A key can be removed without git, but then only the present files are seen. */
async function describeGapOfCheckout(root: string): Promise<string | undefined> {
  const marked = await listMarked(root).catch(asFailure);
  if (marked instanceof SecretRefError) return 'there is no git history here';
  return [...marked.sparse].some((file) => !existsSync(file)) ? SPARSE : undefined;
}

/** Without a key, every former reader counts. */
function listRotations(
  { examination, rotation }: Audit,
  changes: readonly FileAccessSummary[],
  key: string | undefined,
  report: Report,
): string[] {
  const { values, past } = examination;
  const readers = readersAfter(changes, examination, key);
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
  return open.filter((held) => !rotation.isUnused(held)).map((held) => rotation.commandFor(held));
}

/** Says what could not be seen, if that may hide a value which is open to the key. */
function describeGap(
  { examination }: Audit,
  changes: readonly FileAccessSummary[],
  key: string | undefined,
): string | undefined {
  const { unread, closed, past, isShallow } = examination;
  if (isShallow) return 'this is a shallow clone';
  const readers = readersAfter(changes, examination, key);
  const hidden = closed.filter(({ lock, file }) =>
    readers.outsidersOf(lock, readers.readersAt(file)).some((other) => key === undefined || other === key),
  );
  const files = [...unread.map(({ held }) => held), ...hidden, ...past.damaged.values()].map(({ file }) =>
    past.versions.nameOf(file),
  );
  return files.length > 0 ? `you cannot read every version of ${formatNames([...new Set(files)])}` : undefined;
}

function readersAfter(
  changes: readonly FileAccessSummary[],
  examination: Examination,
  key: string | undefined,
): PresentReaders {
  return new PresentReaders(examination, new Map(changes.map(({ path, removed }) => [path, removed])), key);
}
