import { readdirSync } from 'node:fs';
import { join, relative } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { adoptedSandbox } from '../support/everyday.js';
import { stringSecretYaml } from '../support/manifests.js';
import { ROOT } from '../support/sandbox.js';

const TWO_LINES = 200;
/** It stands for a name or path that only a run knows. */
const UNKNOWN = '<unknown>';

const longest = (texts) => texts.reduce((a, b) => (b.length > a.length ? b : a), '');

/** The longest text that an expression can give, as far as constants and returned texts show it. */
function longestText(node, checker, depth = 0) {
  if (!node || depth > 6) return '';
  const of = (part, steps = 0) => longestText(part, checker, depth + steps);
  if (ts.isStringLiteralLike(node)) return node.text;
  if (ts.isTemplateExpression(node))
    return (
      node.head.text + node.templateSpans.map((span) => (of(span.expression) || UNKNOWN) + span.literal.text).join('')
    );
  if (ts.isConditionalExpression(node)) return longest([of(node.whenTrue), of(node.whenFalse)]);
  if (isConcatenation(node)) return of(node.left) + of(node.right);
  if (ts.isBinaryExpression(node)) return longest([of(node.left), of(node.right)]);

  const symbol = checker.getSymbolAtLocation(ts.isCallExpression(node) ? node.expression : node);
  const declaration = (symbol?.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol)
    ?.valueDeclaration;
  const results = declaration?.body?.statements?.filter(ts.isReturnStatement).map(({ expression }) => expression);
  return longest((results ?? [declaration?.initializer]).map((result) => of(result, 1)));
}

const isConcatenation = (node) => ts.isBinaryExpression(node) && node.operatorToken.kind === ts.SyntaxKind.PlusToken;

test('no message in the source is longer than two lines', () => {
  const names = readdirSync(join(ROOT, 'src'), { recursive: true }).filter((name) => name.endsWith('.ts'));
  const paths = names.map((name) => join(ROOT, 'src', name));
  const program = ts.createProgram(paths, { noLib: true, noResolve: true, types: [], module: ts.ModuleKind.NodeNext });
  const checker = program.getTypeChecker();
  const lines = new Map();
  const visit = (node) => {
    if (!ts.isStringLiteralLike(node) && !ts.isTemplateExpression(node) && !isConcatenation(node))
      return ts.forEachChild(node, visit);
    const file = relative(ROOT, node.getSourceFile().fileName);
    for (const line of longestText(node, checker).split('\n')) lines.set(line, file);
  };
  for (const path of paths) visit(program.getSourceFile(path));
  const sentences = [...lines].filter(([line]) => line.split(' ').length > 12);
  expect(sentences.length).toBeGreaterThan(300);
  expect(sentences.filter(([line]) => line.length > TWO_LINES)).toEqual([]);
});

test('neither many names nor a long one make a message long', async () => {
  const keys = Array.from({ length: 200 }, (_, index) => [`a-rather-long-name-of-a-key-${index}`, `value-${index}`]);
  const box = await adoptedSandbox();
  box.write('many.yaml', stringSecretYaml('many', Object.fromEntries(keys)));
  const long = 'k'.repeat(4000);
  const runs = [['check'], ['sanitize', '--in-place'], ['get', '-f', 'db.yaml', long], ['ls', `--${long}`]];
  for (const args of runs) {
    const { stderr } = await box.run(args);
    if (args[0] === 'check') expect(stderr.match(/name-of-a-key-\d+/g)).toHaveLength(keys.length);
    else expect(stderr).toMatch(/and \d+ more|k…k/);
    expect(longest(stderr.split('\n')).length).toBeLessThan(TWO_LINES);
  }
  const { stderr } = await box.run(['set', '-f', 'db.yaml', 'password', '--generate', '10000000']);
  expect(stderr).toBe('error: --generate must be a whole number from 1 to 999999\n');
});

test('a file with a conflict is to be merged, and only another broken one may be excluded', async () => {
  const box = await adoptedSandbox();
  const conflicted = (text) => `<<<<<<< HEAD\n${text}=======\n${text}>>>>>>> theirs\n`;
  box.write('store.yaml', conflicted(box.read('db.enc')));
  box.write('db.yaml', conflicted(box.read('db.yaml')));
  box.write('template.yaml', conflicted('kind: Secret\nstringData: {{ .Values.all }}\n'));
  box.write('broken.yaml', 'apiVersion: v1\nkind: Secret\nstringData:\n\ta: [\n');
  const lines = (await box.refused(['check'])).split('\n');
  const filesWith = (words) => lines.filter((line) => line.includes(words)).map((line) => line.split(':')[0]);
  expect(filesWith('exclude:')).toEqual(['broken.yaml']);
  expect(filesWith('merge conflict').sort()).toEqual(['db.yaml', 'store.yaml', 'template.yaml']);
});
