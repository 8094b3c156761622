import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import Ajv from 'ajv';
import standaloneCode from 'ajv/dist/standalone/index.js';
import { build, type InputOptions, type OutputOptions, type Plugin } from 'rolldown';
import { allSchemas } from '../../src/hosts/krm/schemas.js';

export const ROOT = resolve(__dirname, '../..');
export const DIST = join(ROOT, 'dist');

/** Writes CommonJS files, a chunk for each `import()`, and gives the paths of the files that went into them. */
export async function bundle(input: InputOptions, output: OutputOptions): Promise<string[]> {
  const { output: files } = await build({
    cwd: ROOT,
    platform: 'node',
    transform: { target: 'node20.19' },
    // An import that is not found would only be a warning, and fail when the program runs. The rest is advice on chunks.
    onLog(_level, log, report) {
      if (!log.code?.startsWith('INEFFECTIVE_')) report(log.code === 'UNRESOLVED_IMPORT' ? 'error' : 'warn', log);
    },
    ...input,
    // What is unused can be left out only of a package's ES modules.
    resolve: { mainFields: ['module', 'main'], ...input.resolve },
    output: {
      dir: DIST,
      format: 'cjs',
      strict: true,
      charset: 'ascii',
      minify: true,
      // The licences are collected in one file.
      comments: false,
      // A script that runs from a code cache has no import(), so that becomes a require().
      dynamicImportInCjs: false,
      ...output,
    },
  });
  return files.flatMap((file) => (file.type === 'chunk' ? file.moduleIds : []));
}

/** The chunks of the program and the SDKs, by their paths in dist/ without `.js`. */
export function listChunks(): string[] {
  const files = ['program', 'sdk'].flatMap((folder) =>
    readdirSync(join(DIST, folder)).map((file) => `${folder}/${file}`),
  );
  return files.filter((file) => file.endsWith('.js')).map((file) => file.slice(0, -'.js'.length));
}

/** Has `node` run the warm-up, which writes into `folder`. The caches fit only that Node, on that platform, with those flags. */
export function saveCodeCaches(node: string, folder: string, flags: readonly string[] = []): void {
  execFileSync(node, [...flags, '--require', 'tsx/cjs', join(__dirname, 'warm-up.ts'), DIST, folder, ...listChunks()], {
    cwd: ROOT,
    env: { ...process.env, NODE_OPTIONS: undefined },
    stdio: 'pipe',
  });
}

/** Makes `import('./NAME.sdk.js')` load that file from dist/sdk/, with the variables unset that turn on its logs. */
export const separateSdks: Plugin = {
  name: 'separate-sdks',
  resolveId: {
    filter: { id: /\.sdk\.js$/ },
    handler: (id, importer) => (importer?.startsWith('\0') ? { id, external: true } : `\0${basename(id)}`),
  },
  load: {
    filter: { id: /^\0.*\.sdk\.js$/ },
    handler: (id) => `const { withoutDebugLogs } = require(${JSON.stringify(join(ROOT, 'src/core/debug-logs.ts'))});
      module.exports = withoutDebugLogs(() => require('../sdk/${id.slice(1)}'));`,
  },
};

/** ajv compiles the schemas of the config files here, so that no run has to. */
export const compiledSchemas: Plugin = {
  name: 'compiled-schemas',
  resolveId: { filter: { id: /^secretref:compiled-schemas$/ }, handler: () => join(ROOT, 'compiled-schemas.cjs') },
  load: {
    filter: { id: /compiled-schemas\.cjs$/ },
    handler() {
      const ajv = new Ajv({ allErrors: true, allowUnionTypes: true, messages: false, code: { source: true } });
      const schemas = allSchemas();
      for (const [kind, schema] of Object.entries(schemas)) ajv.addSchema(schema, kind);
      return standaloneCode(ajv, Object.fromEntries(Object.keys(schemas).map((kind) => [kind, kind])));
    },
  },
};
