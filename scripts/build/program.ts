import { basename, join } from 'node:path';
import { build, type Metafile, type Plugin } from 'esbuild';
import { MAIN_CHUNK, MAIN_MODULE } from '../../src/system/chunk-loader.js';
import { slashedRelative } from '../../src/system/paths.js';
import { DIST, ROOT, SHARED_OPTIONS, sharedPlugins, writeChunk } from './bundle.js';
import { type ChunkPlan, planChunks } from './chunk-plan.js';
import { toCommonJs } from './to-commonjs.js';

/**
 * Cuts the program into chunks at its `import()` calls, since a run pays for every byte that it loads.
 * Each planned chunk is an entry point, and esbuild moves the code that several of them need into shared chunks.
 */
export async function buildProgram(): Promise<void> {
  const plan = await planChunks();
  const lazyChunks = [...new Set(plan.values())].filter((chunk) => chunk !== MAIN_CHUNK);
  const { outputFiles, metafile } = await build({
    ...SHARED_OPTIONS,
    entryPoints: lazyChunks.map((chunk) => ({ in: `entry:${chunk}`, out: chunk })),
    // esbuild splits only ES modules.
    format: 'esm',
    splitting: true,
    outdir: DIST,
    chunkNames: 'shared.[hash]',
    minifyIdentifiers: true,
    plugins: [chunkEntries(plan), lazyImports(plan), ...sharedPlugins()],
    write: false,
    metafile: true,
  });
  const mainFile = findMainFile(metafile);
  const chunkNameOf = (path: string): string => (basename(path) === mainFile ? MAIN_CHUNK : basename(path, '.js'));
  for (const { path, text } of outputFiles) writeChunk(chunkNameOf(path), toCommonJs(text, chunkNameOf));
}

/** The main chunk is the one that all the entry points share. */
function findMainFile({ outputs }: Metafile): string {
  const path = Object.keys(outputs).find((each) => outputs[each]?.inputs[MAIN_MODULE]);
  if (!path) throw new Error(`no chunk holds ${MAIN_MODULE}`);
  return basename(path);
}

/** Writes the entry point of each chunk, which exports the chunk's planned modules by their paths. */
function chunkEntries(plan: ChunkPlan): Plugin {
  return {
    name: 'chunk-entries',
    setup(builder) {
      builder.onResolve({ filter: /^entry:/ }, ({ path }) => ({
        path: path.replace('entry:', ''),
        namespace: 'entry',
      }));
      builder.onLoad({ filter: /./, namespace: 'entry' }, ({ path: chunk }) => {
        const modules = [...plan.keys()].filter((module) => plan.get(module) === chunk);
        const lines = modules.map(
          (module, index) => `import * as m${index} from "./${module}"; exports["${module}"] = m${index};`,
        );
        // When every entry point needs all of the main chunk, esbuild keeps that in one piece.
        if (chunk !== MAIN_CHUNK) lines.unshift(`import "entry:${MAIN_CHUNK}";`);
        // In a file with an export, esbuild leaves the name `exports` to the loader.
        return { contents: [...lines, 'export {};'].join('\n'), resolveDir: ROOT };
      });
    },
  };
}

/** Points each `import()` of our own code at its planned chunk, as `./CHUNK.js#MODULE`. */
function lazyImports(plan: ChunkPlan): Plugin {
  return {
    name: 'lazy-imports',
    setup(builder) {
      builder.onResolve({ filter: /^\./ }, ({ kind, path, resolveDir }) => {
        if (kind !== 'dynamic-import') return undefined;
        if (path.endsWith('.sdk.js')) return { path: `./${basename(path)}`, external: true };
        const module = slashedRelative(ROOT, join(resolveDir, path)).replace(/js$/, 'ts');
        return { path: `./${plan.get(module)}.js#${module}`, external: true };
      });
    },
  };
}
