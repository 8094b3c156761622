import type { OptionDefinitions, OptionValues } from '../../core/options/option.js';
import { DRY_RUN_OPTION } from '../../core/options/run-options.js';
import type { FunctionDescription } from '../definition.js';
import { NAMESPACE_FLAG } from '../definition.js';

const OPTIONS = {
  update: {
    type: 'boolean',
    description: 'also move pinned references whose value has changed or whose version is gone',
  },
  ...DRY_RUN_OPTION,
  ...NAMESPACE_FLAG,
} as const satisfies OptionDefinitions;

export type PinSettings = OptionValues<typeof OPTIONS>;

export const PIN: FunctionDescription<typeof OPTIONS> = {
  name: 'pin',
  kind: 'Pin',
  summary: 'Pin references to the current version of their entry',
  options: OPTIONS,
  callsStores: true,
  prints: 'manifests',
  printsValues: false,
  examples: ['-f manifests --in-place', '-f manifests --update --in-place'],
  guide: 'stores/README.md#pins',
  sampleSpec: 'update: true',
  behaviour: ({ namespace, dryRun }) => ({ isOutputForGit: true, dryRun, namespace, kustomizations: 'input' }),
};
