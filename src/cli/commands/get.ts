import { dirname } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { RUN_OPTIONS } from '../../core/options/run-options.js';
import { findReferences } from '../../reference/find.js';
import { Workspace } from '../../system/workspace.js';
import { defineCommand } from '../command.js';
import { toKeySelector } from '../io/key-selector.js';
import { KEY_FILE_OPTIONS } from '../io/options.js';
import { printResult } from '../io/print.js';
import { runAndReport } from '../run-and-report.js';

export const GET_COMMAND = defineCommand({
  name: 'get',
  summary: 'Print the value of a key in a file, or TEXT with its references resolved',
  options: {
    ...KEY_FILE_OPTIONS,
    rev: { type: 'string', value: 'REV', description: 'print the value as it was at this commit' },
    ...RUN_OPTIONS,
  },
  operands: [
    {
      name: 'TEXT',
      description:
        'the name of a key if -f is given, or else a text with references, which need no --allow. No line break is added, except at a terminal',
    },
  ],
  prints: 'text',
  printsValues: true,
  examples: ['-f db.yaml password', '--rev HEAD~1 -f db.yaml password', "'ref+vault://kv/prod/db#/password'"],
  guide: 'reference/references.md',
  async run(options, [text = '']) {
    const selector = toKeySelector(text, options);
    // A script that leaves out -f or the prefix would take the key's name for the password. TEXT may be a value.
    if (!selector && findReferences(text).length === 0) {
      throw new SecretRefError(
        'usage',
        "TEXT holds no reference; give -f FILE and a key, or a reference such as 'ref+sops://db.enc#/prod/db/password'",
      );
    }
    const { getValue } = await import('../../operations/sites/get-value.js');
    const workspace = new Workspace(process.cwd(), selector ? [dirname(selector.file)] : []);
    return printResult(
      await runAndReport({ options, workspace }, (services) => getValue(selector ?? text, options.rev, services)),
    );
  },
});
