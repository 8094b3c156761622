import { expect, test } from 'vitest';
import { COMMANDS } from '../../src/cli/commands/registry.js';
import { FLUX_REPO } from '../../src/compat/flux-repo/commands.js';
import { parseGoFlags } from '../../src/compat/go-flags.js';
import { VALS } from '../../src/compat/vals/commands.js';
import { flagName } from '../../src/core/options/option.js';
import { FUNCTIONS } from '../../src/functions/registry.js';
import { sandbox } from '../support/sandbox.js';

test.for(COMMANDS)('$name has examples that use only its own flags', ({ examples, options }) => {
  const known = Object.entries(options).flatMap(([name, { short }]) => [flagName(name), `-${short}`]);
  const ownParts = examples.map((example) => example.split(/ \| | -- /)[0]);
  const used = ownParts.flatMap((part) => part.match(/(?<!\S)--?[a-zA-Z][\w-]*/g) ?? []);
  expect(examples).not.toEqual([]);
  expect(used.filter((flag) => !known.includes(flag))).toEqual([]);
});

test('no example applies values on the client side, which copies them into an annotation', () => {
  const examples = COMMANDS.flatMap(({ examples }) => examples);
  expect(examples.filter((example) => /kubectl apply(?! --server-side)/.test(example))).toEqual([]);
});

test('help lists every command under a task, and starts with init', async () => {
  const { stdout } = await sandbox().ok(['--help']);
  expect(stdout).toMatch(/\n\nSet up:\n {2}init /);
  expect(stdout).not.toContain('Commands:');
  for (const { name } of [...COMMANDS, ...FUNCTIONS]) expect(stdout).toContain(`\n  ${name.split(' ')[0]} `);
});

test('help is written in sentences and ends with the examples, whatever else is wrong', async () => {
  const { stdout } = await sandbox().ok(['pin', '--concurrency', '0', '--help']);
  expect(stdout).toMatch(/^ +-q, --quiet +Print only errors\.$/m);
  expect(stdout).toMatch(/\nExamples:\n( {2}kubectl secretref pin .*\n)+$/);
});

const COMPAT_COMMANDS = [VALS, FLUX_REPO].flatMap((tool) =>
  Object.entries(tool.commands).map(([name, command]) => ({ tool: tool.name, name, ...command })),
);

test.for(COMPAT_COMMANDS)('$tool $name has an example that its flags accept', ({ example, flags, operands }) => {
  const parsed = parseGoFlags(example.split(' ').filter(Boolean), flags);
  expect(parsed.operands.length > 0).toBe(operands !== undefined);
});

test("the help of a group and of another tool's command ends with examples too", async () => {
  const box = sandbox();
  expect((await box.ok(['keys', '--help'])).stdout).toMatch(/\nExamples:\n( {2}kubectl secretref keys .*\n){4}$/);
  expect((await box.ok(['vals', 'flatten', '-h'])).stdout).toMatch(
    /\.\n\nExample:\n {2}kubectl secretref vals flatten -f .*\n$/,
  );
});
