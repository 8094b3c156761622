import { requireConsent } from '../../cli/io/confirm.js';
import { printResult } from '../../cli/io/print.js';
import type { KeysChangeOptions } from '../../cli/keys/options.js';
import { runAndReport } from '../../cli/run-and-report.js';
import { SecretRefError } from '../../core/errors.js';
import { replaceControlCharacters } from '../../core/finding.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import type { StageServices } from '../../functions/pipeline/stage.js';
import {
  type AccessPlan,
  type FileAccessSummary,
  type PreparedAccessChange,
  planAddKey,
  planRemoveKey,
  planSyncKeys,
  prepareAccessChange,
  type SopsTree,
} from '../../sops/index.js';
import { describeFiles, fromWorkingDirectory, readSopsTree, type TreeRequest } from './read-tree.js';

const MAX_ROUNDS = 20;

interface KeyChange extends TreeRequest {
  plan(tree: SopsTree, realPaths: readonly string[]): AccessPlan | Promise<AccessPlan>;
  /** Whether the new recipients come from `.sops.yaml`, which anybody's pull request may have changed. */
  readonly asksForNewcomers?: boolean;
  reportNoChange(services: StageServices): void;
}

export function addKey(key: string, paths: readonly string[], options: KeysChangeOptions): Promise<number> {
  return runKeyChange(options, {
    paths,
    plan: (tree, places) => planAddKey(tree, key, places),
    reportNoChange: ({ report }) => report.info('nothing to do: the key is there already'),
  });
}

export function removeKey(key: string, options: KeysChangeOptions): Promise<number> {
  return runKeyChange(options, {
    paths: options.filename ?? [],
    takesExcluded: true,
    plan: (tree, places) => planRemoveKey(tree, key, places),
    reportNoChange: ({ report }) =>
      report.warn('not-found', 'no file or rule names this key; `kubectl secretref keys list` shows those that do'),
  });
}

export function syncKeys(options: KeysChangeOptions): Promise<number> {
  return runKeyChange(options, {
    paths: options.filename ?? [],
    plan: planSyncKeys,
    asksForNewcomers: true,
    reportNoChange: ({ report }) => report.info('nothing to do: every file that has a rule matches it'),
  });
}

/** Plans again after each write, until nothing is left. That finds the files which other runs changed or made meanwhile. */
async function runKeyChange(options: KeysChangeOptions, change: KeyChange): Promise<number> {
  const output = await runAndReport({ options }, async (services) => {
    const agreed = new Set<string>();
    const made: PreparedAccessChange[] = [];
    for (let round = 0; round < MAX_ROUNDS; round++) {
      const { tree, realPaths } = await readSopsTree(change, services);
      const prepared = await prepareAccessChange(await change.plan(tree, realPaths));
      const isDone = prepared.files.length === 0 && prepared.configPaths.length === 0;
      if (isDone && made.length === 0) change.reportNoChange(services);
      if (isDone) return listValuesToRotate(made, services);
      if (options.dryRun) {
        reportChange(prepared, services);
        services.report.info('dry run: nothing was written');
        return listValuesToRotate([prepared], services);
      }

      const questions = options.yes
        ? []
        : questionsAbout(prepared.files, change).filter(({ subject }) => !agreed.has(subject));
      if (questions.length > 0) await requireConsent(questions.map(({ text }) => text));
      for (const { subject } of questions) agreed.add(subject);
      if (!(await prepared.write())) continue;
      made.push(prepared);
      reportChange(prepared, services);
    }
    throw new SecretRefError('conflict', 'others kept changing the files; run again');
  });
  return printResult(output);
}

interface Question {
  /** What is agreed to. It is the same if the question comes up again in a later round. */
  readonly subject: string;
  readonly text: string;
}

function questionsAbout(files: readonly FileAccessSummary[], { asksForNewcomers }: KeyChange): Question[] {
  const pathsByConcern = new Map<string, string[]>();
  for (const { path, added, removedOwn, regroups } of files) {
    const concerns = removedOwn.map((key) => `your own key ${key} would no longer open`);
    if (asksForNewcomers) concerns.push(...added.map((key) => `.sops.yaml would let ${key} open`));
    if (asksForNewcomers && regroups) concerns.push('.sops.yaml would change the key groups of');
    for (const concern of concerns) getOrCreate(pathsByConcern, concern, () => []).push(path);
  }
  return [...pathsByConcern].map(([concern, paths]) => ({
    subject: JSON.stringify([concern, paths]),
    text: `${concern} ${describeFiles(paths)}`,
  }));
}

function reportChange({ files, configPaths }: PreparedAccessChange, { report }: StageServices): void {
  for (const path of configPaths) report.info(`${fromWorkingDirectory(path)}: rules changed`);
  for (const { path, added, removed, getsNewDataKey } of files) {
    const changes = [...added.map((key) => `added ${key}`), ...removed.map((key) => `removed ${key}`)];
    if (getsNewDataKey) changes.push('new data key');
    report.info(`${fromWorkingDirectory(path)}: ${changes.join('; ')}`);
  }
}

function listValuesToRotate(changes: readonly PreparedAccessChange[], { report }: StageServices): string {
  const files = changes.flatMap((change) => change.files);
  const lines = files.flatMap(({ path, valuesToRotate }) =>
    valuesToRotate.map((key) => `${fromWorkingDirectory(path)}#/${key}`),
  );
  if (lines.length > 0) {
    report.info('a removed key still opens the old files in git; give each of these a new value:');
  }
  return [...new Set(lines)].map((line) => `${replaceControlCharacters(line)}\n`).join('');
}
