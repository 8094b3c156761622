import { SecretRefError } from '../../core/errors.js';
import type { OptionDefinitions } from '../../core/options/option.js';
import { RUN_OPTIONS } from '../../core/options/run-options.js';
import { defineCommand } from '../command.js';
import { EXIT } from '../exit-codes.js';

const MERGE_OPTIONS = {
  ours: { type: 'list', value: 'KEY', description: 'where both sides changed this key, or FILE#/KEY, take our value' },
  theirs: {
    type: 'list',
    value: 'KEY',
    description: 'where both sides changed this key, or FILE#/KEY, take their value',
  },
  drop: {
    type: 'list',
    value: 'FILE#/KEY',
    description: 'merge nothing, and discard a value that one branch set while another moved its key',
  },
  path: {
    type: 'string',
    value: 'FILE',
    description: "the file's path in the work tree, which git gives its merge driver",
  },
  dryRun: { type: 'boolean', description: 'say what would be merged, and write nothing' },
  ...RUN_OPTIONS,
} as const satisfies OptionDefinitions;

export const MERGE_COMMAND = defineCommand({
  name: 'merge',
  summary: 'Merge SOPS files and .sops.yaml by key: those that git has left in conflict, or three versions of one',
  options: MERGE_OPTIONS,
  operands: [
    {
      name: 'FILE',
      description: 'BASE OURS THEIRS, as git names them for a merge driver; the result replaces OURS',
      isOptional: true,
      isRepeatable: true,
    },
  ],
  prints: 'nothing',
  printsValues: false,
  examples: ['', '--theirs prod/db/password'],
  guide: 'guides/merging.md',
  async run(options, files) {
    const [base, ours, theirs, ...others] = files;
    const paths = base && ours && theirs && others.length === 0 ? { base, ours, theirs } : undefined;
    if (!paths && (files.length > 0 || options.path !== undefined)) {
      throw new SecretRefError('usage', "name three files, BASE OURS THEIRS, or none to merge git's conflicts");
    }
    if (options.drop?.length && (paths || options.ours?.length || options.theirs?.length)) {
      throw new SecretRefError('usage', '--drop merges nothing, so it takes no files, --ours or --theirs');
    }
    const { runAndReport } = await import('../run-and-report.js');
    const isDone = await runAndReport({ options }, async (services) => {
      if (options.drop?.length) {
        const { dropStrandedValues } = await import('../../operations/merge/drop-values.js');
        await dropStrandedValues({ names: options.drop, dryRun: options.dryRun }, services);
      } else if (paths) {
        const { mergeThreeFiles } = await import('../../operations/merge/merge-three-files.js');
        await mergeThreeFiles(paths, options, services);
      } else {
        const { mergeConflicts } = await import('../../operations/merge/merge-conflicts.js');
        await mergeConflicts(options, services);
      }
      if (options.dryRun) services.report.info('dry run: nothing was written');
      return true;
    });
    return isDone ? EXIT.done : EXIT.failed;
  },
});
