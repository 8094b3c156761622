import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Services } from './services.js';

const KEYS = ['username', 'password', 'token', 'host', 'dsn'];
const PLATFORM_BYTES = 5_600_000;

/** Secret name to key to value. */
export type Values = Record<string, Record<string, string>>;

export interface Prepared {
  /** Written into the working directory. `input.yaml` is what the programs are given. */
  readonly files: Readonly<Record<string, string>>;
  /** What the output's Secrets must hold, after hydrating it if the workload sanitizes. */
  readonly expected: Values;
}

export interface Workload {
  readonly name: string;
  /** Ours; `hydrate -f input.yaml` by default. */
  readonly args?: readonly string[];
  /** False where vals has no such job. */
  readonly compared?: boolean;
  prepare(scale: number, services: Services): Prepared;
}

/** `manifests` is a folder of real manifests for the platform workloads; without it they are generated. */
export function workloads(manifests: string | undefined): Workload[] {
  const platform = (scale: number): Prepared => {
    const { files, expected } = fromFile(50 * scale);
    const others = manifests ? readFolder(manifests) : generatePlatform();
    return { files: { ...files, 'input.yaml': `${others}---\n`.repeat(scale) + files['input.yaml'] }, expected };
  };
  return [
    { name: 'platform', prepare: platform },
    { name: 'platform-list', args: ['hydrate'], compared: false, prepare: (scale) => asResourceList(platform(scale)) },
    { name: 'dense', prepare: (scale) => fromOneFile(5000 * scale) },
    { name: 'dense-files', prepare: (scale) => fromFile(5000 * scale) },
    { name: 'dense-flow', prepare: (scale) => withFlowLabels(fromOneFile(5000 * scale)) },
    { name: 'fleet', prepare: (scale, services) => fromSecretsManager(200 * scale, services) },
    {
      name: 'shared',
      prepare(scale, { secretsManager }) {
        const expected = valuesFor(200 * scale);
        secretsManager.put('shared', JSON.stringify(expected));
        return referring(expected, (name, key) => `ref+awssecrets://shared#/${name}/${key}`);
      },
    },
    {
      name: 'vault-pinned',
      prepare(scale, { vault }) {
        const expected = valuesFor(200 * scale);
        for (const [name, values] of Object.entries(expected)) vault.set(name, values);
        return referring(expected, (name, key) => `ref+vault://kv/${name}?version=1#/${key}`);
      },
    },
    { name: 'small', prepare: (scale) => fromFile(scale) },
    { name: 'small-aws', prepare: fromSecretsManager },
    {
      name: 'sanitize',
      args: ['sanitize', '-q', '-f', 'input.yaml'],
      compared: false,
      prepare: (scale) => referring(valuesFor(200 * scale), valueFor),
    },
    { name: 'many-keys', prepare: (scale) => manyKeys(5000 * scale, false) },
    { name: 'one-string', compared: false, prepare: (scale) => manyKeys(5000 * scale, true) },
  ];
}

function valueFor(name: string, key: string): string {
  return `${key}-of-${name}`;
}

function valuesFor(count: number, keys = KEYS): Values {
  const names = Array.from({ length: count }, (_, index) => `app-${index}`);
  return Object.fromEntries(
    names.map((name) => [name, Object.fromEntries(keys.map((key) => [key, valueFor(name, key)]))]),
  );
}

function referring(expected: Values, written: (name: string, key: string) => string): Prepared {
  const secrets = Object.entries(expected).map(([name, values]) => {
    const lines = Object.keys(values).map((key) => `  ${key}: ${written(name, key)}\n`);
    return `apiVersion: v1\nkind: Secret\nmetadata:\n  name: ${name}\n  namespace: bench\ntype: Opaque\nstringData:\n${lines.join('')}`;
  });
  return { files: { 'input.yaml': secrets.join('---\n') }, expected };
}

/** The file is small, since vals parses it anew for every Secret. */
function fromOneFile(count: number): Prepared {
  const values = valuesFor(1)['app-0'] ?? {};
  const expected = Object.fromEntries(Object.keys(valuesFor(count)).map((name) => [name, values]));
  const { files } = referring(expected, (_name, key) => `ref+file://values.yaml#/${key}`);
  return { files: { ...files, 'values.yaml': mapText(values) }, expected };
}

/** Each Secret has a file of its own. */
function fromFile(count: number): Prepared {
  const expected = valuesFor(count);
  const stored = Object.entries(expected).map(([name, values]) => [`values/${name}.yaml`, mapText(values)]);
  const { files } = referring(expected, (name, key) => `ref+file://values/${name}.yaml#/${key}`);
  return { files: { ...files, ...Object.fromEntries(stored) }, expected };
}

/** Each Secret has an entry of its own. */
function fromSecretsManager(count: number, { secretsManager }: Services): Prepared {
  const expected = valuesFor(count);
  for (const [name, values] of Object.entries(expected)) secretsManager.put(`fleet/${name}`, JSON.stringify(values));
  return referring(expected, (name, key) => `ref+awssecrets://fleet/${name}#/${key}`);
}

/** Flow style needs the full parser. */
function withFlowLabels({ files, expected }: Prepared): Prepared {
  const input = files['input.yaml']?.replaceAll('metadata:\n', 'metadata:\n  labels: {team: bench}\n') ?? '';
  return { files: { ...files, 'input.yaml': input }, expected };
}

function manyKeys(count: number, inOneString: boolean): Prepared {
  const keys = Array.from({ length: count }, (_, index) => `key-${index}`);
  const values = valuesFor(1, keys)['app-0'] ?? {};
  const reference = (key: string): string => `ref+file://values.yaml#/${key}`;
  const { files, expected } = inOneString
    ? referring({ 'app-0': { all: Object.values(values).join(' ') } }, () => keys.map(reference).join(' '))
    : referring({ 'app-0': values }, (_name, key) => reference(key));
  return { files: { ...files, 'values.yaml': mapText(values) }, expected };
}

function mapText(values: Readonly<Record<string, string>>): string {
  return Object.entries(values)
    .map(([key, value]) => `${key}: ${value}\n`)
    .join('');
}

function asResourceList({ files, expected }: Prepared): Prepared {
  const documents = (files['input.yaml'] ?? '').split(/^---\n/m).filter((document) => document.trim());
  const items = documents.map((document) => `- ${document.replace(/\n(?=.)/g, '\n  ')}`).join('');
  return {
    files: { ...files, 'input.yaml': `apiVersion: config.kubernetes.io/v1\nkind: ResourceList\nitems:\n${items}` },
    expected,
  };
}

function readFolder(folder: string): string {
  const names = readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter((name) => /\.ya?ml$/.test(name));
  return names
    .sort()
    .map((name) => `${readFileSync(join(folder, name), 'utf8').trimEnd()}\n`)
    .join('---\n');
}

function generatePlatform(): string {
  const fields = Array.from(
    { length: 400 },
    (_, index) =>
      `    field${index}:\n      description: What setting ${index} means to the operator.\n      type: string\n`,
  ).join('');
  const kinds = ['apiextensions.k8s.io/v1\nkind: CustomResourceDefinition', 'example.com/v1\nkind: Widget'];
  const documents = Array.from(
    { length: Math.round(PLATFORM_BYTES / fields.length) },
    (_, index) => `apiVersion: ${kinds[index % 2]}\nmetadata:\n  name: thing-${index}\nspec:\n  properties:\n${fields}`,
  );
  return documents.join('---\n');
}
