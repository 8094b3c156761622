import type { OptionValues } from '../core/options/option.js';
import { pickOptions } from '../core/options/option.js';
import { RUN_OPTIONS } from '../core/options/run-options.js';
import { Report } from '../core/report.js';
import type { FunctionDefinition } from '../functions/definition.js';
import { allOptionsOf } from '../functions/definition.js';
import { runStages } from '../functions/pipeline/run-stages.js';
import type { ResourceList } from '../hosts/krm/resource-list.js';
import { asResourceList } from '../hosts/krm/resource-list.js';
import { readInput } from '../hosts/read-input.js';
import { toStream } from '../hosts/sinks/stream.js';
import type { Input } from '../hosts/sources/input.js';
import { STDIN } from '../hosts/sources/input.js';
import type { WrittenEntry } from '../resolver/writer.js';
import type { InputOutput } from './io/options.js';
import { printResult } from './io/print.js';
import { toInputOutput } from './io/validate-flags.js';
import { findingsPrinter, writeOutput } from './io/write-output.js';
import { answerResourceList } from './krm/answer-resource-list.js';
import { runAndReport } from './run-and-report.js';

/** Runs a function from the source that the flags name to their sink, and resolves to the exit code. */
export async function runFunctionCommand(
  definition: FunctionDefinition,
  flags: OptionValues,
  operands: readonly string[],
): Promise<number> {
  const configured = definition.configure(flags);
  const io = toInputOutput(definition, flags, operands);
  const stage = await configured.loadStage();
  const report = new Report(configured.strict);
  const deploys = definition.prints === 'manifests' && !io.inPlace;
  const opened = await readInput(io, configured, deploys, report);
  const { input, ...aroundInput } = opened;

  const list = resourceListOnStdin(input, io, report);
  if (list) {
    const reformat = (text: string): string => toStream([{ name: STDIN, text }], io.manifestFormat, report);
    return answerResourceList(list, definition, pickOptions(flags, allOptionsOf(definition)), reformat);
  }

  const options = pickOptions(flags, RUN_OPTIONS);
  const print = await findingsPrinter(io.findingsFormat, opened, options);
  const output = await runAndReport({ options, model: opened.model, report, print }, async (services) => {
    const written: WrittenEntry[] = [];
    const texts = await runStages(stage, input.sources, {
      ...services,
      ...aroundInput,
      onWritten: io.inPlace ? (entry) => written.push(entry) : undefined,
      splitsStreams: io.outputDir !== undefined,
    });
    if (!texts) return undefined;
    if (definition.prints === 'findings' || configured.dryRun) return '';
    const printed = await writeOutput(opened, texts, io, configured, report);
    const versioned = written.filter(({ version, changesValues }) => version !== undefined && changesValues);
    if (versioned.length > 0)
      await (await import('../operations/edit-files.js')).movePinsOfTree(services, versioned, input.sources);
    return printed;
  });
  return printResult(output);
}

/** A ResourceList on stdin is answered as one, unless the flags ask for another kind of output. */
function resourceListOnStdin({ sources }: Input, io: InputOutput, report: Report): ResourceList | undefined {
  const [source] = sources;
  if (source?.name !== STDIN || sources.length > 1) return undefined;
  // A file that could not be read is no longer among the sources, and must still fail the run.
  if (report.failed) return undefined;
  if (io.outputDir !== undefined || io.findingsFormat !== undefined) return undefined;
  return report.attempt({ source }, () => asResourceList(source));
}
