import type { OptionDefinitions } from '../../core/options/option.js';
import type { FunctionDescription } from '../definition.js';

const OPTIONS = {} as const satisfies OptionDefinitions;

export const KSDECODE: FunctionDescription<typeof OPTIONS> = {
  name: 'ksdecode',
  kind: 'KsDecode',
  summary: "Move Secrets' data to stringData",
  options: OPTIONS,
  callsStores: false,
  prints: 'manifests',
  printsValues: true,
  examples: ['-f secret.yaml', '-f secret.json -o yaml'],
  guide: 'reference/references.md#ksdecode',
  behaviour: () => ({ leavesValues: true, isOutputForGit: true }),
};
