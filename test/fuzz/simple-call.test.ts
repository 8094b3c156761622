import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FUNCTION_COMMANDS } from '../../src/cli/commands/function-command.js';
import { DefinedCommand } from '../../src/cli/defined-command.js';
import { parseSimpleCall } from '../../src/cli/simple-call.js';
import { flagName } from '../../src/core/options/option.js';
import { fuzz } from '../support/arbitraries.js';

const VALUES = ['app.yaml', 'a=b', '-', '-5', '7', '0', '30s', 'json', 'keep', 'sops://a.enc', 'two words', ''];
const ODD_WORDS = [
  '--',
  '-h',
  '--version',
  '--unknown',
  '-qv',
  '-f=app.yaml',
  '--quiet=false',
  '-undefined',
  'operand',
];

/** Mostly flags of the command with a value where they take one, and now and then any word. */
function wordsFor({ options }) {
  const flags = Object.entries(options).flatMap(([name, { type, short, alias, choices = VALUES }]) => {
    const spellings = [flagName(name), ...(short ? [`-${short}`] : []), ...(alias ? [flagName(alias)] : [])];
    const values = type === 'boolean' ? [] : [fc.constantFrom(...choices)];
    return spellings.map((spelling) => fc.tuple(fc.constant(spelling), ...values));
  });
  const lone = fc.tuple(fc.constantFrom(...ODD_WORDS, ...VALUES, ...Object.keys(options).map(flagName)));
  const group = fc.oneof({ arbitrary: fc.oneof(...flags), weight: 6 }, lone);
  return fc.array(group, { maxLength: 5 }).map((groups) => groups.flat());
}

/** Throws where the program would print help or an error. */
function parseWithCommander(definition, words) {
  const command = new DefinedCommand(definition.name, definition);
  command.exitOverride().configureOutput({ writeOut() {}, writeErr() {} });
  command.allowExcessArguments().parse(words, { from: 'user' });
  return { flags: command.values, operands: command.args };
}

test.each(FUNCTION_COMMANDS)('the shortcut reads the flags of $name as commander does, or gives up', (command) => {
  let readCount = 0;
  const property = fc.property(wordsFor(command), (words) => {
    const call = parseSimpleCall(FUNCTION_COMMANDS, [command.name, ...words]);
    if (!call) return;
    if (words.length > 0) readCount++;
    expect(call.command).toBe(command);
    expect({ flags: call.flags, operands: [] }).toEqual(parseWithCommander(command, words));
  });
  fc.assert(property, fuzz(1500));
  expect(readCount).toBeGreaterThan(100);
});

test('the shortcut gives up on a command that lacks an operand', () => {
  const [command] = FUNCTION_COMMANDS;
  const needsOperand = { ...command, operands: [{ name: 'TEXT', description: 'any text' }] };
  expect(parseSimpleCall([command], [command.name])).toBeDefined();
  expect(parseSimpleCall([needsOperand], [command.name])).toBeUndefined();
});
