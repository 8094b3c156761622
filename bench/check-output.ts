import { createRequire } from 'node:module';
import { join } from 'node:path';
import { ERRORS_FILE, OUTPUT_FILE } from './time-run.js';
import type { Job, Values, WorkFolder, Workload } from './workload.js';

interface Secret {
  readonly metadata: { readonly name: string };
  readonly stringData?: Readonly<Record<string, string>>;
}

// This parser is not the one that the program uses, and it is quick with thousands of Secrets. It has no types.
const { safeLoad }: { safeLoad(text: string): Secret } = createRequire(__filename)('js-yaml');

/** The job of hydrating `input.yaml`, by us and by vals. */
export const HYDRATE: Job & Pick<Workload, 'peer'> = {
  command: 'kubectl-secretref hydrate -f input.yaml',
  check: checkHydratedInput,
  peer: { name: 'vals', command: 'vals eval -s -f input.yaml', check: checkHydratedInput },
};

/** The same job as a script that calls the library of this checkout, in the Node on PATH. */
export const LIBRARY = `node -e "require('${join(__dirname, '..')}').hydrate(fs.readFileSync('input.yaml', 'utf8')).then(({ output }) => process.stdout.write(output))"`;

/** Throws unless the output has every resource of `input.yaml`, and every expected Secret its values. */
function checkHydratedInput(folder: WorkFolder, expected: Values): void {
  const [output, input] = [OUTPUT_FILE, 'input.yaml'].map((name) => splitResources(folder.read(name)).length);
  if (output !== input) throw new Error('the output lacks resources');
  checkPrintedSecrets(folder, expected);
}

export function checkPrintedSecrets(folder: WorkFolder, expected: Values): void {
  checkSecrets(folder.read(OUTPUT_FILE), expected);
}

/** Throws unless the text has each expected Secret with its values. */
export function checkSecrets(text: string, expected: Values): void {
  const secrets = splitResources(text)
    .filter((resource) => /^kind: Secret$/m.test(resource))
    .map((resource) => safeLoad(resource));
  const found = new Map(secrets.map((secret) => [secret.metadata.name, secret.stringData]));
  for (const [name, values] of Object.entries(expected)) {
    const isRight = Object.entries(values).every(([key, value]) => found.get(name)?.[key] === value);
    if (!isRight) throw new Error(`the Secret ${name} is wrong`);
  }
}

/** Throws unless the manifests in `apps/` hold references, which lead to the expected values. */
export function checkAppsAreStored(folder: WorkFolder, expected: Values): void {
  if (folder.run("grep -r --include='*.yaml' -e -of-app- apps || true") !== '') throw new Error('values are left');
  checkSecrets(folder.run('kubectl-secretref hydrate -f apps'), expected);
}

export function checkNoFindings(folder: WorkFolder): void {
  if (/\b(?:warning|error):/.test(folder.read(ERRORS_FILE))) throw new Error('the project has findings');
}

/** Makes a check that the pattern, which has the flag `g`, occurs in the file as often as `count` says. */
export function checkCount(file: string, pattern: RegExp, count: (expected: Values) => number): Job['check'] {
  return (folder, expected) => {
    const found = folder.read(file).match(pattern)?.length ?? 0;
    if (found !== count(expected)) throw new Error(`${file} has ${pattern} ${found} times, not ${count(expected)}`);
  };
}

export function countSecrets(expected: Values): number {
  return Object.keys(expected).length;
}

export function countKeys(expected: Values): number {
  return Object.values(expected).flatMap((values) => Object.keys(values)).length;
}

function splitResources(text: string): string[] {
  if (!/^kind: ResourceList$/m.test(text)) return text.split(/^---\n/m).filter((document) => document.trim());
  const items = text.split(/^- /m).slice(1);
  return items.map((item) => item.replaceAll('\n  ', '\n'));
}
