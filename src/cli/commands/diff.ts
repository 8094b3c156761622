import type { OptionDefinitions } from '../../core/options/option.js';
import { RUN_OPTIONS } from '../../core/options/run-options.js';
import { defineCommand } from '../command.js';
import { EXIT } from '../exit-codes.js';
import { printResult } from '../io/print.js';
import { runAndReport } from '../run-and-report.js';

const OPTIONS = {
  output: {
    type: 'string',
    value: 'FORMAT',
    choices: ['text', 'markdown', 'json'],
    short: 'o',
    description: 'print text (the default), markdown for a pull request, or json',
  },
  exitCode: { type: 'boolean', description: 'exit with 1 if anything differs' },
  cached: { type: 'boolean', description: "compare with git's index, and not with the work tree" },
  filename: { type: 'list', value: 'PATH', short: 'f', description: 'show only the keys at or under this path' },
  ...RUN_OPTIONS,
} as const satisfies OptionDefinitions;

export const DIFF_COMMAND = defineCommand({
  name: 'diff',
  summary: 'Show which keys and readers changed between two revisions, without a value',
  options: OPTIONS,
  operands: [
    {
      name: 'REV',
      description: 'as for git diff: none, one or two revisions, A..B or A...B, and then any paths',
      isOptional: true,
      isRepeatable: true,
    },
  ],
  prints: 'text',
  printsValues: false,
  examples: ['HEAD', 'HEAD~1 HEAD', 'origin/main...HEAD -o markdown'],
  guide: 'guides/review.md#review-a-pull-request',
  async run(options, revisions) {
    const [{ diffStates }, { formatDiff, isEmptyDiff }] = await Promise.all([
      import('../../operations/diff/diff.js'),
      import('../review/format-diff.js'),
    ]);
    const request = { revisions, cached: options.cached, paths: options.filename ?? [] };
    const diff = await runAndReport({ options }, (services) => diffStates(request, services));
    if (!diff) return EXIT.failed;
    printResult(formatDiff(diff, options.output));
    return diff.unread.length > 0 || (options.exitCode && !isEmptyDiff(diff)) ? EXIT.failed : EXIT.done;
  },
});
