import type { Finding } from '../../core/finding.js';
import type { OptionDefinitions } from '../../core/options/option.js';
import { RUN_OPTIONS } from '../../core/options/run-options.js';
import { VERSION } from '../../core/version.js';
import { inputFoldersOf } from '../../hosts/sources/read-paths.js';
import type { AuditedValue } from '../../operations/audit/audit.js';
import { Workspace } from '../../system/workspace.js';
import { defineCommand } from '../command.js';
import { EXIT } from '../exit-codes.js';
import { printFindings, printResult } from '../io/print.js';
import { formatTable } from '../io/table.js';
import { runAndReport } from '../run-and-report.js';

const OPTIONS = {
  output: {
    type: 'string',
    value: 'FORMAT',
    choices: ['text', 'json', 'sarif'],
    short: 'o',
    description: 'print a table and the findings as text (the default), both as json, or the findings as sarif',
  },
  filename: {
    type: 'list',
    value: 'PATH',
    short: 'f',
    description: 'audit only the values at or under this path (default: the whole project)',
  },
  audited: {
    type: 'list',
    value: 'REV',
    description: 'do not fail on old versions that you cannot read, up to this commit',
  },
  ...RUN_OPTIONS,
} as const satisfies OptionDefinitions;

export const AUDIT_COMMAND = defineCommand({
  name: 'audit',
  summary: "Show each value's last change, and fail on those that git's history gives away",
  options: OPTIONS,
  prints: 'text',
  printsValues: false,
  examples: ['', '-f overlays/prod', '-o sarif'],
  guide: 'guides/review.md#audit',
  async run(options) {
    const { auditValues } = await import('../../operations/audit/audit.js');
    const { filename: paths = [], audited = [], output = 'text', quiet } = options;
    const folders = inputFoldersOf(paths);
    const toSarif = output === 'sarif' ? (await import('../../hosts/sinks/sarif.js')).toSarif : undefined;
    let values: AuditedValue[] | undefined;
    const print = (findings: readonly Finding[]): void => {
      const document = toSarif?.(findings, VERSION, { sources: [], others: [], folders }) ?? { values, findings };
      if (output !== 'text') printResult(`${JSON.stringify(document, null, 2)}\n`);
      else if (values?.length && !quiet) printResult(formatTable([HEADINGS, ...values.map(toRow)]));
      if (output === 'text') printFindings(findings, options);
    };
    const run = { options, print, workspace: new Workspace(process.cwd(), folders) };
    const passes = await runAndReport(run, async (services) => {
      values = await auditValues({ paths, audited }, services);
      services.report.nextStep(
        `no value needs changing, of the ${values.length} that are live; \`check\` finds any that stand in clear outside Secrets`,
      );
      return true;
    });
    return passes ? EXIT.done : EXIT.failed;
  },
});

const HEADINGS = ['FILE', 'NAME', 'KEY', 'LAST CHANGE', 'DATE', 'AUTHOR', 'PROBLEMS'];

function toRow({ file, name = '-', key, lastChange, problems }: AuditedValue): string[] {
  const { commit, date = '-', author = '-', certainty = 'exact' } = lastChange ?? {};
  const when = commit?.slice(0, 7) ?? (lastChange ? 'not committed' : 'unknown');
  const doubt = certainty === 'exact' ? '' : ` ${certainty.replace('-', ' ')}`;
  return [file, name, key, when + doubt, date.slice(0, 10), author, problems.join(',') || '-'];
}
