import type { Values, WorkloadInput } from './workload.js';

export const KEYS = ['username', 'password', 'token', 'host', 'dsn'];

export function valueFor(name: string, key: string): string {
  return `${key}-of-${name}`;
}

/** Makes the values of `count` Secrets, which are named `app-0` and so on. */
export function valuesFor(count: number, keys = KEYS): Values {
  const names = Array.from({ length: count }, (_, index) => `app-${index}`);
  return Object.fromEntries(
    names.map((name) => [name, Object.fromEntries(keys.map((key) => [key, valueFor(name, key)]))]),
  );
}

export function secretText(name: string, values: Readonly<Record<string, string>>): string {
  const head = `apiVersion: v1\nkind: Secret\nmetadata:\n  name: ${name}\n  namespace: bench\ntype: Opaque\n`;
  return `${head}stringData:\n${mapText(values, '  ')}`;
}

/** Makes an `input.yaml` with a Secret for each name, in which `written` gives the text under each key. */
export function secretsInput(expected: Values, written: (name: string, key: string) => string): WorkloadInput {
  const secrets = Object.entries(expected).map(([name, values]) =>
    secretText(name, Object.fromEntries(Object.keys(values).map((key) => [key, written(name, key)]))),
  );
  return { files: { 'input.yaml': secrets.join('---\n') }, expected };
}

/** Makes `count` Secrets with plain values, each in a file of its own in `apps/`. */
export function withManifestEach(count: number): WorkloadInput {
  const expected = valuesFor(count);
  const files = Object.entries(expected).map(([name, values]) => [`apps/${name}.yaml`, secretText(name, values)]);
  return { files: Object.fromEntries(files), expected };
}

export function mapText(values: Readonly<Record<string, string>>, margin = ''): string {
  return Object.entries(values)
    .map(([key, value]) => `${margin}${key}: ${value}\n`)
    .join('');
}
