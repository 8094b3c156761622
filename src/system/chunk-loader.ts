import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Script } from 'node:vm';

/** Every run loads this chunk, which is all that a run with local files needs. */
export const MAIN_CHUNK = 'cli';
/** The module that starts the program. A chunk exports a module under the path of its source. */
export const MAIN_MODULE = 'src/main.ts';

interface LoadedChunk {
  /** The build saves V8's code cache from this after a warm-up run. */
  readonly script: Script;
  readonly exports: Readonly<Record<string, unknown>>;
}

export const loadedChunks = new Map<string, LoadedChunk>();

export function loadProgram(): unknown {
  return loadChunk(MAIN_CHUNK)[MAIN_MODULE];
}

/** Gives the exports of a chunk, which is a file beside this one that holds one function. Each chunk runs once. */
export function loadChunk(name: string): LoadedChunk['exports'] {
  const chunk = loadedChunks.get(name) ?? runChunk(name);
  loadedChunks.set(name, chunk);
  return chunk.exports;
}

/** V8 ignores a code cache from another version of Node, which costs only time. */
function runChunk(name: string): LoadedChunk {
  const filename = join(__dirname, `${name}.js`);
  const code = readFileSync(filename, 'utf8');
  const cachedData = readCodeCache(join(__dirname, `${name}.cache`));
  const script = new Script(code, { filename, cachedData });
  const module = { exports: {} };
  script.runInThisContext()(module.exports, require, module, filename, __dirname, loadChunk);
  return { script, exports: module.exports };
}

function readCodeCache(path: string): Buffer | undefined {
  try {
    return readFileSync(path);
  } catch {
    return undefined;
  }
}
