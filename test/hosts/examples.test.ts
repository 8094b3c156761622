import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { ROOT, readTree } from '../support/sandbox.js';

const EXAMPLES = join(ROOT, 'examples');
const folders = readdirSync(EXAMPLES, { withFileTypes: true }).filter((entry) => entry.isDirectory());
const tests = Object.entries(readTree(join(ROOT, 'test')))
  .filter(([name]) => name.endsWith('.test.ts') && name !== join('hosts', 'examples.test.ts'))
  .map(([, text]) => text);

it.for(folders.map(({ name }) => name))('examples/%s is run by a test and listed', (name) => {
  const runs = new RegExp(`runReadme\\(.*'${name}'\\)|join\\(ROOT, 'examples/${name}'\\)`);
  expect(tests.some((text) => runs.test(text))).toBe(true);
  expect(readFileSync(join(EXAMPLES, 'README.md'), 'utf8')).toContain(`](${name})`);
});

it('no example holds a private key', () => {
  const holders = Object.entries(readTree(EXAMPLES)).filter(([, text]) => /AGE-SECRET-KEY-|PRIVATE KEY-/.test(text));
  expect(holders.map(([name]) => name)).toEqual([]);
});
