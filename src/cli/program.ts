import { Argument, Command, CommanderError } from 'commander';
import { shortenLongWords } from '../core/finding.js';
import { toSentence } from '../core/util/sentence.js';
import { VERSION } from '../core/version.js';
import { enableSignalHandling } from '../system/signals.js';
import { writeStderr, writeStdout } from '../system/standard-streams.js';
import { type CommandDefinition, formatOperand } from './command.js';
import { COMMAND_GROUPS, COMMANDS } from './commands/registry.js';
import { addCompatToolHelp } from './compat-tools.js';
import { listCompletions } from './completion/complete.js';
import { DefinedCommand } from './defined-command.js';
import { EXIT } from './exit-codes.js';
import { withoutAttachedValue } from './flags.js';
import { enableProgress, paint } from './io/print.js';

const PROGRAM_NAME = 'kubectl secretref';
const FIRST_STEPS = ['init', 'sanitize --in-place', 'hydrate -k overlays/prod | kubectl apply --server-side -f -'];

/** Parses the arguments, runs the command that they name, and resolves to its exit code. */
export async function runCommandLine(args: readonly string[]): Promise<number> {
  let exitCode: number = EXIT.done;
  const program = buildProgram(args[0], (code) => {
    exitCode = code;
  });
  // The words of a completion are unfinished, and must not be parsed or run.
  if (args[0] === '__complete') {
    writeStdout(listCompletions(program, args.slice(1)));
    return EXIT.done;
  }
  try {
    const namesCommand = commandNamedBy(args, program) instanceof DefinedCommand;
    await program.parseAsync(namesCommand ? args : args.map(withoutAttachedValue), { from: 'user' });
    return exitCode;
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    return error.exitCode === 0 ? EXIT.done : EXIT.usage;
  }
}

function buildProgram(firstWord: string | undefined, setExitCode: (code: number) => void): Command {
  const program = new Command(PROGRAM_NAME)
    .description('Keep Kubernetes manifests in git and their secret values in a secret store.')
    .version(VERSION, '--version', 'Print the version.')
    .helpOption('-h, --help', 'Show this help.')
    .enablePositionalOptions()
    .exitOverride()
    .configureHelp({ subcommandTerm: (command) => command.name() })
    .configureOutput({
      writeOut: writeStdout,
      writeErr: writeStderr,
      outputError: (text) =>
        writeStderr(shortenLongWords(text).replace(/^error(?=:)/gm, (label) => paint('red', label, 'stderr'))),
      // Left to itself, commander would take the colour out by rules of its own.
      getErrHasColors: () => true,
    })
    .addHelpText('after', formatExamples(FIRST_STEPS));

  // Defining flags takes time, so a run defines only the command that it calls.
  const called = COMMANDS.filter(({ name }) => name.split(' ')[0] === firstWord);
  for (const [task, definitions] of Object.entries(COMMAND_GROUPS)) {
    program.commandsGroup(`${task}:`);
    for (const definition of definitions)
      if (called.length === 0 || called.includes(definition)) addCommand(program, definition, setExitCode);
  }
  // What is added from here on joins the last group.
  if (called.length === 0) addCompatToolHelp(program);
  return program.helpCommand('help [COMMAND]', 'Show the flags and examples of a command');
}

function addCommand(program: Command, definition: CommandDefinition, setExitCode: (code: number) => void): void {
  const { name, summary, operands = [], examples } = definition;
  const command = createCommand(program, definition).summary(summary).description(toSentence(summary));
  for (const operand of operands) {
    const argument = new Argument(formatOperand(operand), toSentence(operand.description));
    command.addArgument(operand.choices ? argument.choices(operand.choices) : argument);
  }
  command
    .allowExcessArguments(definition.passesArgumentsOn === true)
    .addHelpText('after', formatExamples(examples.map((example) => `${name} ${example}`.trim())))
    .action(async () => {
      enableSignalHandling();
      enableProgress(command.values);
      setExitCode(await definition.run(command.values, command.args));
    });
}

/** A name of two words is a subcommand, whose group is made with its first member. */
function createCommand(program: Command, definition: CommandDefinition): DefinedCommand {
  const [first = '', second] = definition.name.split(' ');
  const parent = second === undefined ? program : findOrAddGroup(program, first, definition.groupSummary);
  const command = new DefinedCommand(second ?? first, definition).copyInheritedSettings(parent);
  parent.addCommand(command);
  return command;
}

function findOrAddGroup(program: Command, name: string, summary = ''): Command {
  const existing = subcommandOf(program, name);
  if (existing) return existing;
  const members = COMMANDS.filter((definition) => definition.name.startsWith(`${name} `));
  const examples = members.map((member) => `${member.name} ${member.examples[0] ?? ''}`.trim());
  const group = program.command(name).summary(summary).description(toSentence(summary));
  return group.helpCommand(false).addHelpText('after', formatExamples(examples));
}

function commandNamedBy([first, second]: readonly string[], program: Command): Command {
  const command = subcommandOf(program, first);
  return (command && subcommandOf(command, second)) ?? command ?? program;
}

function subcommandOf(parent: Command, name: string | undefined): Command | undefined {
  return parent.commands.find((command) => command.name() === name);
}

function formatExamples(lines: readonly string[]): string {
  return `\nExamples:\n${lines.map((line) => `  ${PROGRAM_NAME} ${line}`).join('\n')}`;
}
