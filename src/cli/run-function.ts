import type { Finding } from '../core/finding.js';
import { replaceControlCharacters } from '../core/finding.js';
import { formatCount } from '../core/limits.js';
import { type OptionValues, pickOptions } from '../core/options/option.js';
import { RUN_OPTIONS, type RunOptions } from '../core/options/run-options.js';
import { Report } from '../core/report.js';
import { formatNames } from '../core/util/format-names.js';
import { VERSION } from '../core/version.js';
import { allOptionsOf, type FunctionBehaviour, type FunctionDefinition } from '../functions/definition.js';
import { runStages } from '../functions/pipeline/run-stages.js';
import { asResourceList, type ResourceList } from '../hosts/krm/resource-list.js';
import type { PreparedInput } from '../hosts/prepare-input.js';
import { readInput } from '../hosts/read-input.js';
import { reportClashingObjects } from '../hosts/sinks/same-object.js';
import { toStream } from '../hosts/sinks/stream.js';
import type { Source } from '../manifest/source.js';
import { type Input, STDIN } from '../project/input.js';
import type { WrittenEntry } from '../resolver/writer.js';
import { isTerminal, writeStderr, writeStdout } from '../system/standard-streams.js';
import type { FindingsFormat, InputOutput } from './io/options.js';
import { paint, printFindings, printResult } from './io/print.js';
import { adviseExclusions, foldRepeatedFindings } from './io/summarize-findings.js';
import { toInputOutput } from './io/validate-flags.js';
import { answerResourceList } from './krm/answer-resource-list.js';
import { runAndReport } from './run-and-report.js';

type Kind = keyof typeof NAMES;

/** Each kind's name for one file, and for several. */
const NAMES = {
  manifest: ['manifest or values file', 'manifests and values files'],
  template: ['template', 'templates'],
  text: ['env, key or data file', 'env, key and data files'],
  staged: ['staged version', 'staged versions'],
  excluded: ['excluded path', 'excluded paths'],
  ignored: ['path that git ignores', 'paths that git ignores'],
  other: ['other file', 'other files'],
} as const;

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
  const review = flags.found ? (await import('./io/review-finds.js')).openFindsReview(opened.model) : undefined;
  const output = await runAndReport({ options, model: opened.model, report, print }, async (services) => {
    const written: WrittenEntry[] = [];
    const texts = await runStages(stage, input.sources, {
      ...services,
      ...aroundInput,
      onWritten: io.inPlace ? (entry) => written.push(entry) : undefined,
      askAbout: review?.askAbout,
      splitsStreams: io.outputDir !== undefined,
    });
    if (!texts) return undefined;
    if (definition.prints === 'findings' || configured.dryRun) return '';
    const printed = await writeOutput(opened, texts, io, configured, report);
    await review?.save(report);
    const versioned = written.filter(({ version, changesValues }) => version !== undefined && changesValues);
    if (versioned.length > 0)
      await (await import('../operations/edit-files.js')).movePinsOfTree(services, versioned, input.sources);
    return printed;
  });
  if (configured.judgesInput && !options.quiet) {
    const verdict = output !== undefined && isTerminal(2) ? `${paint('green', 'passed', 'stderr')}: ` : '';
    writeStderr(`${verdict}${describeInput(opened)}\n`);
  }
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

/** Hands the sources' new texts to the sink that the flags name, and gives what is left to print. */
async function writeOutput(
  opened: PreparedInput,
  texts: readonly string[],
  { inPlace, outputDir, manifestFormat, filename }: InputOutput,
  { leavesValues = false, addsValues, isOutputForGit, namespace }: FunctionBehaviour,
  report: Report,
): Promise<string> {
  const { input } = opened;
  if (inPlace) {
    const { writeInPlace } = await import('../hosts/sinks/in-place.js');
    const changed = await writeInPlace(input.sources, texts);
    if (changed.length > 0) report.info(`changed: ${formatNames(changed)}`);
    return '';
  }
  if (outputDir !== undefined) {
    const { writeOutputDirectory } = await import('../hosts/sinks/output-dir.js');
    const style = { format: manifestFormat, holdsValues: leavesValues, addsValues, isForGit: isOutputForGit };
    await writeOutputDirectory(input, texts, { ...style, path: outputDir, namedPaths: filename }, report);
    return '';
  }
  const results = input.sources.map((source, index) => ({ ...source, text: texts[index] ?? '' }));
  if (addsValues) reportClashingObjects(results, namespace, report);
  return toStream(results, manifestFormat, report);
}

/** Text goes to stderr. The other formats are for a program to read, on stdout. */
async function findingsPrinter(
  format: FindingsFormat,
  opened: PreparedInput,
  options: RunOptions,
): Promise<(findings: readonly Finding[]) => void> {
  const sarif = format === 'sarif' ? await import('../hosts/sinks/sarif.js') : undefined;
  return (reported) => {
    const findings = adviseExclusions(reported, opened);
    if (sarif) printJson(sarif.toSarif(findings, VERSION, opened.input));
    else if (format === 'json') printJson({ findings });
    else printFindings(foldRepeatedFindings(findings), options);
  };
}

function printJson(document: unknown): void {
  writeStdout(`${JSON.stringify(document, null, 2)}\n`);
}

/** The last line of `check`. It tells a pass from a run that saw nothing. */
function describeInput({ input, surroundingFiles }: PreparedInput): string {
  const { sources, others, skipped } = input;
  const { readOnlySources = [], staged = [] } = surroundingFiles ?? {};
  // Of the files around the input, only those of its generators are raw.
  const files = [...sources, ...readOnlySources.filter(({ rawEncoding }) => rawEncoding)].filter(({ path }) => path);
  // A later entry for a path wins.
  const kindsByPath = new Map<string | undefined, Kind>([
    ...others.map(({ realPath }) => [realPath, 'other'] as const),
    ...[...(skipped?.excluded ?? [])].map((path) => [path, 'excluded'] as const),
    ...[...(skipped?.ignored ?? [])].map((path) => [path, 'ignored'] as const),
    ...files.map((file) => [file.realPath ?? file.name, kindOf(file)] as const),
  ]);
  const kinds = [...kindsByPath.values(), ...staged.map((): Kind => 'staged')];
  const counted = (kind: Kind): string[] => {
    const count = kinds.filter((each) => each === kind).length;
    return count === 0 ? [] : [`${formatCount(count)} ${NAMES[kind][count === 1 ? 0 : 1]}`];
  };
  const streams = sources.filter(({ path }) => !path).map(({ name }) => name);
  const read = [...streams, ...(['manifest', 'template', 'text', 'staged'] as const).flatMap(counted)];
  const passed = (['excluded', 'ignored', 'other'] as const).flatMap(counted);
  return replaceControlCharacters(`read ${read.join(', ') || 'nothing'}; skipped ${passed.join(', ') || 'nothing'}`);
}

function kindOf({ isGitIgnored, isApplicationSource, textKind, rawEncoding }: Source): Kind {
  if (isGitIgnored) return 'ignored';
  if (isApplicationSource) return 'other';
  if (textKind === 'template') return 'template';
  return rawEncoding ? 'text' : 'manifest';
}
