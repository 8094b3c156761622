import { SecretRefError } from '../../core/errors.js';
import type { StoreWriter } from '../store.js';
import type { MountFinder, VaultMount } from './mounts.js';
import { formatVaultPath } from './paths.js';
import type { VaultSession } from './session.js';
import { requireWithinVaultSize } from './size.js';
import { StandbyDetector } from './standby.js';
import { Kv1Writer } from './write-kv1.js';
import { findMissingTags, Kv2Writer } from './write-kv2.js';

export type VaultWriter = Required<Pick<StoreWriter, 'isStale' | 'findNewer' | 'findRetention' | 'check' | 'write'>>;

/** Writes secrets to one server, each through the writer for its mount's engine. */
export function createVaultWriter(session: VaultSession, mounts: MountFinder): VaultWriter {
  const standby = new StandbyDetector(session);
  const writers = { kv1: new Kv1Writer(session, standby), kv2: new Kv2Writer(session, standby) };

  function writerFor({ engine, path }: VaultMount): Kv1Writer | Kv2Writer {
    if (engine !== 'other') return writers[engine];
    const problem = `${session.where}: ${formatVaultPath(path)} is not a kv engine`;
    throw new SecretRefError('usage', `${problem}; write to one that is`);
  }

  return {
    isStale: async (request) => findMissingTags(request).size > 0,
    async check(request) {
      requireWithinVaultSize(request, session.product);
      const mount = await mounts.find(request.entry.path);
      await writerFor(mount).check(request, mount);
    },
    async findRetention({ entry, current }) {
      const mount = await mounts.find(entry.path);
      return mount.engine === 'kv2' ? writers.kv2.findRetention(current, mount) : undefined;
    },
    async findNewer(request) {
      const mount = await mounts.find(request.entry.path);
      return writerFor(mount).findNewer(request, mount);
    },
    async write(request) {
      const mount = await mounts.find(request.entry.path);
      return writerFor(mount).write(request, mount);
    },
  };
}
