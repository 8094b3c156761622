import { SecretRefError } from '../../core/errors.js';
import type { OptionValues } from '../../core/options/option.js';
import type { RunOptions } from '../../core/options/run-options.js';
import { Report } from '../../core/report.js';
import type { FunctionDefinition } from '../../functions/definition.js';
import { processResourceList } from '../../hosts/krm/process-resource-list.js';
import type { ResourceList } from '../../hosts/krm/resource-list.js';
import { asResourceList } from '../../hosts/krm/resource-list.js';
import { runOnStream } from '../../hosts/prepare-input.js';
import { readPaths } from '../../hosts/sources/read-paths.js';
import { writeStdout } from '../../system/standard-streams.js';
import { EXIT } from '../exit-codes.js';
import { printFindings } from '../io/print.js';
import { withResolver } from '../with-resolver.js';

/** Prints the reply to a ResourceList, after a failure too, and resolves to the exit code. */
export async function answerResourceList(
  list: ResourceList,
  called: FunctionDefinition | undefined,
  flags: OptionValues,
  reformat = (text: string): string => text,
): Promise<number> {
  const reply = await processResourceList(list, called, flags, ({ configured, runOptions }, report) =>
    withResolver({ options: runOptions, report }, (resolver) =>
      runOnStream(configured, list.source, { resolver, report }),
    ),
  );
  printFindings(reply.findings, {});
  writeStdout(reformat(reply.text));
  return reply.failed ? EXIT.failed : EXIT.done;
}

/** The function is chosen by the config in the ResourceList. */
export async function answerResourceListOnStdin(options: RunOptions): Promise<number> {
  const report = new Report();
  const [source] = readPaths(['-'], report).sources;
  const list = source && report.attempt({ source }, () => asResourceList(source));
  if (list) return answerResourceList(list, undefined, options);
  if (!report.failed) {
    throw new SecretRefError(
      'usage',
      'expected a ResourceList on stdin; for manifests, name a command such as hydrate (see --help)',
    );
  }
  printFindings(report.findings(), options);
  return EXIT.failed;
}
