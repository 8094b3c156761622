import type { OptionDefinitions, OptionValues } from '../../core/options/option.js';
import { type FunctionDescription, NAMESPACE_FLAG, PLAINTEXT_OUTPUT_OPTION } from '../definition.js';

const OPTIONS = {
  excludeSecret: {
    type: 'boolean',
    alias: 'excludeSecretref',
    description: 'leave the references that start with secretref+',
  },
  asData: { type: 'boolean', description: 'write every Secret value under data' },
  placeholders: { type: 'boolean', description: 'call no store, and write SECRETREF-PLACEHOLDER for each value' },
  rehash: {
    type: 'boolean',
    description: 'compute the hash in each name that kustomize generated from the real values (default true)',
  },
  ...NAMESPACE_FLAG,
  ...PLAINTEXT_OUTPUT_OPTION,
} as const satisfies OptionDefinitions;

export type HydrateSettings = OptionValues<typeof OPTIONS>;

export const HYDRATE: FunctionDescription<typeof OPTIONS> = {
  name: 'hydrate',
  kind: 'Hydrate',
  summary: 'Replace references with values, and decrypt SOPS-encrypted resources',
  options: OPTIONS,
  callsStores: true,
  prints: 'manifests',
  printsValues: true,
  examples: [
    '-k overlays/prod | kubectl apply --server-side -f -',
    '-f manifests --output-dir rendered',
    '-f manifests --placeholders',
  ],
  guide: 'reference/references.md',
  sampleSpec: 'asData: true',
  behaviour: ({ excludeSecret, placeholders, allowPlaintextOutput, namespace }) => ({
    addsValues: true,
    leavesValues: true,
    isOutputForGit: Boolean(excludeSecret || placeholders),
    allowPlaintextOutput,
    namespace,
  }),
};
