import { RUN_OPTIONS } from '../../core/options/run-options.js';
import { findReferences } from '../../reference/find.js';
import { resolveText } from '../../resolver/resolve-text.js';
import { defineCommand } from '../command.js';
import { toKeySelector } from '../io/key-selector.js';
import { KEY_FILE_OPTIONS } from '../io/options.js';
import { printResult } from '../io/print.js';
import { runAndReport } from '../run-and-report.js';

export const GET_COMMAND = defineCommand({
  name: 'get',
  summary: 'Print the value of a key in a file, or TEXT with its references resolved',
  options: { ...KEY_FILE_OPTIONS, ...RUN_OPTIONS },
  operands: [
    {
      name: 'TEXT',
      description:
        'the name of a key if -f is given, or else any text. References in it need no --allow. No line break is added',
    },
  ],
  prints: 'text',
  printsValues: true,
  examples: ['-f db.yaml password', "'ref+vault://kv/prod/db#/password'"],
  guide: 'reference/references.md',
  async run(options, [text = '']) {
    const selector = toKeySelector(text, options);
    if (selector) return (await import('../get/get-key-of-file.js')).getKeyOfFile(selector, options);
    const output = await runAndReport({ options }, ({ resolver, report }) => {
      const warn = (message: string): void => report.warn('invalid-reference', message);
      // A script that leaves out the prefix would take the address for the password.
      if (findReferences(text).length === 0) {
        warn('TEXT holds no reference, and is printed as it is; a reference has the form ref+SCHEME://PATH');
      }
      return resolveText(resolver, text, { trusted: true, warn });
    });
    return printResult(output);
  },
});
