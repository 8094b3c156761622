import { RUN_OPTIONS } from '../../core/options/run-options.js';
import { defineCommand } from '../command.js';

export const FN_COMMAND = defineCommand({
  name: 'fn',
  summary: 'Run as a KRM function, which reads and prints a ResourceList',
  options: RUN_OPTIONS,
  prints: 'manifests',
  printsValues: true,
  examples: ['< resource-list.yaml'],
  guide: 'hosts/kustomize.md',
  async run(options) {
    const { answerResourceListOnStdin } = await import('../krm/answer-resource-list.js');
    return answerResourceListOnStdin(options);
  },
});
