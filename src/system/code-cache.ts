import { Script } from 'node:vm';

/*
 * A short run would spend much of its time compiling, so the build saves V8's bytecode after a warm-up, and the program
 * starts from that. Node's own caches (`enableCompileCache`, and `useCodeCache` in an executable) gain far less.
 * Against `useCodeCache` this takes 19% of the CPU time off `hydrate` on one SOPS store, 27% off `get -f` and 24% off
 * `set -f`. V8 ignores a cache from another version of Node, which costs only time.
 */

export interface LoadedBundle<Exports> {
  readonly exports: Exports;
  readonly script: Script;
}

/** Runs the source of a CommonJS bundle, as `require` would if it took a code cache. */
export function runBundle<Exports>(
  source: string,
  require: (id: string) => unknown,
  cachedData?: Buffer,
): LoadedBundle<Exports> {
  const script = new Script(`(function (module, exports, require) {${source}\n})`, { cachedData });
  const module = { exports: {} };
  script.runInThisContext()(module, module.exports, require);
  return { exports: module.exports as Exports, script };
}
