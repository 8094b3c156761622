import { EXIT } from '../../cli/exit-codes.js';
import { printResult } from '../../cli/io/print.js';
import { runAndReport } from '../../cli/run-and-report.js';
import { SecretRefError } from '../../core/errors.js';
import { LOG_OPTIONS, type RunOptions, STORE_OPTIONS } from '../../core/options/run-options.js';
import type { Report } from '../../core/report.js';
import { VERSION } from '../../core/version.js';
import { createKsdecodeStage } from '../../functions/ksdecode/ksdecode.js';
import { transformSources } from '../../functions/pipeline/run-stages.js';
import type { StageServices } from '../../functions/pipeline/stage.js';
import { Workspace } from '../../system/workspace.js';
import { requireArgument } from '../require-argument.js';
import { type CompatInvocation, type CompatTool, defineCompatCommand } from '../tool.js';
import { parseFormatFlag, printDocuments, readDocuments } from './documents.js';
import { createEvalStage } from './evaluation.js';
import { flattenText, readText } from './flatten.js';
import { readVariables, type Variable } from './variables.js';

const NAME = /^[A-Za-z_]\w*$/;
/** bash or zsh evaluates what is assigned to these as arithmetic, in which `a[$(command)]` runs a command. */
const ARITHMETIC =
  /^(?:S?RANDOM|SECONDS|LINENO|OPTIND|HISTCMD|BASHPID|BASH_SUBSHELL|MAILCHECK|E?[UG]ID|COLUMNS|LINES|SHLVL|HISTSIZE|SAVEHIST|ERRNO|FUNCNEST|KEYTIMEOUT|LISTMAX|TRY_BLOCK_\w+)$/;
/** The shell runs commands that it finds in these. */
const CODE = /^(?:PS[0-4]|PROMPT_COMMAND|BASH_ENV|MAILPATH)$/;
/** zsh expands `=word` at the start of a value and after a colon. */
const NEEDS_QUOTES = /[^\w@%+=:,./-]|(?:^|:)=/;

const VALS_RUN_FLAGS = {
  s: { type: 'boolean', description: 'the same as -quiet' },
  ...STORE_OPTIONS,
  ...LOG_OPTIONS,
} as const;
const OUTPUT = { o: { type: 'string', value: 'FORMAT', description: 'yaml (the default) or json' } } as const;
const EXCLUDE_SECRET = { excludeSecret: { type: 'boolean', description: 'leave secretref+ references' } } as const;
const VARIABLES = {
  f: { type: 'string', value: 'FILE', description: 'a YAML or JSON map of variables, or - for stdin' },
} as const;

