import type { OptionDefinitions, OptionValues } from '../../core/options/option.js';
import { type FunctionDescription, NAMESPACE_FLAG, PLAINTEXT_OUTPUT_OPTION } from '../definition.js';

const OPTIONS = {
  keepRefs: {
    type: 'boolean',
    description: 'write a reference for each key instead of its value, so that the result can be committed',
  },
  ...NAMESPACE_FLAG,
  ...PLAINTEXT_OUTPUT_OPTION,
} as const satisfies OptionDefinitions;

export type ObjrefExpandSettings = OptionValues<typeof OPTIONS>;

export const OBJREF_EXPAND: FunctionDescription<typeof OPTIONS> = {
  name: 'objref-expand',
  kind: 'ObjrefExpand',
  summary: 'Replace the references that stand for whole maps, and leave all others',
  options: OPTIONS,
  callsStores: true,
  prints: 'manifests',
  printsValues: true,
  examples: ['-f secret.yaml', '-f manifests --keep-refs --in-place'],
  guide: 'reference/references.md#object-references',
  sampleSpec: 'keepRefs: true',
  behaviour: ({ keepRefs = false, allowPlaintextOutput, namespace }) => ({
    addsValues: !keepRefs,
    leavesValues: !keepRefs,
    isOutputForGit: keepRefs,
    allowPlaintextOutput,
    namespace,
  }),
};
