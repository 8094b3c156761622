import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import Ajv from 'ajv';
import standaloneCode from 'ajv/dist/standalone/index.js';
import { type BuildOptions, build, type Metafile, type Plugin } from 'esbuild';
import { allSchemas } from '../../src/hosts/krm/schemas.js';

export const ROOT = resolve(__dirname, '../..');
export const DIST = join(ROOT, 'dist');

/** Writes one CommonJS file, at a path that counts from dist/, and tells which files went into it. */
export async function bundle(outfile: string, options: BuildOptions): Promise<Metafile> {
  const { metafile } = await build({
    absWorkingDir: ROOT,
    outfile: resolve(DIST, outfile),
    bundle: true,
    platform: 'node',
    target: 'node20.19',
    // What is unused can be left out only of a package's ES modules.
    mainFields: ['module', 'main'],
    // An import() becomes a require(), because a script that runs from a code cache has no import().
    supported: { 'dynamic-import': false },
    minifyWhitespace: true,
    minifySyntax: true,
    minifyIdentifiers: true,
    // The licences are collected in one file.
    legalComments: 'none',
    logLevel: 'error',
    plugins: [separateSdks, compiledSchemas],
    ...options,
    metafile: true,
  });
  return metafile;
}

/** The names of the bundles that the program is made of, without `.js`. */
export function programBundles(): string[] {
  return readdirSync(DIST).flatMap((file) => /^(program|.*\.sdk)\.js$/.exec(file)?.[1] ?? []);
}

/** Has `node` run the warm-up, which writes into `folder`. The caches fit only that version of Node on that platform. */
export function saveCodeCaches(node: string, folder: string, flags: readonly string[] = []): void {
  execFileSync(
    node,
    [...flags, '--require', 'tsx/cjs', join(__dirname, 'warm-up.ts'), DIST, folder, ...programBundles()],
    {
      cwd: ROOT,
      // V8 rejects a cache that was made under other flags than the run's.
      env: { ...process.env, NODE_OPTIONS: undefined },
      stdio: 'pipe',
    },
  );
}

/** Leaves `import('./NAME.sdk.js')` to load that file from dist/. */
const separateSdks: Plugin = {
  name: 'separate-sdks',
  setup({ onResolve }) {
    onResolve({ filter: /\.sdk\.js$/ }, ({ path }) => ({ path: `./${basename(path)}`, external: true }));
  },
};

/** ajv compiles the schemas of the config files here, so that no run has to. */
const compiledSchemas: Plugin = {
  name: 'compiled-schemas',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^secretref:compiled-schemas$/ }, ({ path }) => ({ path, namespace: 'schemas' }));
    onLoad({ filter: /./, namespace: 'schemas' }, () => {
      const ajv = new Ajv({ allErrors: true, allowUnionTypes: true, messages: false, code: { source: true } });
      const schemas = allSchemas();
      for (const [kind, schema] of Object.entries(schemas)) ajv.addSchema(schema, kind);
      const kinds = Object.fromEntries(Object.keys(schemas).map((kind) => [kind, kind]));
      return { contents: standaloneCode(ajv, kinds), resolveDir: ROOT };
    });
  },
};
