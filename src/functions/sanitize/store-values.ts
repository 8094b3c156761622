import { SecretRefError } from '../../errors.js';
import type { Destination } from '../../resolver/destination.js';
import { type Draft, EntryUpdate } from '../../resolver/entry-update.js';
import type { SanitizeOptions } from '../definitions.js';
import type { Job } from '../stage.js';
import { type Change, type Claim, claimAt, mergeClaims, SLOT_TAKEN } from './claims.js';

/** An entry after the run. */
export interface StoredEntry {
  readonly destination: Destination;
  readonly claims: readonly Claim[];
  /** For each claim. */
  readonly changes: readonly Change[];
  readonly version: string | undefined;
  readonly written: boolean;
}

/** Drafts every entry, and writes them only if all drafts are sound. Undefined after a failure. */
export async function storeValues(
  job: Job,
  entries: readonly Claim[][],
  options: SanitizeOptions,
): Promise<StoredEntry[] | undefined> {
  const pending = entries.flatMap((claims) => (claims[0] ? [new PendingEntry(job, claims[0], claims, options)] : []));
  const drafts = await Promise.all(pending.map((entry) => entry.draft()));
  if (job.report.failed) return undefined;
  const stored = await Promise.all(pending.map((entry, index) => drafts[index] && entry.commit(drafts[index])));
  return job.report.failed ? undefined : stored.filter((entry) => entry !== undefined);
}

class PendingEntry {
  private readonly update: EntryUpdate;
  private changes: readonly Change[] | undefined;
  private refused: readonly Claim[] = [];

  constructor(
    private readonly job: Job,
    private readonly first: Claim,
    private readonly claims: readonly Claim[],
    private readonly options: SanitizeOptions,
  ) {
    const encryption = { recipients: options.recipient ?? [], kmsContext: options.kmsContext };
    this.update = new EntryUpdate(job.resolver, first.destination, encryption, (document) => {
      const changes = mergeClaims(document, claims, options);
      // Later merges see this run's own write.
      this.changes ??= changes;
      this.refused = claims.filter((_claim, index) => changes[index] === 'refused');
      if (this.refused.length > 0) throw new SecretRefError('conflict', SLOT_TAKEN);
    });
  }

  draft(): Promise<Draft | undefined> {
    return this.reporting(async () => {
      const draft = await this.update.draft();
      if (draft.stale && this.options.untrusted?.includes('recipient')) {
        throw new SecretRefError(
          'refused',
          'a function config cannot add a recipient to an existing store; do that with sanitize --recipient',
        );
      }
      return draft;
    });
  }

  commit(draft: Draft): Promise<StoredEntry | undefined> {
    return this.reporting(async () => {
      const version = this.options.dryRun ? undefined : await this.update.commit(draft);
      const { claims, changes = [], first } = this;
      return { destination: first.destination, claims, changes, version, written: draft.changesValues };
    });
  }

  private async reporting<T>(work: () => Promise<T>): Promise<T | undefined> {
    try {
      return await work();
    } catch (error) {
      const places = this.refused.length > 0 ? this.refused.map(claimAt) : [{ resource: this.first.plan.resource }];
      for (const at of places) this.job.report.caught(error, at);
      return undefined;
    }
  }
}
