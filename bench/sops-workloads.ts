import { checkSecrets, HYDRATE } from './check-output.js';
import { secretsInput, valueFor, valuesFor } from './secrets.js';
import { OUTPUT_FILE } from './time-run.js';
import type { Workload, WorkloadInput } from './workload.js';

const ONE_STORE = 'sops://secrets.enc';
const STORE_EACH = 'sops://stores/{name}.enc';

export const SOPS_WORKLOADS: readonly Workload[] = [
  { ...hydrateFrom(STORE_EACH, 1), name: 'small-sops', description: 'one Secret' },
  { ...hydrateFrom(STORE_EACH, 200), name: 'sops-many', description: '200 age files' },
  { ...hydrateFrom(ONE_STORE, 200), name: 'sops-one', description: '200 Secrets, one file' },
  {
    name: 'sanitize-one',
    description: 'writing that file',
    prepare: plainSecrets(200),
    setUp: (folder) => void folder.run('kubectl-secretref keygen'),
    reset: 'rm -f secrets.enc',
    command: `kubectl-secretref sanitize -q -f input.yaml --to ${ONE_STORE}`,
    check: (folder, expected) => checkSecrets(folder.run(`kubectl-secretref hydrate < ${OUTPUT_FILE}`), expected),
  },
];

/** Makes the job of hydrating Secrets whose values are in stores, with a new age key where vals looks for one. */
function hydrateFrom(destination: string, count: number): Omit<Workload, 'name' | 'description'> {
  const sanitize = `kubectl-secretref sanitize -f input.yaml --in-place --to '${destination}'`;
  return {
    ...HYDRATE,
    prepare: plainSecrets(count),
    setUp: (folder) => void folder.run(`kubectl-secretref keygen && ${sanitize}`),
  };
}

function plainSecrets(count: number): (scale: number) => WorkloadInput {
  return (scale) => secretsInput(valuesFor(count * scale), valueFor);
}
