import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { generatedDocs } from '../scripts/docs/generated.js';
import { ROOT } from './support/sandbox.js';

const read = (name) => readFileSync(join(ROOT, name), 'utf8');
const pages = [
  'README.md',
  ...['docs', 'functions', 'examples'].flatMap((folder) =>
    readdirSync(join(ROOT, folder), { recursive: true }).map((name) => join(folder, name)),
  ),
].filter((name) => name.endsWith('.md'));

test('the generated pages and schemas are current (npm run docs)', () => {
  for (const [name, content] of generatedDocs()) expect(read(name), name).toBe(content);
});

test('every link between pages leads to a file and a heading', () => {
  const anchors = (name) =>
    [...read(name).matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = pages.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)]+))?\)/g)]
      .filter(([, path, anchor]) => {
        const target = path ? join(dirname(page), path) : page;
        return !existsSync(join(ROOT, target)) || (anchor && !anchors(target).includes(anchor));
      })
      .map(([link]) => `${page}: ${link}`),
  );
  expect(broken).toEqual([]);
});