export const VALS: CompatTool = {
  name: 'vals',
  commands: {
    eval: defineCompatCommand({
      example: '-f values.yaml',
      flags: {
        f: { type: 'string', value: 'PATH', description: 'a file or directory, or - for stdin (the default)' },
        ...OUTPUT,
        ...EXCLUDE_SECRET,
        decodeKubernetesSecrets: {
          type: 'boolean',
          description: "resolve references inside a Secret's base64 too, and write all its values under data",
        },
        failOnMissingKeyInMap: {
          type: 'boolean',
          description: 'fail on a missing key (the default). With =false, it gives null',
        },
        ...VALS_RUN_FLAGS,
      },
      async run(flags, call) {
        refuseOwnDelegation();
        const format = parseFormatFlag(flags.o);
        const output = await runAsVals(flags, call, async (services) => {
          const sources = readDocuments(requireArgument(flags.f ?? '-', '-f'), services.report);
          return printDocuments(
            await transformSources(createEvalStage(flags), sources, services),
            format,
            services.report,
          );
        });
        return printResult(output);
      },
    }),

    get: defineCompatCommand({
      example: "'ref+vault://kv/db#/password'",
      flags: VALS_RUN_FLAGS,
      operands: 'TEXT',
      async run(flags, call) {
        const bytes = Buffer.from(requireArgument(call.operands[0], 'TEXT'));
        const output = await runAsVals(flags, call, (services) => {
          // helm-secrets puts the flags that it has for eval here.
          if (call.operands.length > 1) services.report.warn('usage', 'what follows TEXT is ignored, as in vals');
          return flattenText({ bytes }, { trusted: true }, services);
        });
        return printResult(output);
      },
    }),

    flatten: defineCompatCommand({
      example: '-f app.conf',
      flags: {
        f: { type: 'string', value: 'FILE', description: 'a file, or - for stdin (the default)' },
        ...EXCLUDE_SECRET,
        ...VALS_RUN_FLAGS,
      },
      async run(flags, call) {
        const text = readText(requireArgument(flags.f ?? '-', '-f'));
        return printResult(await runAsVals(flags, call, (services) => flattenText(text, flags, services)));
      },
    }),

    env: defineCompatCommand({
      example: '-f env.yaml -export',
      flags: {
        ...VARIABLES,
        export: { type: 'boolean', description: 'start each line with export' },
        ...VALS_RUN_FLAGS,
      },
      async run(flags, call) {
        const output = await runAsVals(flags, call, async (services) => {
          const variables = await readVariables(requireArgument(flags.f, '-f'), services);
          return shellAssignments(variables, flags.export ? 'export ' : '', services.report);
        });
        return printResult(output);
      },
    }),

    exec: defineCompatCommand({
      example: '-f env.yaml -i -- ./deploy.sh',
      flags: {
        ...VARIABLES,
        i: { type: 'boolean', description: 'add the variables to the environment, instead of replacing it' },
        streamYaml: { type: 'string', value: 'PATH', description: "give the command eval's output for PATH as stdin" },
        ...VALS_RUN_FLAGS,
      },
      operands: '[--] COMMAND [ARGS...]',
      async run(flags, call) {
        const { f, i, streamYaml } = flags;
        const program = requireArgument(call.operands[0], 'COMMAND');
        if (f === '-' && streamYaml === '-')
          throw new SecretRefError('usage', '-f and -stream-yaml cannot both read stdin');
        const prepared = await runAsVals(flags, call, (services) =>
          Promise.all([
            f ? readVariables(f, services) : [],
            streamYaml ? evaluateToYaml(streamYaml, services) : undefined,
          ]),
        );
        if (!prepared) return EXIT.failed;
        const [variables, input] = prepared;
        const own = Object.fromEntries(variables.map(({ name, value }) => [name, value]));
        // Without -f, vals leaves the environment as it is.
        const env = i || !f ? { ...process.env, ...own } : own;
        return (await import('../../system/run-command.js')).runCommand(program, call.operands.slice(1), env, input);
      },
    }),

    ksdecode: defineCompatCommand({
      example: '-f secret.yaml',
      flags: { f: { type: 'string', value: 'PATH', description: 'a file or directory, or - for stdin' }, ...OUTPUT },
      async run({ f, o }, call) {
        const format = parseFormatFlag(o);
        const output = await runAsVals({}, call, async (services) => {
          const sources = readDocuments(requireArgument(f, '-f'), services.report);
          return printDocuments(
            await transformSources(createKsdecodeStage(), sources, services),
            format,
            services.report,
          );
        });
        return printResult(output);
      },
    }),

    version: defineCompatCommand({
      example: '',
      flags: {},
      run: async () => printResult(`Version: ${VERSION} (kubectl-secretref)\n`),
    }),
  },
} satisfies CompatTool<'vals'>;

/** A tool that calls `vals` cannot pass `--allow`, and expects what vals allows. */
function runAsVals<T>(
  flags: RunOptions & { readonly s?: boolean },
  { throughLink }: CompatInvocation,
  work: (services: StageServices) => Promise<T | undefined>,
): Promise<T | undefined> {
  const trusting = throughLink && flags.policy === undefined && !process.env.SECRETREF_POLICY;
  const options = { ...flags, quiet: flags.quiet || flags.s, allow: trusting ? ['*'] : flags.allow };
  return runAndReport(
    { options, workspace: new Workspace(process.cwd(), [], true), allowsRoles: true, isLenient: true },
    work,
  );
}

async function evaluateToYaml(path: string, services: StageServices): Promise<string> {
  const sources = await transformSources(createEvalStage({}), readDocuments(path, services.report), services);
  return printDocuments(sources, 'yaml', services.report);
}

/** The caller looks for these words, and tries the next vals on PATH. A refusal by the policy would hide them. */
function refuseOwnDelegation(): void {
  if (process.env.SECRETREF_DELEGATED)
    throw new SecretRefError('failed', 'SECRETREF_DELEGATED is set: this program was started as vals by itself');
}

/** Lines that set the variables, and do nothing else, when a shell evaluates them. */
function shellAssignments(variables: readonly Variable[], prefix: string, report: Report): string {
  const lines = variables.map((variable) => {
    const { name, value, at } = variable;
    const danger = dangerOf(variable);
    if (danger) report.error('invalid-input', `${danger}; rename it, or use vals exec`, at);
    return `${prefix}${name}=${NEEDS_QUOTES.test(value) ? `'${value.replaceAll("'", `'"'"'`)}'` : value}\n`;
  });
  return lines.join('');
}

function dangerOf({ name, value }: Variable): string | undefined {
  if (!NAME.test(name)) return 'a shell variable is named with letters, digits and "_", and starts with no digit';
  const runs = CODE.test(name) || (ARITHMETIC.test(name) && !/^\d*$/.test(value));
  return runs ? 'a shell would evaluate the value of this variable' : undefined;
}
