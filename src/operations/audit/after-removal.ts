import { formatNames } from '../../core/util/format-names.js';
import { withVersions } from '../../project/past/snapshot.js';
import type { FileAccessSummary } from '../../sops/index.js';
import { isWithin } from '../../system/paths.js';
import { requireOneRoot } from '../require-root.js';
import type { OperationServices } from '../services.js';
import { examineValues } from './examine.js';
import { namesEverGiven, PresentReaders } from './former-readers.js';
import { Rotation } from './rotation.js';

/** What `audit` would say of former readers, for a command that is about to take some out. */
export interface RemovalAudit {
  /** The key that last had this name in `.sops.yaml`. */
  findKeyOnceNamed(name: string): string | undefined;
  /** Whether any version of a file has the key as a reader. */
  hasSeen(key: string): boolean;
  /** The commands that change the values which are open to this key, or to any former reader, after these changes. */
  listRotations(changes: readonly FileAccessSummary[], key?: string): string[];
}

/**
 * This must run before the change, after which the user's own key may be out, and a version that was never committed is
 * gone. It reads history, so a second run gives the list again.
 */
export function auditBeforeRemoval(services: OperationServices): Promise<RemovalAudit> {
  const { model, report } = services;
  const root = requireOneRoot([], model.workspace);
  return withVersions(root, services, async (versions) => {
    const examination = await examineValues(versions, (file) => isWithin(root, file));
    const rotation = await Rotation.of(examination);
    return {
      findKeyOnceNamed: (name) =>
        [...namesEverGiven(examination)].findLast(([, each]) => each.toLowerCase() === name.toLowerCase())?.[0],
      hasSeen: (key) =>
        examination.past.sopsFiles.some(({ version }) =>
          version.shape.locks.some(({ groups }) => groups.flat().includes(key)),
        ),
      listRotations(changes, key) {
        const readers = new PresentReaders(examination, new Map(changes.map(({ path, removed }) => [path, removed])));
        const isMeant = (other: string): boolean => key === undefined || other === key;
        const open = examination.values.filter(
          (value) => value.isWanted && readers.formerReadersOf(value).some((reader) => isMeant(reader.key)),
        );
        const unused = open.filter(({ held }) => rotation.isUnused(held));
        if (unused.length > 0) {
          const keys = formatNames(unused.map(({ held }) => `${versions.nameOf(held.file)}#/${held.key}`));
          report.warn(
            'former-reader',
            `nothing here refers to ${keys}; prune these, or change them if they are used elsewhere`,
          );
        }
        const { unread, closed, past, isShallow } = examination;
        const hidden = closed.filter(({ lock, file }) =>
          readers.outsidersOf(lock, readers.readersAt(file)).some(isMeant),
        );
        const hasRemoved = key !== undefined || changes.some(({ removed }) => removed.length > 0);
        if (hasRemoved && (isShallow || unread.length + hidden.length + past.damaged.size > 0))
          report.warn(
            'not-seen',
            'the list may lack values, since not all could be read; `kubectl secretref audit` says which',
          );
        return [
          ...new Set(open.filter(({ held }) => !rotation.isUnused(held)).map(({ held }) => rotation.commandFor(held))),
        ];
      },
    };
  });
}
