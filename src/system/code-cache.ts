import { Script } from 'node:vm';

/*
 * A short run would spend much of its time compiling, so the build saves V8's bytecode for each bundle after a warm-up,
 * and the program starts from that. Node's own caches (`enableCompileCache`, and `useCodeCache` in an executable) gain
 * far less. Against `useCodeCache` this takes 19% of the CPU time off `hydrate` on one SOPS store, 27% off `get -f` and
 * 24% off `set -f`. V8 ignores a cache from another version of Node, which costs only time.
 */

/** The bundles of dist/. `NAME.js` has its bytecode in `NAME.cache`. */
export class Bundles {
  readonly loaded = new Map<string, { readonly script: Script; readonly exports: unknown }>();

  constructor(private readonly readFile: (name: string) => Buffer) {}

  /** Runs a bundle once, as `require` would if it took a code cache. */
  load<Exports>(name: string): Exports {
    let bundle = this.loaded.get(name);
    if (!bundle) {
      const source = `(function (module, exports, require) {${this.readFile(`${name}.js`)}\n})`;
      const script = new Script(source, { cachedData: this.readFile(`${name}.cache`) });
      const module = { exports: {} };
      script.runInThisContext()(module, module.exports, this.require);
      bundle = { script, exports: module.exports };
      this.loaded.set(name, bundle);
    }
    return bundle.exports as Exports;
  }

  /** A bundle gets other bundles and Node's own modules. It never gets an optional package that happens to be installed. */
  private readonly require = (id: string): unknown => {
    const exports = id.startsWith('./') ? this.load(id.slice(2, -'.js'.length)) : process.getBuiltinModule(id);
    if (!exports) throw Object.assign(new Error(`there is no module ${id}`), { code: 'MODULE_NOT_FOUND' });
    return exports;
  };
}
