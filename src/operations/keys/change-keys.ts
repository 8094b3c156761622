import { SecretRefError } from '../../core/errors.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import type { KeyNames } from '../../sops/index.js';
import {
  type AccessPlan,
  type FileAccessSummary,
  findKeyByName,
  formatKey,
  isKeyName,
  type PreparedAccessChange,
  planAddKey,
  planRemoveKey,
  planSyncKeys,
  prepareAccessChange,
} from '../../sops/index.js';
import { requireOneRoot } from '../require-root.js';
import type { OperationServices } from '../services.js';
import {
  describeFiles,
  findRulesAbove,
  fromWorkingDirectory,
  type ProjectSopsFiles,
  readSopsTree,
  surveySopsFiles,
  type TreeRequest,
} from './read-tree.js';

const MAX_ROUNDS = 20;

export interface KeyChangeRequest {
  /** The files and folders that were named. With none, the whole project is meant. */
  readonly paths: readonly string[];
  readonly dryRun?: boolean;
  /** Runs before each further write, which is needed if another run has changed the files meanwhile. */
  beforeFurtherWrite?(): Promise<void>;
  /** Throws unless the user agrees to what the lines say. */
  requireConsent(lines: readonly string[]): Promise<void>;
}

interface KeyChange extends KeyChangeRequest, TreeRequest {
  plan(files: ProjectSopsFiles): AccessPlan | Promise<AccessPlan>;
  /** Whether the new readers come from `.sops.yaml`, which anybody's pull request may have changed. */
  readonly followsRules?: boolean;
  reportNoChange(): void;
}

/** Like `removeKey` and `syncKeys`, it gives the files that it has changed, or in a dry run would change. */
export function addKey(
  keyOrName: string,
  request: KeyChangeRequest & { readonly name?: string },
  services: OperationServices,
): Promise<FileAccessSummary[]> {
  let rounds = 0;
  return changeKeys(services, {
    ...request,
    plan({ tree, realPaths }) {
      // Once the key has got its new name, a further round no longer finds it by the old one.
      const isRenamed = rounds++ > 0 && isKeyName(keyOrName) && findKeyByName(tree, keyOrName) === undefined;
      return planAddKey(tree, (isRenamed && request.name) || keyOrName, realPaths, request.name);
    },
    reportNoChange: () => services.report.info('nothing to do: the key is there already'),
  });
}

/** The key that a word stands for: itself, unless it is a name. It is undefined for a name that no config has now. */
export async function findKey(word: string, services: OperationServices): Promise<string | undefined> {
  if (!isKeyName(word)) return word;
  const { workspace } = services.resolver.stores;
  const projectRoot = requireOneRoot([], workspace);
  const root = findRulesAbove(projectRoot, workspace) ?? projectRoot;
  return findKeyByName((await surveySopsFiles(root, { paths: [] }, services)).tree, word);
}

/** `wasReader` says that history knows the key. */
export function removeKey(
  key: string,
  request: KeyChangeRequest & { readonly wasReader: boolean },
  services: OperationServices,
): Promise<FileAccessSummary[]> {
  return changeKeys(services, {
    ...request,
    shutsOut: true,
    plan: ({ tree, realPaths }) => planRemoveKey(tree, key, realPaths),
    reportNoChange() {
      if (request.wasReader) return services.report.info('the key is out already, so nothing was changed');
      // A mistyped key would leave the real one in. An age key has a checksum, so it is no slip.
      services.report[key.startsWith('age1') ? 'warn' : 'error'](
        'not-found',
        'no file or rule here names this key, so nothing was changed; `kubectl secretref keys list` shows the keys that they name',
      );
    },
  });
}

export function syncKeys(request: KeyChangeRequest, services: OperationServices): Promise<FileAccessSummary[]> {
  return changeKeys(services, {
    ...request,
    plan: ({ tree, realPaths }) => planSyncKeys(tree, realPaths),
    followsRules: true,
    reportNoChange: () => services.report.info('nothing to do: every file that has a rule matches it'),
  });
}

/** Plans again after each write, until nothing is left. That finds the files which other runs changed or made meanwhile. */
async function changeKeys(services: OperationServices, change: KeyChange): Promise<FileAccessSummary[]> {
  const agreed = new Set<string>();
  const made: PreparedAccessChange[] = [];
  for (let round = 0; round < MAX_ROUNDS; round++) {
    const found = await readSopsTree(change, services);
    const oldNames = found.tree.keyNames();
    const prepared = await prepareAccessChange(await change.plan(found));
    const names = new Map([...oldNames, ...found.tree.keyNames()]);
    const reportChange = (): void => {
      for (const line of describeChange(prepared, names, oldNames)) services.report.info(line);
    };
    const isDone = prepared.files.length === 0 && prepared.configPaths.length === 0;
    if (isDone && made.length === 0) change.reportNoChange();
    if (isDone) return made.flatMap(({ files }) => files);
    if (change.dryRun) {
      reportChange();
      services.report.info('dry run: nothing was written');
      return [...prepared.files];
    }

    const questions = questionsAbout(prepared.files, change, names).filter(({ subject }) => !agreed.has(subject));
    if (questions.length > 0) await change.requireConsent(questions.map(({ text }) => text));
    for (const { subject } of questions) agreed.add(subject);
    if (round > 0) await change.beforeFurtherWrite?.();
    const isWritten = await prepared.write();
    services.model.clearCache();
    if (!isWritten) continue;
    made.push(prepared);
    reportChange();
  }
  throw new SecretRefError('conflict', 'others kept changing the files; run again');
}

interface Question {
  /** What is agreed to. It is the same if the question comes up again in a later round. */
  readonly subject: string;
  readonly text: string;
}

function questionsAbout(files: readonly FileAccessSummary[], { followsRules }: KeyChange, names: KeyNames): Question[] {
  const pathsByConcern = new Map<string, string[]>();
  for (const { path, added, removed, removedOwn, regroups } of files) {
    const concerns = removedOwn.map((key) => `your own key ${formatKey(key, names)} would no longer open`);
    if (followsRules) {
      const others = removed.filter((key) => !removedOwn.includes(key));
      concerns.push(...others.map((key) => `.sops.yaml would shut ${formatKey(key, names)} out of`));
      concerns.push(...added.map((key) => `.sops.yaml would let ${formatKey(key, names)} open`));
      if (regroups) concerns.push('.sops.yaml would change the key groups of');
    }
    for (const concern of concerns) getOrCreate(pathsByConcern, concern, () => []).push(path);
  }
  return [...pathsByConcern].map(([concern, paths]) => ({
    subject: JSON.stringify([concern, paths]),
    text: `${concern} ${describeFiles(paths)}`,
  }));
}

function describeChange({ files, configPaths }: PreparedAccessChange, names: KeyNames, oldNames: KeyNames): string[] {
  const describe = (verb: string, keys: readonly string[]): string[] =>
    keys.map((key) => `${verb} ${formatKey(key, names)}`);
  const named = [...names.keys()].filter((key) => names.get(key) !== oldNames.get(key));
  return [
    ...configPaths.map((path) => `${fromWorkingDirectory(path)}: rules changed`),
    ...describe('named', named),
    ...files.map(({ path, added, removed }) => {
      const changes = [...describe('added', added), ...describe('removed', removed), 'new data key'];
      return `${fromWorkingDirectory(path)}: ${changes.join('; ')}`;
    }),
  ];
}
