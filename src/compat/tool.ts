import { COMPAT_TOOLS, type CompatToolName } from '../cli/compat-tools.js';
import { printResult } from '../cli/io/print.js';
import { SecretRefError } from '../core/errors.js';
import type { OptionDefinitions, OptionValues } from '../core/options/option.js';
import { toSentence } from '../core/util/sentence.js';
import { didYouMean } from '../core/util/suggest.js';
import { goFlagName, parseGoFlags } from './go-flags.js';

/** Another tool's commands. */
export interface CompatTool<Name extends CompatToolName = CompatToolName> {
  readonly name: Name;
  readonly commands: Readonly<Record<keyof (typeof COMPAT_TOOLS)[Name]['commands'], CompatCommand>>;
}

export interface CompatCommand<D extends OptionDefinitions = OptionDefinitions> {
  readonly flags: D;
  /** Names the operands in help. A command without it takes none. */
  readonly operands?: string;
  /** The arguments of the example in help, after the command's name. */
  readonly example: string;
  run(flags: OptionValues<D>, call: CompatInvocation): Promise<number>;
}

export interface CompatInvocation {
  readonly operands: readonly string[];
  /** The program was started under the tool's name. */
  readonly throughLink: boolean;
}

export async function runCompatTool(tool: CompatTool, args: readonly string[], throughLink: boolean): Promise<number> {
  const [name = 'help', ...rest] = args;
  const called = throughLink ? tool.name : `kubectl secretref ${tool.name}`;
  if (name === 'help' && rest[0] !== undefined) return runCompatTool(tool, [rest[0], '-h'], throughLink);
  if (/^(?:help|--?h|--?help)$/.test(name)) return printResult(formatToolHelp(called, tool.name));

  const [, command] = Object.entries<CompatCommand>(tool.commands).find(([each]) => each === name) ?? [];
  if (!command) {
    const names = Object.keys(tool.commands);
    const advice = didYouMean(name, names) || `; choose from ${names.join(', ')}`;
    throw new SecretRefError('usage', `${tool.name} has no such command${advice}`);
  }
  const { flags, operands } = parseGoFlags(rest, command.flags);
  const summaries: Readonly<Record<string, string>> = COMPAT_TOOLS[tool.name].commands;
  if (flags.help) return printResult(formatCommandHelp(`${called} ${name}`, summaries[name] ?? '', command));
  if (command.operands === undefined && operands.length > 0)
    throw new SecretRefError('usage', `${tool.name} ${name} takes only flags; see -h`);
  return command.run(flags, { operands, throughLink });
}

/** Gives `run` the types of its flags. */
export function defineCompatCommand<const D extends OptionDefinitions>(definition: CompatCommand<D>): CompatCommand {
  return definition;
}

function formatToolHelp(called: string, name: CompatToolName): string {
  const { summary, commands } = COMPAT_TOOLS[name];
  const listing = formatTable(Object.entries(commands));
  const hint = `For a command's flags and an example: ${called} COMMAND -h`;
  return `Usage: ${called} COMMAND [flags]\n\n${summary}, served by kubectl-secretref.\n\nCommands:\n${listing}\n${hint}\n`;
}

function formatCommandHelp(called: string, summary: string, { flags, operands, example }: CompatCommand): string {
  const rows = Object.entries(flags).map(([name, { short, value, description }]) => {
    const spellings = [short, goFlagName(name)].filter(Boolean).map((each) => `-${each}`);
    return [spellings.join(', ') + (value ? ` ${value}` : ''), toSentence(description)] as const;
  });
  const usage = [called, rows.length > 0 && '[flags]', operands].filter(Boolean).join(' ');
  const flagsSection = rows.length > 0 ? `\nFlags, with one dash or two:\n${formatTable(rows)}` : '';
  const exampleLine = `${called} ${example}`.trim();
  return `Usage: ${usage}\n\n${toSentence(summary)}\n${flagsSection}\nExample:\n  ${exampleLine}\n`;
}

function formatTable(rows: readonly (readonly [string, string])[]): string {
  const width = Math.max(...rows.map(([left]) => left.length));
  return rows.map(([left, right]) => `  ${left.padEnd(width)}  ${right}\n`).join('');
}
