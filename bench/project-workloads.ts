import { applicationFiles } from './application-files.js';
import { checkAppsAreStored, checkCount, checkNoFindings, countKeys, countSecrets } from './check-output.js';
import { ADD_TEAMMATE } from './job-workloads.js';
import { secretText, valuesFor, withManifestEach } from './secrets.js';
import { ERRORS_FILE, OUTPUT_FILE } from './time-run.js';
import { adopt, COMMIT_ALL, RESTORE_COMMIT, START_PROJECT } from './work-folder.js';
import type { WorkFolder, Workload, WorkloadInput } from './workload.js';

const CHECK = { command: 'kubectl-secretref check', setUp: adoptAndDropKey, check: checkNoFindings };
const LIST = {
  command: 'kubectl-secretref ls',
  setUp: adoptAndDropKey,
  check: checkCount(OUTPUT_FILE, /\.yaml:\d+$/gm, countKeys),
};
const PRUNE = {
  command: 'kubectl-secretref prune --yes',
  setUp: adoptAndDropTokens,
  reset: RESTORE_COMMIT,
  check: checkCount(ERRORS_FILE, /^removed .*\/token$/gm, countSecrets),
};
const MANY_STORES = { prepare: (scale: number) => withManifestEach(500 * scale) };
const ONE_STORE = { prepare: (scale: number) => withOneManifest(1000 * scale) };

const ROUTES: Record<string, { readonly description: string; readonly routeTo?: (name: string) => string }> = {
  'apps-check': { description: '500 apps, each a Secret and a kustomization' },
  'argo-check': {
    description: 'with an Application each',
    routeTo: (name) =>
      `apiVersion: argoproj.io/v1alpha1\nkind: Application\nmetadata:\n  name: ${name}\nspec:\n  project: default\n  source:\n    repoURL: https://example.com/shop/deploy\n    path: apps/${name}\n    plugin:\n      name: secretref\n`,
  },
  'flux-check': {
    description: 'with a Flux Kustomization each',
    routeTo: (name) =>
      `apiVersion: kustomize.toolkit.fluxcd.io/v1\nkind: Kustomization\nmetadata:\n  name: ${name}\nspec:\n  path: ./apps/${name}\n  sourceRef:\n    kind: GitRepository\n    name: flux-system\n  decryption:\n    provider: sops\n`,
  },
};

export const PROJECT_WORKLOADS: readonly Workload[] = [
  {
    ...CHECK,
    name: 'project-check',
    description: '5,000 files, 500 kustomizations',
    prepare: (scale) => withApplications(250 * scale),
  },
  ...Object.entries(ROUTES).map(([name, { description, routeTo }]) => ({
    ...CHECK,
    name,
    description,
    prepare: (scale: number) => withRouteEach(500 * scale, routeTo),
  })),
  {
    ...MANY_STORES,
    name: 'stores-sanitize',
    description: '500 Secrets, into a store each',
    setUp: (folder) => void folder.run(START_PROJECT),
    reset: RESTORE_COMMIT,
    command: 'kubectl-secretref sanitize --in-place',
    check: checkAppsAreStored,
  },
  { ...MANY_STORES, ...CHECK, name: 'stores-check', description: 'those, without a key' },
  { ...MANY_STORES, ...LIST, name: 'stores-ls', description: 'those, without a key' },
  {
    ...MANY_STORES,
    name: 'stores-set',
    description: 'one value of those',
    setUp: adopt,
    command: 'kubectl-secretref set -f apps/app-0.yaml password --generate 32 --overwrite --verbose',
    check: checkCount(ERRORS_FILE, /SOPS: opened \S+app-0\.enc/g, () => 1),
  },
  { ...MANY_STORES, ...ADD_TEAMMATE, name: 'stores-keys-add', description: 'a second reader', setUp: adopt },
  { ...MANY_STORES, ...PRUNE, name: 'stores-prune', description: 'an unused key in each' },
  { ...MANY_STORES, ...moveTo('sops://moved/{name}.enc'), name: 'stores-move', description: 'each to another store' },
  { ...ONE_STORE, ...LIST, name: 'keys-ls', description: '5,000 keys in one store' },
  { ...ONE_STORE, ...PRUNE, name: 'keys-prune', description: 'a fifth of those unused' },
  { ...ONE_STORE, ...moveTo('sops://moved.enc'), name: 'keys-move', description: 'all of them to another store' },
];

function moveTo(destination: string): Pick<Workload, 'setUp' | 'reset' | 'command' | 'check'> {
  return {
    setUp: adopt,
    reset: RESTORE_COMMIT,
    command: `kubectl-secretref move --in-place --to '${destination}'`,
    check(folder, expected) {
      folder.run("find apps -name '*.enc' -delete");
      checkAppsAreStored(folder, expected);
    },
  };
}

function withOneManifest(count: number): WorkloadInput {
  const expected = valuesFor(count);
  const secrets = Object.entries(expected).map(([name, values]) => secretText(name, values));
  return { files: { 'apps/all.yaml': secrets.join('---\n') }, expected };
}

function withRouteEach(count: number, routeTo: ((name: string) => string) | undefined): WorkloadInput {
  const expected = valuesFor(count);
  const files = Object.entries(expected).flatMap(([name, values]) => [
    [`apps/${name}/secret.yaml`, secretText(name, values)],
    [`apps/${name}/kustomization.yaml`, `namespace: ${name}\nresources:\n  - secret.yaml\n`],
    ...(routeTo ? [[`cluster/${name}.yaml`, routeTo(name)]] : []),
  ]);
  return { files: Object.fromEntries(files), expected };
}

function withApplications(count: number): WorkloadInput {
  const expected = valuesFor(count);
  const files = Object.entries(expected).flatMap(([name, values]) => Object.entries(applicationFiles(name, values)));
  return { files: Object.fromEntries(files), expected };
}

function adoptAndDropKey(folder: WorkFolder): void {
  adopt(folder);
  folder.run('rm ~/.config/sops/age/keys.txt');
}

/** Leaves one stored key of each Secret unused. */
function adoptAndDropTokens(folder: WorkFolder): void {
  adopt(folder);
  folder.run(`sed -i '/^  token: /d' apps/*.yaml && ${COMMIT_ALL}`);
}
