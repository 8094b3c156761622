import { SecretRefError } from '../../core/errors.js';
import { Report } from '../../core/report.js';
import { runOnStream } from '../../hosts/prepare-input.js';
import { readPaths } from '../../hosts/sources/read-paths.js';
import { toJson } from '../../yaml/json.js';
import { parseValue } from '../../yaml/to-value.js';
import { printResult } from '../io/print.js';
import { runAndReport } from '../run-and-report.js';

/** kustomize calls an exec plugin with the path of a config file, and puts the config into the environment too. */
export function isLegacyPluginCall([first = '']: readonly string[]): boolean {
  const isPath = /^[^-].*[\\/]|^\//.test(first);
  return isPath && process.env.KUSTOMIZE_PLUGIN_CONFIG_STRING !== undefined;
}

/** Reads a stream of resources and prints it, transformed as the config says. */
export async function runLegacyPlugin(args: readonly string[]): Promise<number> {
  // Further arguments come from the kustomization, which must not be able to pass --allow.
  if (args.length > 1) {
    throw new SecretRefError('usage', 'argsOneLiner and argsFromFile are not taken; put the options under spec');
  }
  const configText = process.env.KUSTOMIZE_PLUGIN_CONFIG_STRING ?? '';
  const config: unknown = JSON.parse(toJson(parseValue(configText, 'the plugin config')));
  const { readFunctionConfig } = await import('../../hosts/krm/function-config.js');
  const { configured, runOptions } = readFunctionConfig(config, undefined, {});

  const output = await runAndReport(
    { options: runOptions, report: new Report(configured.strict) },
    async (services) => {
      const [source] = readPaths(['-'], services.report).sources;
      const text = source && (await runOnStream(configured, source, services));
      return configured.omitItems ? '' : text;
    },
  );
  return printResult(output);
}
