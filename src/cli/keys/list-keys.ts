import type { Report } from '../../core/report.js';
import { describeFiles, fromWorkingDirectory, readSopsTree } from '../../operations/keys/read-tree.js';
import type { KeyNames } from '../../sops/index.js';
import { formatKey, listAccess, type RecipientAccess } from '../../sops/index.js';
import { formatTable } from '../io/table.js';
import { runOperation } from '../run-and-report.js';
import type { KeysListOptions } from './options.js';

export function listKeys(options: KeysListOptions): Promise<number> {
  return runOperation(options, [], async (services) => {
    const { tree, realPaths } = await readSopsTree({ paths: options.filename ?? [] }, services);
    const keys = await listAccess(tree, realPaths);
    const names = tree.keyNames();
    if (options.output === 'json')
      return `${JSON.stringify({ keys: keys.map((key) => toJsonRow(key, names)) }, null, 2)}\n`;
    for (const key of keys) warnOfDrift(key, names, services.report);
    if (keys.length > 0) return formatKeys(keys, names, tree.filesUnder(realPaths).length);
    services.report.info('there is no SOPS file and no rule in .sops.yaml');
    return '';
  });
}

function toJsonRow({ recipient, isOwn, files, missingFrom, notInRuleFor }: RecipientAccess, names: KeyNames): object {
  return {
    key: recipient,
    name: names.get(recipient),
    own: isOwn,
    files: files.map(fromWorkingDirectory),
    missingFrom: missingFrom.map(fromWorkingDirectory),
    notInRuleFor: notInRuleFor.map(fromWorkingDirectory),
  };
}

function warnOfDrift({ recipient, missingFrom, notInRuleFor }: RecipientAccess, names: KeyNames, report: Report): void {
  const key = formatKey(recipient, names);
  const sync = '`kubectl secretref keys sync`';
  if (missingFrom.length > 0) {
    report.warn(
      'conflict',
      `.sops.yaml names ${key}, but it does not open ${describeFiles(missingFrom)}; ${sync} lets it in`,
    );
  }
  if (notInRuleFor.length > 0) {
    report.warn(
      'conflict',
      `${key} opens ${describeFiles(notInRuleFor)}, but .sops.yaml does not say so; ${sync} shuts it out`,
    );
  }
}

function formatKeys(keys: readonly RecipientAccess[], names: KeyNames, fileCount: number): string {
  const describeAccess = (files: readonly string[]): string => {
    if (files.length === 0) return 'no file yet';
    return files.length === fileCount && fileCount > 1 ? `all ${fileCount} files` : describeFiles(files);
  };
  const rows = keys.map(({ recipient, isOwn, files }) => [
    formatKey(recipient, names),
    isOwn ? 'yes' : '-',
    describeAccess(files),
  ]);
  return formatTable([['KEY', 'YOURS', 'OPENS'], ...rows]);
}
