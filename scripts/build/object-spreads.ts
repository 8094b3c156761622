import { readFileSync } from 'node:fs';
import type { Plugin } from 'esbuild';
import ts from 'typescript';
import { getOrCreate } from '../../src/core/util/get-or-create.js';

/*
 * Node 20 gives every result of `{ ...old, added }` a hidden class of its own. Making one takes six times as long as it
 * should, and each function that later reads such objects runs slowly too. The same literal is fast once it starts by
 * spreading nothing, so the build writes `{ ...void 0, ...old, added }`, which has the same value.
 */

/** esbuild would drop a spread of `undefined`, so this name stands for it until the bundle is minified. */
const PLACEHOLDER = '...$nothingToSpread,';

const markedSources = new Map<string, string>();

export const markObjectSpreads: Plugin = {
  name: 'mark-object-spreads',
  setup(builder) {
    builder.onLoad({ filter: /\.ts$/, namespace: 'file' }, ({ path }) => ({
      contents: getOrCreate(markedSources, path, () => markSource(path)),
      loader: 'ts',
    }));
  },
};

/** Completes a bundle that was built with `markObjectSpreads`. */
export function finishObjectSpreads(code: string): string {
  return code.replaceAll(PLACEHOLDER, '...void 0,');
}

function markSource(path: string): string {
  const text = readFileSync(path, 'utf8');
  if (!/\{\s*\.\.\./.test(text)) return text;
  let marked = '';
  let copiedUpTo = 0;
  const visit = (node: ts.Node): void => {
    const [first, second] = ts.isObjectLiteralExpression(node) ? node.properties : [];
    if (first && second && ts.isSpreadAssignment(first)) {
      marked += text.slice(copiedUpTo, first.pos) + PLACEHOLDER;
      copiedUpTo = first.pos;
    }
    ts.forEachChild(node, visit);
  };
  visit(ts.createSourceFile(path, text, ts.ScriptTarget.Latest));
  return marked + text.slice(copiedUpTo);
}
