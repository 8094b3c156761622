import { PromiseCache } from '../../core/util/promise-cache.js';
import type { Retention } from '../store.js';
import type { VaultMount } from './mounts.js';
import { formatVaultPath } from './paths.js';
import type { KvRevision } from './read.js';
import type { VaultResponse } from './response.js';
import type { VaultSession } from './session.js';

const DEFAULT_MAX_VERSIONS = 10;

interface VersionLimit extends Retention {
  readonly limit: number;
  /** The oldest version that is still there, where the token may see that. */
  readonly oldest: number | undefined;
  readonly isCertain: boolean;
}

/** Warns when a write to kv v2 makes a version unreadable. The token need not be allowed to read the settings. */
export class RetentionWarner {
  private readonly mountSettings = new PromiseCache<string, VaultResponse>();
  private readonly limits = new PromiseCache<string, VersionLimit>();

  constructor(private readonly session: VaultSession) {}

  async warnBeforeWrite(mount: VaultMount, revision: KvRevision, latestIsDeleted: boolean): Promise<void> {
    const { name, latest } = revision;
    if (latest === 0) return;
    const { where, product } = this.session;
    const secret = formatVaultPath(mount.path + name);
    if (latestIsDeleted) {
      this.session.warnOnce(
        `${where}: version ${latest} of ${secret} is deleted, so version ${latest + 1} holds only the keys written now; ` +
          `unless it was destroyed, "${product.command} kv undelete -versions=${latest} ${secret}" makes it readable again`,
      );
    }
    await this.warnOfErasedVersions(mount, revision);
  }

  find(mount: VaultMount, revision: KvRevision): Promise<VersionLimit> {
    return this.limits.get(`${revision.latest} ${mount.path}${revision.name}`, () => this.readLimit(mount, revision));
  }

  private async readLimit(mount: VaultMount, { name, latest }: KvRevision): Promise<VersionLimit> {
    const [metadata, mountSettings] = await Promise.all([
      this.session.send({ verb: 'read', path: `${mount.path}metadata/${name}` }),
      this.readMountSettings(mount),
    ]);
    const oldest = metadata.wholeNumberAt('data', 'oldest_version') || 1;
    const limits = [metadata, mountSettings].map((response) => response.wholeNumberAt('data', 'max_versions') ?? 0);
    // Where the mount's limit is hidden, the length of a history that has been cut before gives it away.
    const observedLimit = !mountSettings.ok && oldest > 1 ? latest - oldest + 1 : 0;
    const limit = Math.max(...limits, observedLimit) || DEFAULT_MAX_VERSIONS;
    const command = `${this.session.product.command} kv metadata put -max-versions=N ${formatVaultPath(mount.path + name)}`;
    return {
      limit,
      lastErased: latest + 1 - limit,
      oldest: metadata.ok ? oldest : undefined,
      isCertain: metadata.ok && (mountSettings.ok || observedLimit > 0),
      advice: `keep more with "${command}"`,
    };
  }

  /** The writer keeps the pins of this tree safe, but other repositories and branches may have some too. */
  private async warnOfErasedVersions(mount: VaultMount, revision: KvRevision): Promise<void> {
    const { limit, lastErased, oldest, isCertain, advice } = await this.find(mount, revision);
    if (lastErased < (oldest ?? 1)) return;
    const secret = formatVaultPath(mount.path + revision.name);
    const erased =
      oldest !== undefined && lastErased > oldest ? `versions ${oldest} to ${lastErased}` : `version ${lastErased}`;
    this.session.warnOnce(
      `${this.session.where} ${isCertain ? 'keeps' : 'probably keeps'} ${limit} versions of ${secret}, so this write erases ${erased}; ` +
        `run "pin --update" on manifests elsewhere that still pin it, and ${advice}`,
    );
  }

  /** With `delete_version_after`, the answer to a write says when the new version will go. */
  warnOfExpiry(mount: VaultMount, name: string, written: VaultResponse): void {
    const day = written.textAt('data', 'deletion_time')?.match(/^\d{4}-\d\d-\d\d/)?.[0];
    if (!day) return;
    this.session.warnOnce(
      `${this.session.where} will delete the new version of ${formatVaultPath(mount.path + name)} on ${day} ` +
        '(delete_version_after), and references to it will then fail',
    );
  }

  private readMountSettings({ path }: VaultMount): Promise<VaultResponse> {
    return this.mountSettings.get(path, () => this.session.send({ verb: 'read', path: `${path}config` }));
  }
}
