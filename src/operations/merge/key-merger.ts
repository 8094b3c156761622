import type { MergeOptions } from '../../cli/merge/options.js';
import { SecretRefError } from '../../core/errors.js';
import type { StageServices } from '../../functions/pipeline/stage.js';
import {
  findOriginOfEdit,
  hasConflictMarkers,
  type MergedSopsFile,
  mergeSopsFile,
  type SopsMergeRequest,
} from '../../sops/index.js';
import type { StoreContext } from '../../stores/store.js';
import { wasRemovedFromRules } from './removed-recipients.js';

type Versions = SopsMergeRequest['contents'];

/** Merges files with the choices of the command line, and reports what it did or why it could not. */
export class KeyMerger {
  private readonly sideByChoice = new Map<string, 'ours' | 'theirs'>();
  private readonly unusedChoices = new Set<string>();

  constructor(
    private readonly services: StageServices,
    options: MergeOptions,
  ) {
    for (const side of ['ours', 'theirs'] as const) {
      for (const choice of (options[side] ?? []).map((written) => written.replace(/^#?\//, ''))) {
        if (this.sideByChoice.has(choice)) throw new SecretRefError('usage', `${choice} is chosen twice`);
        this.sideByChoice.set(choice, side);
        this.unusedChoices.add(choice);
      }
    }
  }

  /** Returns undefined after reporting an error. `onDisk` is the file in the work tree, after git has stopped. */
  async merge(path: string, versions: Versions, onDisk?: Buffer): Promise<MergedSopsFile | undefined> {
    const { report, resolver } = this.services;
    const { context } = resolver.stores;
    try {
      const contents = await withWorkTreeChanges(path, versions, onDisk, context);
      const chooseSide: SopsMergeRequest['chooseSide'] = (key) => this.chooseSide(path, key);
      const wasRemoved = (recipient: string): Promise<boolean> => wasRemovedFromRules(recipient, context.cwd);
      const outcome = await mergeSopsFile({ path, contents, chooseSide, wasRemoved }, context);
      if (!('conflicts' in outcome)) return outcome;
      for (const key of outcome.conflicts) {
        const advice = `choose with \`kubectl secretref merge --ours ${key}\`, or with --theirs`;
        report.error('conflict', `${path}: both sides changed ${key}; ${advice}`);
      }
    } catch (error) {
      report.addCaught(error);
      const hasNoKey = error instanceof SecretRefError && error.code === 'denied';
      if (hasNoKey) report.info(`${path}: left in conflict; someone who can open it runs \`kubectl secretref merge\``);
    }
    return undefined;
  }

  reportMerged(path: string, { content, added, removed }: MergedSopsFile): void {
    const { report } = this.services;
    report.info(`${path}: ${content ? 'merged by key' : 'deleted, since no key is left in it'}`);
    for (const recipient of added) report.info(`${path}: their side lets in ${recipient}`);
    for (const recipient of removed) {
      report.info(`${path}: ${recipient} stays removed, but can read the values of the side that still had it`);
    }
  }

  warnOfUnusedChoices(): void {
    for (const choice of this.unusedChoices) {
      this.services.report.warn('not-found', `${choice} is no key that both sides changed, so choosing it did nothing`);
    }
  }

  private chooseSide(path: string, key: string): 'ours' | 'theirs' | undefined {
    const choice = [`${path}#/${key}`, key].find((spelling) => this.sideByChoice.has(spelling));
    if (choice === undefined) return undefined;
    this.unusedChoices.delete(choice);
    return this.sideByChoice.get(choice);
  }
}

/**
 * A file without markers may have been given a value since the merge stopped, of which it holds the only copy. So it
 * takes the place of the side that it was made from.
 */
async function withWorkTreeChanges(
  path: string,
  contents: Versions,
  onDisk: Buffer | undefined,
  context: StoreContext,
): Promise<Versions> {
  if (!onDisk?.length || hasConflictMarkers(onDisk.toString())) return contents;
  const side = await findOriginOfEdit({ path, contents }, onDisk, context);
  return { ...contents, [side]: onDisk };
}
