import { replaceControlCharacters } from '../../core/finding.js';
import type { Report } from '../../core/report.js';
import { describeFiles, fromWorkingDirectory, readSopsTree } from '../../operations/keys/read-tree.js';
import { listAccess, type RecipientAccess } from '../../sops/index.js';
import { runOperation } from '../run-and-report.js';
import type { KeysListOptions } from './options.js';

/** SSH and post-quantum keys are longer than a line, and would push the other columns out of sight. */
const MAX_KEY_COLUMN = 100;

export function listKeys(options: KeysListOptions): Promise<number> {
  return runOperation(options, [], async (services) => {
    const { tree, realPaths } = await readSopsTree({ paths: options.filename ?? [] }, services);
    const keys = await listAccess(tree, realPaths);
    if (options.output === 'json') return `${JSON.stringify({ keys: keys.map(toJsonRow) }, null, 2)}\n`;
    for (const key of keys) warnOfDrift(key, services.report);
    if (keys.length > 0) return formatTable(keys, tree.filesUnder(realPaths).length);
    services.report.info('there is no SOPS file and no rule in .sops.yaml');
    return '';
  });
}

function toJsonRow({ recipient, isOwn, files, missingFrom, notInRuleFor }: RecipientAccess): object {
  return {
    key: recipient,
    own: isOwn,
    files: files.map(fromWorkingDirectory),
    missingFrom: missingFrom.map(fromWorkingDirectory),
    notInRuleFor: notInRuleFor.map(fromWorkingDirectory),
  };
}

function warnOfDrift({ recipient, missingFrom, notInRuleFor }: RecipientAccess, report: Report): void {
  const sync = '`kubectl secretref keys sync`';
  if (missingFrom.length > 0) {
    report.warn(
      'conflict',
      `.sops.yaml names ${recipient}, but it does not open ${describeFiles(missingFrom)}; ${sync} lets it in`,
    );
  }
  if (notInRuleFor.length > 0) {
    report.warn(
      'conflict',
      `${recipient} opens ${describeFiles(notInRuleFor)}, but .sops.yaml does not say so; ${sync} shuts it out`,
    );
  }
}

function formatTable(keys: readonly RecipientAccess[], fileCount: number): string {
  const describeAccess = (files: readonly string[]): string => {
    if (files.length === 0) return 'no file yet';
    return files.length === fileCount && fileCount > 1 ? `all ${fileCount} files` : describeFiles(files);
  };
  const rows = keys.map(({ recipient, isOwn, files }) => ({
    key: recipient,
    own: isOwn ? 'yes' : '-',
    opens: describeAccess(files),
  }));
  const widths = rows.map(({ key }) => key.length).filter((width) => width <= MAX_KEY_COLUMN);
  const keyWidth = Math.max('KEY'.length, ...widths);
  const lines = [{ key: 'KEY', own: 'YOURS', opens: 'OPENS' }, ...rows].map(
    ({ key, own, opens }) => `${key.padEnd(keyWidth)}   ${own.padEnd('YOURS'.length)}   ${opens}`,
  );
  return lines.map((line) => `${replaceControlCharacters(line)}\n`).join('');
}
