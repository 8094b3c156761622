import { posix } from 'node:path';
import { Script } from 'node:vm';

/*
 * A short run would spend much of its time compiling, so the build saves V8's bytecode for each chunk after a warm-up,
 * and the program starts from that. This takes a third off `get -f`, and a sixth off `check`. Node's own caches do not
 * serve: `enableCompileCache` needs Node 22 and a folder to write to, and an executable's `useCodeCache` covers one file
 * and only its top level. V8 ignores a cache from another version of Node, which costs only time.
 */

/** The chunks of dist/. `NAME.js` has its bytecode in `NAME.cache`. */
export class Chunks {
  readonly loaded = new Map<string, { readonly script: Script; readonly module: { exports: unknown } }>();

  constructor(private readonly readFile: (name: string) => Buffer) {}

  /** Runs a chunk once, as `require` would if it took a code cache. */
  load<Exports>(name: string): Exports {
    let chunk = this.loaded.get(name);
    if (!chunk) {
      const source = `(function (module, exports, require) {${this.readFile(`${name}.js`)}\n})`;
      const script = new Script(source, { cachedData: this.readFile(`${name}.cache`) });
      chunk = { script, module: { exports: {} } };
      this.loaded.set(name, chunk);
      script.runInThisContext()(chunk.module, chunk.module.exports, (id: string) => this.require(id, name));
    }
    return chunk.module.exports as Exports;
  }

  /** A chunk gets other chunks and Node's own modules. It never gets an optional package that happens to be installed. */
  private require(id: string, importer: string): unknown {
    if (id.startsWith('.')) return this.load(posix.join(importer, '..', id).slice(0, -'.js'.length));
    const builtin = process.getBuiltinModule(id);
    if (!builtin) throw Object.assign(new Error(`there is no module ${id}`), { code: 'MODULE_NOT_FOUND' });
    return builtin;
  }
}
