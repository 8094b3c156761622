import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { checkSecrets } from './check-output.js';
import { secretsInput, valueFor, valuesFor } from './secrets.js';
import { OUTPUT_FILE } from './time-run.js';
import type { WorkFolder, Workload, WorkloadInput } from './workload.js';

const ONE_STORE = 'sops://secrets.enc';
const STORE_EACH = 'sops://stores/{name}.enc';

export const SOPS_WORKLOADS: readonly Workload[] = [
  { name: 'small-sops', description: 'one Secret', prepare: plainSecrets(1), setUp: sanitizeInto(STORE_EACH) },
  { name: 'sops-many', description: '200 age files', prepare: plainSecrets(200), setUp: sanitizeInto(STORE_EACH) },
  {
    name: 'sops-one',
    description: '200 Secrets, one file',
    prepare: plainSecrets(200),
    setUp: sanitizeInto(ONE_STORE),
  },
  {
    name: 'sanitize',
    description: 'writing that file',
    args: ['sanitize', '-q', '-f', 'input.yaml', '--to', ONE_STORE],
    prepare: plainSecrets(200),
    setUp: (folder) => folder.run('keygen'),
    reset(folder) {
      for (const name of ['secrets.enc', 'sanitized.yaml']) rmSync(join(folder.path, name), { force: true });
    },
    check(folder, expected) {
      folder.write({ 'sanitized.yaml': folder.read(OUTPUT_FILE) });
      checkSecrets(folder.run('hydrate', '-f', 'sanitized.yaml'), expected);
    },
  },
];

function plainSecrets(count: number): (scale: number) => WorkloadInput {
  return (scale) => secretsInput(valuesFor(count * scale), valueFor);
}

/** Makes the step that moves the input's values into stores, with a new age key where sops and vals look for one. */
function sanitizeInto(destination: string): (folder: WorkFolder) => void {
  return (folder) => {
    folder.run('keygen');
    folder.run('sanitize', '-f', 'input.yaml', '--in-place', '--to', destination);
  };
}
