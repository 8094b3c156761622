import { build } from 'esbuild';
import { MAIN_CHUNK, MAIN_MODULE } from '../../src/system/chunk-loader.js';
import { SHARED_OPTIONS, sharedPlugins } from './bundle.js';

/**
 * The modules behind an `import()` that share a chunk, because a run that needs one mostly needs the others.
 * A module that is not listed gets a chunk of its own.
 */
const SHARED_CHUNKS: Readonly<Record<string, readonly string[]>> = {
  [MAIN_CHUNK]: [
    MAIN_MODULE,
    'src/cli/run-function.ts',
    'src/cli/krm/answer-resource-list.ts',
    'src/project/model.ts',
    'src/functions/hydrate/hydrate.ts',
    'src/stores/local/file.ts',
  ],
  sops: ['src/stores/sops/store.ts', 'src/sops/key-services/age.ts'],
};

/** The name of the chunk for the program's entry and for each module that it loads with `import()`. */
export type ChunkPlan = ReadonlyMap<string, string>;

export async function planChunks(): Promise<ChunkPlan> {
  const modules = new Set([MAIN_MODULE, ...(await listLazyModules())]);
  const plan = new Map([...modules].map((module) => [module, ownChunkName(module)]));
  for (const [chunk, members] of Object.entries(SHARED_CHUNKS)) {
    for (const module of members) {
      if (!modules.has(module)) throw new Error(`${module} is planned for a chunk, but no import() loads it`);
      plan.set(module, chunk);
    }
  }
  return plan;
}

async function listLazyModules(): Promise<string[]> {
  const { metafile } = await build({
    ...SHARED_OPTIONS,
    entryPoints: [MAIN_MODULE],
    plugins: sharedPlugins(),
    write: false,
    metafile: true,
  });
  return Object.values(metafile.inputs)
    .flatMap(({ imports }) => imports)
    .filter(({ kind, path }) => kind === 'dynamic-import' && path.startsWith('src/'))
    .map(({ path }) => path);
}

/** `src/stores/vault/store.ts` gives `stores.vault.store`. */
function ownChunkName(module: string): string {
  return module.slice('src/'.length, -'.ts'.length).replaceAll('/', '.');
}
