import { HYDRATE } from './check-output.js';
import { secretsInput, valuesFor } from './secrets.js';
import type { Services } from './services.js';
import type { Workload, WorkloadInput } from './workload.js';

export const REMOTE_WORKLOADS: readonly Workload[] = [
  { ...HYDRATE, name: 'small-aws', description: 'one Secret', prepare: withEntryEach },
  {
    ...HYDRATE,
    name: 'fleet',
    description: '200 AWS entries',
    prepare: (scale, services) => withEntryEach(200 * scale, services),
  },
  {
    ...HYDRATE,
    name: 'shared',
    description: '200 Secrets, one entry',
    prepare(scale, { secretsManager }) {
      const expected = valuesFor(200 * scale);
      secretsManager.put('shared', JSON.stringify(expected));
      return secretsInput(expected, (name, key) => `ref+awssecrets://shared#/${name}/${key}`);
    },
  },
  {
    ...HYDRATE,
    name: 'vault-pinned',
    description: '200 entries',
    prepare(scale, { vault }) {
      const expected = valuesFor(200 * scale);
      for (const [name, values] of Object.entries(expected)) vault.set(name, values);
      return secretsInput(expected, (name, key) => `ref+vault://kv/${name}?version=1#/${key}`);
    },
  },
];

/** Makes Secrets that each read an entry of their own in Secrets Manager. */
function withEntryEach(count: number, { secretsManager }: Services): WorkloadInput {
  const expected = valuesFor(count);
  for (const [name, values] of Object.entries(expected)) secretsManager.put(`fleet/${name}`, JSON.stringify(values));
  return secretsInput(expected, (name, key) => `ref+awssecrets://fleet/${name}#/${key}`);
}
