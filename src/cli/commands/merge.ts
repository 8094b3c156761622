import { SecretRefError } from '../../core/errors.js';
import { defineCommand } from '../command.js';
import { MERGE_OPTIONS } from '../merge/options.js';

export const MERGE_COMMAND = defineCommand({
  name: 'merge',
  summary: 'Merge SOPS files by key: those that git has left in conflict, or three versions of one',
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
  guide: 'guides/teams.md#merge-branches',
  async run(options, files) {
    if (files.length === 0 && options.path === undefined) {
      return (await import('../../operations/merge/merge-conflicts.js')).mergeConflicts(options);
    }
    const [base, ours, theirs, ...others] = files;
    if (base === undefined || ours === undefined || theirs === undefined || others.length > 0) {
      throw new SecretRefError('usage', "name three files, BASE OURS THEIRS, or none to merge git's conflicts");
    }
    return (await import('../../operations/merge/merge-three-files.js')).mergeThreeFiles(
      { base, ours, theirs },
      options,
    );
  },
});
