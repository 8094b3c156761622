import ts from 'typescript';

/*
 * `node:vm` runs no ES modules, so a chunk's imports become calls of `loadChunk` and `require`. esbuild's own conversion
 * would make a getter for each of hundreds of names, which slows both the start and every call between chunks.
 * Here each value is copied once. That is the same as long as no exported variable is assigned again later.
 */

/** Gives the name of the chunk that esbuild wrote to a file. */
type ChunkNamer = (path: string) => string;

/** Converts a chunk that esbuild wrote as an ES module. */
export function toCommonJs(moduleText: string, chunkNameOf: ChunkNamer): string {
  let code = '"use strict";';
  let copiedUpTo = 0;
  const visit = (node: ts.Node): void => {
    const replacement = convertNode(node, chunkNameOf);
    if (replacement === undefined) {
      ts.forEachChild(node, visit);
      return;
    }
    code += moduleText.slice(copiedUpTo, node.getStart(file)) + replacement;
    copiedUpTo = node.end;
  };
  const file = ts.createSourceFile('chunk.js', moduleText, ts.ScriptTarget.Latest);
  visit(file);
  return code + moduleText.slice(copiedUpTo);
}

function convertNode(node: ts.Node, chunkNameOf: ChunkNamer): string | undefined {
  if (ts.isExportDeclaration(node)) return convertExport(node);
  if (ts.isImportDeclaration(node)) return convertImport(node, loadExpression(node.moduleSpecifier, chunkNameOf));
  const isImportCall = ts.isCallExpression(node) && node.expression.kind === ts.SyntaxKind.ImportKeyword;
  return isImportCall ? `Promise.resolve().then(()=>${loadExpression(node.arguments[0], chunkNameOf)})` : undefined;
}

/** `export{a as b}` becomes `Object.assign(exports,{b:a})`. */
function convertExport({ exportClause }: ts.ExportDeclaration): string {
  if (!exportClause || !ts.isNamedExports(exportClause)) throw new Error('a chunk may have only named exports');
  const fields = exportClause.elements.map(({ name, propertyName = name }) => `${name.text}:${propertyName.text}`);
  return `Object.assign(exports,{${fields.join(',')}});`;
}

/** `import{a as b}from"node:fs"` becomes `var{a:b}=require("node:fs")`. */
function convertImport({ importClause }: ts.ImportDeclaration, load: string): string {
  if (!importClause) return `${load};`;
  const { name: defaultName, namedBindings } = importClause;
  if (defaultName || !namedBindings || !ts.isNamedImports(namedBindings)) {
    throw new Error(`a chunk may have only named imports, unlike that of ${load}`);
  }
  const fields = namedBindings.elements.map(({ name, propertyName = name }) => `${propertyName.text}:${name.text}`);
  return `var{${fields.join(',')}}=${load};`;
}

function loadExpression(specifier: ts.Expression | undefined, chunkNameOf: ChunkNamer): string {
  if (!specifier || !ts.isStringLiteral(specifier)) throw new Error('import() must name its module in a plain string');
  if (!specifier.text.startsWith('./')) return `require("${specifier.text}")`;
  const [path = '', module] = specifier.text.split('#');
  const chunk = `loadChunk("${chunkNameOf(path)}")`;
  return module === undefined ? chunk : `${chunk}["${module}"]`;
}
