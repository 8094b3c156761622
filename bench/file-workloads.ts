import { HYDRATE, LIBRARY } from './check-output.js';
import { mapText, secretsInput, valuesFor } from './secrets.js';
import type { Workload, WorkloadInput } from './workload.js';

export const FILE_WORKLOADS: readonly Workload[] = [
  { ...HYDRATE, name: 'small', description: 'one Secret', prepare: withFileEach },
  { ...HYDRATE, name: 'small-library', description: 'through the library', command: LIBRARY, prepare: withFileEach },
  { ...HYDRATE, name: 'dense', description: '5,000 Secrets, one file', prepare: (scale) => withOneFile(5000 * scale) },
  {
    ...HYDRATE,
    name: 'styled',
    description: '`dense` with `{}` and `\\|`',
    prepare: (scale) => addStyles(withOneFile(5000 * scale)),
  },
  { ...HYDRATE, name: 'dense-files', description: 'a file each', prepare: (scale) => withFileEach(5000 * scale) },
  { ...HYDRATE, name: 'many-keys', description: '5,000 keys', prepare: (scale) => withManyKeys(5000 * scale, false) },
  {
    ...HYDRATE,
    name: 'one-string',
    description: '5,000 references',
    peer: undefined,
    prepare: (scale) => withManyKeys(5000 * scale, true),
  },
];

/** Makes Secrets that each read a file of their own. */
export function withFileEach(count: number): WorkloadInput {
  const expected = valuesFor(count);
  const stored = Object.entries(expected).map(([name, values]) => [`values/${name}.yaml`, mapText(values)]);
  const { files } = secretsInput(expected, (name, key) => `ref+file://values/${name}.yaml#/${key}`);
  return { files: { ...files, ...Object.fromEntries(stored) }, expected };
}

/** The file is small, since vals parses it anew for every Secret. */
function withOneFile(count: number): WorkloadInput {
  const values = valuesFor(1)['app-0'] ?? {};
  const expected = Object.fromEntries(Object.keys(valuesFor(count)).map((name) => [name, values]));
  const { files } = secretsInput(expected, (_name, key) => `ref+file://values.yaml#/${key}`);
  return { files: { ...files, 'values.yaml': mapText(values) }, expected };
}

/** Gives each Secret an empty map, a flow map and a block scalar. The last two differ from Secret to Secret. */
function addStyles({ files, expected }: WorkloadInput): WorkloadInput {
  const configOf = (name: string): string => `[server]\nname = ${name}\nport = 8080\n`;
  const addToSecret = (_match: string, name: string, rest: string): string => {
    const block = configOf(name).replace(/^(?=.)/gm, '    ');
    return `  name: ${name}\n  annotations: {}\n  labels: {app: ${name}}\n${rest}  app.ini: |\n${block}`;
  };
  const input = files['input.yaml']?.replace(/ {2}name: (.*)\n([\s\S]*?stringData:\n)/g, addToSecret) ?? '';
  const withConfig = Object.entries(expected).map(([name, values]) => [name, { ...values, 'app.ini': configOf(name) }]);
  return { files: { ...files, 'input.yaml': input }, expected: Object.fromEntries(withConfig) };
}

function withManyKeys(count: number, inOneString: boolean): WorkloadInput {
  const keys = Array.from({ length: count }, (_, index) => `key-${index}`);
  const values = valuesFor(1, keys)['app-0'] ?? {};
  const reference = (key: string): string => `ref+file://values.yaml#/${key}`;
  const { files, expected } = inOneString
    ? secretsInput({ 'app-0': { all: Object.values(values).join(' ') } }, () => keys.map(reference).join(' '))
    : secretsInput({ 'app-0': values }, (_name, key) => reference(key));
  return { files: { ...files, 'values.yaml': mapText(values) }, expected };
}
