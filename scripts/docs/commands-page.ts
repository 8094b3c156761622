import { type CommandDefinition, formatOperand } from '../../src/cli/command.js';
import { COMMAND_GROUPS } from '../../src/cli/commands/registry.js';
import { describeFlag } from '../../src/cli/flags.js';
import { SINK_OPTIONS, SOURCE_OPTIONS } from '../../src/cli/io/options.js';
import { flagName, type OptionDefinition, type OptionDefinitions } from '../../src/core/options/option.js';
import { LOG_OPTIONS, STORE_OPTIONS } from '../../src/core/options/run-options.js';
import { toSentence } from '../../src/core/util/sentence.js';
import { FUNCTIONS } from '../../src/functions/registry.js';
import { GENERATED_NOTICE } from './notice.js';

/** Flags that many commands have are listed once, under these headings. */
const SHARED_FLAGS: Readonly<Record<string, OptionDefinitions>> = {
  Input: SOURCE_OPTIONS,
  Output: SINK_OPTIONS,
  Stores: STORE_OPTIONS,
  Messages: LOG_OPTIONS,
};

export function commandsPage(): string {
  const sharedSections = Object.entries(SHARED_FLAGS).map(
    ([heading, options]) => `### ${heading}\n\n${formatFlags(Object.entries(options)).join('')}`,
  );
  const groups = Object.entries(COMMAND_GROUPS);
  return `<!-- ${GENERATED_NOTICE} -->

# Commands

Each command follows \`kubectl secretref\`, and \`--help\` shows its examples. A switch also takes \`=false\`. The commands
of \`vals\` and \`flux-repo\` are described under [migrating](../guides/migrating.md). See also
[input and output](input-and-output.md).

| Task | Commands |
|---|---|
${groups.map(([task, commands]) => `| ${task} | ${commands.map(linkTo).join(', ')} |\n`).join('')}
${groups.map(([task, commands]) => `## ${task}\n\n${commands.map(formatCommand).join('\n')}`).join('\n')}
## Shared flags

${sharedSections.join('\n')}`;
}

function linkTo({ name }: CommandDefinition): string {
  return `[\`${name}\`](#${name.replace(' ', '-')})`;
}

function formatCommand({ name, summary, options, operands = [], guide, printsValues }: CommandDefinition): string {
  const isFunction = FUNCTIONS.some((definition) => definition.name === name);
  const links = [`[guide](../${guide})`, ...(isFunction ? [`[config](../../functions/${name}/README.md)`] : [])];
  const caution = printsValues ? ' It prints secret values.' : '';

  // A shared group counts only where the command has all of it. Otherwise its flags are listed here.
  const shared = Object.entries(SHARED_FLAGS).filter(([, group]) =>
    Object.entries(group).every(([option, definition]) => options[option] === definition),
  );
  const own = Object.entries(options).filter(([option]) => !shared.some(([, group]) => option in group));
  const sharedLinks = shared.map(([heading]) => `[${heading.toLowerCase()}](#${heading.toLowerCase()})`);
  const items = [
    ...operands.map((operand) => `- \`${formatOperand(operand)}\`: ${toSentence(operand.description)}\n`),
    ...formatFlags(own),
    ...(shared.length > 0 ? [`- Shared flags: ${sharedLinks.join(', ')}.\n`] : []),
  ];
  const introduction = `### ${name}\n\n${summary} (${links.join(', ')}).${caution}\n`;
  return items.length > 0 ? `${introduction}\n${items.join('')}` : introduction;
}

function formatFlags(options: readonly [string, OptionDefinition][]): string[] {
  return options.filter(([, { only }]) => only !== 'config').map(([name, option]) => formatFlag(name, option));
}

function formatFlag(name: string, option: OptionDefinition): string {
  const { short, alias, value } = option;
  const long = value ? `${flagName(name)} ${value}` : flagName(name);
  const spellings = [short && `-${short}`, long, alias && flagName(alias)].filter(Boolean);
  return `- ${spellings.map((spelling) => `\`${spelling}\``).join(', ')}: ${describeFlag(option)}\n`;
}
