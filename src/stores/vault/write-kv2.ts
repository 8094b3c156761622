import { SecretRefError } from '../../core/errors.js';
import { PromiseCache } from '../../core/util/promise-cache.js';
import { isSameValue, Literal, type Value } from '../../core/value.js';
import type { EntryLookup, Retention, WriteConflict, WriteOutcome, WriteRequest } from '../store.js';
import type { VaultRequest } from './client.js';
import type { VaultMount } from './mounts.js';
import { formatVaultPath } from './paths.js';
import type { KvRevision } from './read.js';
import type { VaultResponse } from './response.js';
import type { VaultSession } from './session.js';
import { vaultWriteError } from './size.js';
import type { StandbyDetector } from './standby.js';
import { addVaultTags, parseVaultTags, requireRightToTag, type VaultTags } from './tags.js';

const DEFAULT_MAX_VERSIONS = 10;

interface VersionLimit extends Retention {
  readonly limit: number;
  /** The oldest version that is still there, where the token may see that. */
  readonly oldest: number | undefined;
  readonly isCertain: boolean;
}

/** Writes to kv v2. Its check-and-set also turns away a write that was merged into a standby's outdated copy. */
export class Kv2Writer {
  private readonly retention: RetentionWarner;

  constructor(
    private readonly session: VaultSession,
    private readonly standby: StandbyDetector,
  ) {
    this.retention = new RetentionWarner(session);
  }

  async check(request: WriteRequest, mount: VaultMount): Promise<void> {
    const { entry, current } = request;
    const revision = parseRevision(current);
    if (mount.path + revision.name !== entry.path) {
      this.session.warnOnce(
        `vals 0.10 and later cannot read references with "data/" after ${formatVaultPath(mount.path)}; ` +
          'leave it out of the path to write to the same secret with references that vals reads',
      );
    }
    if (findMissingTags(request).size > 0) await requireRightToTag(this.session, metadataPath(mount, current));
    if (changesValues(request)) await this.retention.warnBeforeWrite(mount, revision, !current.found);
  }

  findRetention(current: EntryLookup, mount: VaultMount): Promise<Retention> {
    return this.retention.find(mount, parseRevision(current));
  }

  async findNewer({ current }: WriteRequest, mount: VaultMount): Promise<WriteConflict | undefined> {
    const { name, latest } = parseRevision(current);
    const path = `${mount.path}data/${name}`;
    const { mayLag, headers } = await this.standby.detect(path);
    if (!mayLag) return undefined;
    const response = await this.session.send({ verb: 'read', path, headers });
    const newest = response.wholeNumberAt('data', 'metadata', 'version') ?? 0;
    if (newest <= latest) return undefined;
    // A deleted version cannot be read by its number.
    return response.ok ? { supersededBy: String(newest) } : 'conflict';
  }

  /** The tags come last, since only a secret that exists can be patched. A run that dies between leaves them to the next. */
  async write(request: WriteRequest, mount: VaultMount): Promise<WriteOutcome> {
    const { current } = request;
    const outcome = changesValues(request)
      ? await this.addVersion(request, mount)
      : await this.keepVersion(request, mount);
    if (outcome === 'conflict' || 'supersededBy' in outcome) return outcome;
    const tags = findMissingTags(request);
    if (tags.size > 0) await addVaultTags(this.session, metadataPath(mount, current), tags);
    return outcome;
  }

  private async keepVersion(request: WriteRequest, mount: VaultMount): Promise<WriteOutcome> {
    const conflict = await this.findNewer(request, mount);
    return conflict ?? { version: String(parseRevision(request.current).latest) };
  }

  /** This is safe to repeat: if an unanswered attempt did arrive, the next one fails its check-and-set. */
  private async addVersion({ document, current }: WriteRequest, mount: VaultMount): Promise<WriteOutcome> {
    const { name, latest } = parseRevision(current);
    const options = new Map([['cas', new Literal('number', String(latest))]]);
    const body = new Map<string, Value>().set('data', document).set('options', options);
    const request: VaultRequest = { verb: 'write', path: `${mount.path}data/${name}`, body };
    const response = await this.session.send(request);
    if (response.status === 400 && response.hasMessage(/check-and-set/)) return 'conflict';
    const version = response.wholeNumberAt('data', 'version');
    if (!response.ok || version === undefined) throw await vaultWriteError(this.session, response, request);
    this.retention.warnOfExpiry(mount, name, response);
    return { version: String(version) };
  }
}

/** The tags of `--to` that the secret lacks, or has with another value. */
export function findMissingTags({ entry, current }: WriteRequest): VaultTags {
  const stored = new Map(current.revision ? parseRevision(current).tags : []);
  return new Map([...parseVaultTags(entry.params)].filter(([name, value]) => stored.get(name) !== value));
}

function changesValues({ document, current }: WriteRequest): boolean {
  return !current.found || !isSameValue(current.value, document);
}

function metadataPath(mount: VaultMount, current: EntryLookup): string {
  return `${mount.path}metadata/${parseRevision(current).name}`;
}

function parseRevision({ revision }: EntryLookup): KvRevision {
  if (revision === undefined) throw new SecretRefError('failed', 'a write to kv v2 must follow a read of the secret');
  return JSON.parse(revision) as KvRevision;
}

/** Warns when a write to kv v2 makes a version unreadable. The token need not be allowed to read the settings. */
class RetentionWarner {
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
        `${where}: version ${latest} of ${secret} is deleted, so the next holds only the keys written now; ` +
          `if not destroyed, "${product.command} kv undelete -versions=${latest} ${secret}" restores it`,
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
        `run "pin --update" wherever else it is pinned, and ${advice}`,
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
