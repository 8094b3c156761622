import type { Finding } from '../../core/finding.js';
import type { RunOptions } from '../../core/options/run-options.js';
import type { Report } from '../../core/report.js';
import { formatNames } from '../../core/util/format-names.js';
import { VERSION } from '../../core/version.js';
import type { FunctionBehaviour } from '../../functions/definition.js';
import type { PreparedInput } from '../../hosts/prepare-input.js';
import { toStream } from '../../hosts/sinks/stream.js';
import { writeStdout } from '../../system/standard-streams.js';
import type { FindingsFormat, InputOutput } from './options.js';
import { printFindings } from './print.js';
import { adviseExclusions, foldRepeatedFindings } from './summarize-findings.js';

/** Hands the sources' new texts to the sink that the flags name, and gives what is left to print. */
export async function writeOutput(
  opened: PreparedInput,
  texts: readonly string[],
  { inPlace, outputDir, manifestFormat }: InputOutput,
  { leavesValues = false }: FunctionBehaviour,
  report: Report,
): Promise<string> {
  const { input } = opened;
  if (inPlace) {
    const { writeInPlace } = await import('../../hosts/sinks/in-place.js');
    const changed = writeInPlace(input.sources, texts);
    if (changed.length > 0) report.info(`changed: ${formatNames(changed)}`);
    return '';
  }
  if (outputDir !== undefined) {
    const { writeOutputDirectory } = await import('../../hosts/sinks/output-dir.js');
    writeOutputDirectory(input, texts, { path: outputDir, format: manifestFormat, holdsValues: leavesValues }, report);
    return '';
  }
  const results = input.sources.map((source, index) => ({ ...source, text: texts[index] ?? '' }));
  return toStream(results, manifestFormat, report);
}

/** Text goes to stderr. The other formats are for a program to read, on stdout. */
export async function findingsPrinter(
  format: FindingsFormat,
  opened: PreparedInput,
  options: RunOptions,
): Promise<(findings: readonly Finding[]) => void> {
  const sarif = format === 'sarif' ? await import('../../hosts/sinks/sarif.js') : undefined;
  return (reported) => {
    const findings = adviseExclusions(reported, opened);
    if (sarif) printJson(sarif.toSarif(findings, VERSION));
    else if (format === 'json') printJson({ findings });
    else printFindings(foldRepeatedFindings(findings), options);
  };
}

function printJson(document: unknown): void {
  writeStdout(`${JSON.stringify(document, null, 2)}\n`);
}
