import { SecretRefError } from '../../core/errors.js';
import { type OptionValues, pickOptions } from '../../core/options/option.js';
import type { FunctionDefinition } from '../../functions/definition.js';
import { FINDINGS_OPTIONS, type InputOutput, SINK_OPTIONS, SOURCE_OPTIONS } from './options.js';

/** Gives the operands their meaning: they are the flags of kustomize or helmfile if one of these runs, else paths. */
export function toInputOutput(
  definition: FunctionDefinition,
  flags: OptionValues,
  operands: readonly string[],
): InputOutput {
  const source = pickOptions(flags, SOURCE_OPTIONS);
  const hasBuilder = source.helmfile !== undefined || source.kustomize !== undefined;
  const input = {
    ...source,
    filename: [...(source.filename ?? []), ...(hasBuilder ? [] : operands)],
    builderArgs: hasBuilder ? operands : [],
  };
  if (definition.prints === 'findings')
    return { ...input, findingsFormat: pickOptions(flags, FINDINGS_OPTIONS).output };

  const { output, ...sink } = pickOptions(flags, SINK_OPTIONS);
  return { ...input, ...sink, manifestFormat: output };
}

/** Names each of a function's flags and operands that make no sense together. */
export function findFunctionConflicts(
  definition: FunctionDefinition,
  flags: OptionValues,
  operands: readonly string[],
): string[] {
  const io = toInputOutput(definition, flags, operands);
  const conflicts = findSourceConflicts(io);
  const hasPathOperands = operands.length > io.builderArgs.length;
  if (hasPathOperands && definition.prints !== 'findings') conflicts.push('name files and directories with -f');
  if (io.inPlace) conflicts.push(...findInPlaceConflicts(io));

  try {
    const { addsValues } = definition.configure(flags);
    if (addsValues && io.inPlace) {
      const advice = 'print to stdout or use --output-dir';
      conflicts.push(`${definition.name} would replace your references, so it takes no --in-place; ${advice}`);
    }
  } catch (error) {
    if (!(error instanceof SecretRefError)) throw error;
    conflicts.push(error.message);
  }
  return conflicts;
}

function findSourceConflicts({ filename, kustomize, helmfile, builderArgs, allowHelmfileVals }: InputOutput): string[] {
  const conflicts: string[] = [];
  const sources = [filename[0], kustomize, helmfile].filter((source) => source !== undefined);
  if (sources.length > 1) conflicts.push('-f, -k and --helmfile exclude each other');
  if (helmfile === '-') conflicts.push('--helmfile needs a file or directory');
  if (builderArgs[0]?.startsWith('-') === false) {
    if (helmfile === undefined) conflicts.push("only kustomize's flags may follow, as in: -k DIR -- --enable-helm");
    else conflicts.push("only helmfile's flags may follow, as in: --helmfile FILE -- -e prod");
  }
  if (allowHelmfileVals && helmfile === undefined) conflicts.push('--allow-helmfile-vals goes with --helmfile');
  return conflicts;
}

function findInPlaceConflicts(io: InputOutput): string[] {
  const conflicts: string[] = [];
  if (io.outputDir !== undefined || io.manifestFormat !== undefined) {
    conflicts.push('--in-place takes neither --output-dir nor -o');
  }
  if (io.kustomize !== undefined || io.helmfile !== undefined || io.filename.includes('-')) {
    conflicts.push('--in-place needs files or directories, given with -f');
  }
  return conflicts;
}
