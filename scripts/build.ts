// Fills dist/. Every package is bundled, so the installed program has no dependencies.
import { chmodSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import type { Metafile, Plugin } from 'esbuild';
import ts from 'typescript';
import { bundle, DIST, ROOT, saveCodeCaches } from './build/bundle.js';
import { NOTICES_FILE, thirdPartyNotices } from './build/notices.js';

/** The only files whose types are shipped. They may take types from no others. */
const PUBLIC_FILES = ['index', 'kpt', 'library/types', 'library/option-types', 'library/error'];

async function build(): Promise<void> {
  rmSync(DIST, { recursive: true, force: true });
  const bundles = await Promise.all([...bundleProgram(), ...bundleLibrary(), ...bundleSdks()]);
  chmodSync(join(DIST, 'kubectl-secretref.js'), 0o755);
  writeFileSync(join(DIST, NOTICES_FILE), thirdPartyNotices(bundles));
  for (const name of PUBLIC_FILES) writeDeclaration(name);
  saveCodeCaches(process.execPath, DIST);
}

function bundleProgram(): Promise<Metafile>[] {
  return [
    bundle('kubectl-secretref.js', { entryPoints: ['src/launcher.ts'], banner: { js: '#!/usr/bin/env node' } }),
    bundle('program.js', { entryPoints: ['src/main.ts'] }),
  ];
}

/** The two entries stand in front of one `library.js`, so that they share one copy of every class. */
function bundleLibrary(): Promise<Metafile>[] {
  const sharedCore: Plugin = {
    name: 'shared-core',
    setup: ({ onResolve }) => onResolve({ filter: /^\.\/library\// }, () => ({ path: './library.js', external: true })),
  };
  // The library must leave its host alone, and these two imports of proper-lockfile change `fs` and handle signals.
  const alias = { 'graceful-fs': 'node:fs', 'signal-exit': './src/library/no-exit-hook.cjs' };
  return [
    bundle('index.js', { entryPoints: ['src/index.ts'], plugins: [sharedCore] }),
    bundle('kpt.js', { entryPoints: ['src/kpt.ts'], plugins: [sharedCore] }),
    bundle('library.js', { entryPoints: ['src/library/core.ts'], alias }),
  ];
}

/** Each `NAME.sdk.ts` re-exports a large package. It gets a file of its own, which only a run that needs it reads. */
function bundleSdks(): Promise<Metafile>[] {
  const files = readdirSync(join(ROOT, 'src'), { recursive: true, encoding: 'utf8' });
  return files
    .filter((file) => file.endsWith('.sdk.ts'))
    .map((file) => {
      const contents = `const { withoutDebugLogs } = require('./core/debug-logs.ts');
        module.exports = withoutDebugLogs(() => require(${JSON.stringify(`./${file}`)}));`;
      const stdin = { contents, resolveDir: join(ROOT, 'src') };
      // SDKs rely on the names of their classes.
      return bundle(`${basename(file, '.ts')}.js`, { stdin, minifyIdentifiers: false });
    });
}

/** This does no type check, which would take many times as long as the rest of the build. */
function writeDeclaration(name: string): void {
  const source = readFileSync(join(ROOT, `src/${name}.ts`), 'utf8');
  const { outputText, diagnostics: [problem] = [] } = ts.transpileDeclaration(source, { reportDiagnostics: true });
  if (problem) throw new Error(`src/${name}.ts: ${ts.flattenDiagnosticMessageText(problem.messageText, '\n')}`);
  const path = join(DIST, `types/${name}.d.ts`);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, outputText);
}

void build();
