import { readdirSync, writeFileSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import Ajv from 'ajv';
import standaloneCode from 'ajv/dist/standalone/index.js';
import { type BuildOptions, build, type Metafile, type Plugin } from 'esbuild';
import { SCHEMAS } from '../../src/config/schemas.js';

export const ROOT = resolve(__dirname, '../..');
export const DIST = join(ROOT, 'dist');

/** Bundles an entry as `dist/NAME.js`, and tells which files went into it. */
export async function bundle(entry: string, name: string, options: BuildOptions = {}): Promise<Metafile> {
  const { outputFiles, metafile } = await build({
    absWorkingDir: ROOT,
    entryPoints: [entry],
    bundle: true,
    platform: 'node',
    format: 'cjs',
    target: 'node20.19',
    mainFields: ['module', 'main'],
    minifyWhitespace: true,
    minifySyntax: true,
    legalComments: 'none',
    logLevel: 'error',
    // Chunks run through node:vm, where import() is not available.
    supported: { 'dynamic-import': false },
    plugins: [lazySdks, compiledSchemas],
    ...options,
    write: false,
    metafile: true,
  });
  // ASCII alone lets the loader skip decoding.
  const code = outputFiles[0]?.text.replace(
    /[\u0080-\uffff]/g,
    (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
  writeFileSync(join(DIST, `${name}.js`), code ?? '');
  return metafile;
}

/** Each `NAME.sdk.ts` re-exports a heavy package, and becomes a chunk that loads only when it is imported. */
export function sdkChunks(): { readonly entry: string; readonly name: string }[] {
  const files = readdirSync(join(ROOT, 'src'), { recursive: true, encoding: 'utf8' });
  return files
    .filter((file) => file.endsWith('.sdk.ts'))
    .map((file) => ({ entry: join('src', file), name: basename(file, '.ts') }));
}

const lazySdks: Plugin = {
  name: 'lazy-sdks',
  setup(builder) {
    builder.onResolve({ filter: /\.sdk\.js$/ }, ({ path }) => ({ path: basename(path, '.js'), namespace: 'chunk' }));
    builder.onLoad({ filter: /./, namespace: 'chunk' }, ({ path }) => ({
      contents: `module.exports = loadChunk(${JSON.stringify(path)});`,
    }));
  },
};

const compiledSchemas: Plugin = {
  name: 'compiled-schemas',
  setup(builder) {
    builder.onResolve({ filter: /^secretref:compiled-schemas$/ }, ({ path }) => ({ path, namespace: 'schemas' }));
    builder.onLoad({ filter: /./, namespace: 'schemas' }, () => {
      const ajv = new Ajv({ allErrors: true, allowUnionTypes: true, code: { source: true } });
      for (const [kind, schema] of Object.entries(SCHEMAS)) ajv.addSchema(schema, kind);
      const kinds = Object.fromEntries(Object.keys(SCHEMAS).map((kind) => [kind, kind]));
      return { contents: standaloneCode(ajv, kinds), resolveDir: ROOT };
    });
  },
};
