import { SecretRefError } from '../../core/errors.js';
import { isSameValue, Literal, type Value } from '../../core/value.js';
import type { EntryLookup, Retention, WriteConflict, WriteOutcome, WriteRequest } from '../store.js';
import type { VaultRequest } from './client.js';
import type { VaultMount } from './mounts.js';
import { formatVaultPath } from './paths.js';
import type { KvRevision } from './read.js';
import { RetentionWarner } from './retention.js';
import type { VaultSession } from './session.js';
import { vaultWriteError } from './size.js';
import type { StandbyDetector } from './standby.js';
import { addVaultTags, parseVaultTags, requireRightToTag, type VaultTags } from './tags.js';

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
