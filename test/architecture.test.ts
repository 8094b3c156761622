import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { expect, test } from 'vitest';
import { COMMANDS } from '../src/cli/commands/registry.js';
import { STORES } from '../src/stores/registry.js';
import { ROOT } from './support/sandbox.js';

const SOURCE = join(ROOT, 'src');
const FILES = readdirSync(SOURCE, { recursive: true }).filter((name) => name.endsWith('.ts'));
const read = (file) => readFileSync(join(SOURCE, file), 'utf8');
const filesIn = (...folders) => FILES.filter((file) => folders.includes(file.split('/')[0]));

/** What a file loads when it runs, statically or not. Imports of types load nothing. */
function runtimeImportsOf(file) {
  const specifiers = read(file).matchAll(
    /^(?:import|export) (?!type )[^';]*from '([^']+)'|await import\('([^']+)'\)/gm,
  );
  return [...specifiers].map(([, statically, dynamically]) => {
    const specifier = statically ?? dynamically;
    if (!specifier.startsWith('.')) return specifier;
    return relative(SOURCE, join(SOURCE, dirname(file), specifier)).replace(/\.js$/, '.ts');
  });
}

/** Each module of Node that does I/O and that the files reach, with the chain of imports that leads to it. */
function ioReachedFrom(files) {
  const chains = new Map(files.map((file) => [file, file]));
  for (const [file, chain] of chains) {
    for (const imported of FILES.includes(file) ? runtimeImportsOf(file) : []) {
      if (!chains.has(imported)) chains.set(imported, `${chain} > ${imported}`);
    }
  }
  return [...chains].filter(([name]) => /^node:(?!(?:path|buffer|crypto|util)$)/.test(name)).map(([, chain]) => chain);
}

test('functions and the pure folders reach no I/O, even through other modules', () => {
  expect(ioReachedFrom(filesIn('functions', 'manifest', 'reference', 'yaml', 'options', 'core', 'util'))).toEqual([]);
  expect(ioReachedFrom(['resolver/resolver.ts'])).not.toEqual([]);
});

test('shared code tests no name of a command or a store', () => {
  const names = [...COMMANDS.map(({ name }) => name), ...Object.keys(STORES)].join('|');
  const comparison = new RegExp(
    `\\b(?:definition\\.name|(?<!\\.)name|scheme|command|args\\[\\d\\]|schemeOf\\(\\w+\\)) [!=]== '(?:${names})'`,
  );
  // Only a store's own folder and another tool's commands may know such names.
  const own = filesIn('stores', 'compat');
  const shared = FILES.filter((file) => !own.includes(file));
  expect(shared.filter((file) => comparison.test(read(file)))).toEqual([]);
});

test('only the entry points lie loose, and every folder says what it is for', () => {
  const entries = readdirSync(SOURCE, { withFileTypes: true });
  const loose = entries.filter((entry) => entry.isFile()).map(({ name }) => name);
  expect(loose.sort()).toEqual(['index.ts', 'kpt.ts', 'launcher.ts', 'main.ts']);
  for (const { name } of entries.filter((entry) => entry.isDirectory())) {
    expect(read(`${name}/README.md`)).toMatch(/\bimports?\b/);
  }
});

test('the tests lie in the folders of the source, but for those that cross them', () => {
  const foldersIn = (path) =>
    readdirSync(path, { withFileTypes: true }).flatMap((entry) => (entry.isDirectory() ? entry.name : []));
  const ofSource = foldersIn(SOURCE);
  const others = foldersIn(join(ROOT, 'test')).filter((name) => !ofSource.includes(name));
  expect(others.sort()).toEqual(['docs', 'e2e', 'fixtures', 'fuzz', 'support']);
});
