import { SecretRefError } from '../../core/errors.js';
import { DEFAULT_PROJECT_DESTINATION } from '../../core/project.js';
import { defineCommand } from '../command.js';

export const INIT_COMMAND = defineCommand({
  name: 'init',
  summary: 'Make this repository a project, or set up a clone of one',
  options: {
    to: {
      type: 'string',
      value: 'URI',
      description: `have sanitize store values here (default ${DEFAULT_PROJECT_DESTINATION})`,
    },
    encrypt: { type: 'boolean', description: 'encrypt Secrets where they stand (the default where Flux deploys)' },
    dryRun: { type: 'boolean', description: 'say what would be written, and write nothing' },
  },
  prints: 'nothing',
  printsValues: false,
  examples: ['', "--to 'vault://kv/{dir}/{name}'"],
  guide: 'guides/adopt.md',
  async run(options) {
    if (options.encrypt && options.to !== undefined)
      throw new SecretRefError('usage', '--encrypt uses no store, so it takes no --to');
    const { runOperation } = await import('../run-and-report.js');
    const { initProject } = await import('../../operations/init/init-project.js');
    return runOperation({}, [], (services) => initProject(options, services));
  },
});
