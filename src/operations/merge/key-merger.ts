import { SecretRefError } from '../../core/errors.js';
import { shellWord } from '../../core/util/shell-word.js';
import type { StageServices } from '../../functions/pipeline/stage.js';
import {
  findOriginOfEdit,
  type MergedSopsFile,
  type MergeSide,
  mergeSopsFile,
  type PendingRules,
  type ThreeWay,
} from '../../sops/index.js';

export interface MergeOptions {
  /** The keys, each as KEY or FILE#/KEY, for which that side wins if both changed them. */
  readonly ours?: readonly string[];
  readonly theirs?: readonly string[];
  readonly dryRun?: boolean;
}

export interface FileMerge {
  /** Its path from the working directory. */
  readonly name: string;
  /** A version is undefined where that commit does not have the file. */
  readonly contents: ThreeWay<Buffer | undefined>;
  readonly pendingRules: PendingRules;
  /** The file in the work tree, if it was changed after git stopped. It may hold the only copy of a value. */
  readonly edited?: Buffer;
  /** The side that wins where no option chooses one. */
  readonly chosenSide?: MergeSide;
}

/** Merges SOPS files with the user's choices, and reports what it did or why it could not. */
export class KeyMerger {
  private readonly sideByChoice = new Map<string, MergeSide>();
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

  /** Returns undefined after reporting an error. */
  async merge({ name, contents, pendingRules, edited, chosenSide }: FileMerge): Promise<MergedSopsFile | undefined> {
    const { report, resolver } = this.services;
    const { context } = resolver.stores;
    try {
      const origin = edited && (await findOriginOfEdit({ path: name, contents }, edited, context));
      const outcome = await mergeSopsFile(
        {
          path: name,
          contents: origin ? { ...contents, [origin]: edited } : contents,
          chooseSide: (key) => this.chooseSide(name, key) ?? chosenSide,
          pendingRules,
        },
        context,
      );
      if (!('conflicts' in outcome)) return outcome;
      for (const key of outcome.conflicts) {
        const advice = `choose with \`kubectl secretref merge --ours ${shellWord(key)}\`, or with --theirs`;
        report.error('conflict', `${name}: both sides changed ${key}; ${advice}`);
      }
    } catch (error) {
      report.addCaught(error);
      const hasNoKey = error instanceof SecretRefError && error.code === 'denied';
      if (hasNoKey) report.info(`${name}: left in conflict; someone who can open both sides has to merge them`);
    }
    return undefined;
  }

  reportMerged(name: string, { content, added, removed }: MergedSopsFile): void {
    const { report } = this.services;
    report.info(`${name}: ${content ? 'merged by key' : 'deleted, since no key is left in it'}`);
    for (const recipient of added) report.info(`${name}: their side lets in ${recipient}`);
    for (const recipient of removed) {
      report.info(`${name}: ${recipient} stays removed, but can read the values of the side that still had it`);
    }
  }

  warnOfUnusedChoices(): void {
    for (const choice of this.unusedChoices) {
      this.services.report.warn('not-found', `${choice} is no key that both sides changed, so choosing it did nothing`);
    }
  }

  private chooseSide(name: string, key: string): MergeSide | undefined {
    const choice = [`${name}#/${key}`, key].find((spelling) => this.sideByChoice.has(spelling));
    if (choice === undefined) return undefined;
    this.unusedChoices.delete(choice);
    return this.sideByChoice.get(choice);
  }
}
