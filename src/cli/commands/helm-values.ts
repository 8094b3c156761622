import { dirname } from 'node:path';
import { RUN_OPTIONS } from '../../core/options/run-options.js';
import { Workspace } from '../../system/workspace.js';
import { defineCommand } from '../command.js';
import { printResult } from '../io/print.js';
import { runAndReport } from '../run-and-report.js';

export const HELM_VALUES_COMMAND = defineCommand({
  name: 'helm-values',
  summary: 'Print a values file with its real values, for the helm plugin',
  options: RUN_OPTIONS,
  operands: [{ name: 'FILE', description: "the file's path, which may start with secretref://" }],
  prints: 'text',
  printsValues: true,
  examples: ['secretref://values.yaml'],
  guide: 'hosts/helm.md',
  async run(options, [operand = '']) {
    const { resolveValuesFile } = await import('../../hosts/helm/values-file.js');
    const path = operand.replace(/^secretref:\/\//i, '');
    const workspace = new Workspace(process.cwd(), [dirname(path)]);
    // helm tells its plugins the release's namespace.
    const namespace = process.env.HELM_NAMESPACE || 'default';
    const output = await runAndReport({ options, workspace }, (services) =>
      resolveValuesFile({ path, namespace }, services),
    );
    return printResult(output);
  },
});
