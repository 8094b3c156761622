import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import Ajv from 'ajv';
import standaloneCode from 'ajv/dist/standalone/index.js';
import { type BuildOptions, build, type Metafile, type Plugin } from 'esbuild';
import { allSchemas } from '../../src/hosts/krm/schemas.js';
import { slimAwsClients } from './aws-clients.js';

export const ROOT = resolve(__dirname, '../..');
export const DIST = join(ROOT, 'dist');

export const SHARED_OPTIONS = {
  absWorkingDir: ROOT,
  bundle: true,
  platform: 'node',
  target: 'node20.19',
  mainFields: ['module', 'main'],
  minifyWhitespace: true,
  minifySyntax: true,
  legalComments: 'none',
  logLevel: 'error',
} satisfies BuildOptions;

export function sharedPlugins(): Plugin[] {
  return [lazySdks, unusedImports, slimAwsClients, compiledSchemas];
}

/** Bundles an entry as `dist/NAME.js`, and tells which files went into it. */
export async function bundle(entry: string, name: string, options: BuildOptions = {}): Promise<Metafile> {
  const isSdk = name.endsWith('.sdk');
  const { outputFiles, metafile } = await build({
    ...SHARED_OPTIONS,
    entryPoints: [entry],
    format: 'cjs',
    // SDKs rely on the names of their classes.
    minifyIdentifiers: !isSdk,
    // Chunks run through node:vm, where import() is not available.
    supported: { 'dynamic-import': false },
    plugins: sharedPlugins(),
    ...options,
    write: false,
    metafile: true,
  });
  const write = isSdk ? writeChunk : writeBundle;
  write(name, outputFiles[0]?.text ?? '');
  return metafile;
}

/** Writes CommonJS code as the one function that `loadChunk` calls. */
export function writeChunk(name: string, code: string): void {
  writeBundle(name, `(function(exports,require,module,__filename,__dirname,loadChunk){${code}\n})`);
}

function writeBundle(name: string, code: string): void {
  writeFileSync(join(DIST, `${name}.js`), asAscii(withoutDebugLogs(code)));
}

/** Renames the variables that turn on libraries' logs, which show tokens and values. */
function withoutDebugLogs(code: string): string {
  const variables = /\benv\.(?:DEBUG|DEBUG_AUTH|LOG_TOKENS|LOG_STREAM)\b|\b[A-Z_]+_(?:LOG_LEVEL|NODE_LOGGING)\b/g;
  return code.replace(variables, '$&_IS_IGNORED');
}

/** V8 reads and keeps ASCII text at one byte a character. */
function asAscii(code: string): string {
  return code.replace(/[\u0080-\uffff]/g, (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** Each `NAME.sdk.ts` re-exports a heavy package, and becomes a chunk that loads on first use. */
export function sdkChunks(): { readonly entry: string; readonly name: string }[] {
  const files = readdirSync(join(ROOT, 'src'), { recursive: true, encoding: 'utf8' });
  return files
    .filter((file) => file.endsWith('.sdk.ts'))
    .map((file) => ({ entry: join('src', file), name: basename(file, '.ts') }));
}

/** Each export is a getter, so that even a static import loads nothing until it is used. */
const lazySdks: Plugin = {
  name: 'lazy-sdks',
  setup(builder) {
    builder.onResolve({ filter: /\.sdk\.js$/ }, ({ path, resolveDir }) => ({
      path: basename(path, '.js'),
      namespace: 'chunk',
      pluginData: join(resolveDir, path.replace(/js$/, 'ts')),
    }));
    builder.onLoad({ filter: /./, namespace: 'chunk' }, ({ path, pluginData }) => {
      const names = readFileSync(pluginData, 'utf8').match(/\w+(?=\s*[,}])/g) ?? [];
      const getters = names.map(
        (name) => `get ${name}() { return (chunk ??= loadChunk(${JSON.stringify(path)})).${name}; }`,
      );
      return { contents: `let chunk; module.exports = { ${getters.join(', ')} };` };
    });
  },
};

/** Imports that their package uses only for features that we do not, and that take milliseconds to load. */
const unusedImports: Plugin = {
  name: 'unused-imports',
  setup(builder) {
    const users: Readonly<Record<string, string>> = { 'node:child_process': 'commander', axios: 'node-vault' };
    builder.onResolve({ filter: /^(?:node:child_process|axios)$/ }, ({ path, importer }) =>
      importer.split(/[\\/]/).includes(users[path] ?? '') ? { path, namespace: 'unused' } : undefined,
    );
    builder.onLoad({ filter: /./, namespace: 'unused' }, () => ({ contents: 'module.exports = {};' }));
  },
};

const compiledSchemas: Plugin = {
  name: 'compiled-schemas',
  setup(builder) {
    builder.onResolve({ filter: /^secretref:compiled-schemas$/ }, ({ path }) => ({ path, namespace: 'schemas' }));
    builder.onLoad({ filter: /./, namespace: 'schemas' }, () => {
      const ajv = new Ajv({ allErrors: true, allowUnionTypes: true, code: { source: true } });
      const schemas = allSchemas();
      for (const [kind, schema] of Object.entries(schemas)) ajv.addSchema(schema, kind);
      const kinds = Object.fromEntries(Object.keys(schemas).map((kind) => [kind, kind]));
      return { contents: standaloneCode(ajv, kinds), resolveDir: ROOT };
    });
  },
};
