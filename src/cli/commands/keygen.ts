import { DRY_RUN_OPTION } from '../../core/options/run-options.js';
import { writeStderr } from '../../system/standard-streams.js';
import { defineCommand } from '../command.js';
import { EXIT } from '../exit-codes.js';
import { printResult } from '../io/print.js';

export const KEYGEN_COMMAND = defineCommand({
  name: 'keygen',
  summary: 'Make an age key where sops looks for one, and print its recipient',
  options: DRY_RUN_OPTION,
  prints: 'text',
  printsValues: false,
  examples: [''],
  guide: 'stores/sops.md#keys',
  async run({ dryRun }) {
    const { generateAgeKey } = await import('../../sops/index.js');
    const { path, recipient, created } = await generateAgeKey(dryRun);
    if (recipient === undefined) {
      writeStderr(`Would write a new age key to ${path}.\n`);
      return EXIT.done;
    }
    writeStderr(created ? `Wrote a new age key to ${path}.\n` : `${path} already holds a key, which was kept.\n`);
    writeStderr('Make a backup of that file: without it, nothing encrypted for this recipient can be read again.\n');
    return printResult(`${recipient}\n`);
  },
});
