import { writeStderr } from '../../system/standard-streams.js';
import { defineCommand } from '../command.js';
import { printResult } from '../io/print.js';

export const KEYGEN_COMMAND = defineCommand({
  name: 'keygen',
  summary: 'Make an age key where sops looks for one, and print its recipient',
  options: {},
  prints: 'text',
  printsValues: false,
  examples: [''],
  guide: 'stores/sops.md#keys',
  async run() {
    const { generateAgeKey } = await import('../../sops/index.js');
    const { path, recipient, created } = await generateAgeKey();
    writeStderr(created ? `Wrote a new age key to ${path}.\n` : `${path} already holds a key, which was kept.\n`);
    writeStderr('Make a backup of that file: without it, nothing encrypted for this recipient can be read again.\n');
    return printResult(`${recipient}\n`);
  },
});
