// Fills dist/. Every package is bundled, so the installed program has no dependencies.
import { chmodSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { CodeSplittingGroup } from 'rolldown';
import ts from 'typescript';
import { bundle, compiledSchemas, DIST, ROOT, saveCodeCaches, separateSdks } from './build/bundle.js';
import { NOTICES_FILE, thirdPartyNotices } from './build/notices.js';

/** The only files whose types are shipped. They may take types from no others. */
const PUBLIC_FILES = ['index', 'kpt', 'library/types', 'library/option-types', 'library/error'];

/**
 * Left to itself, the bundler would cut the shared code into 300 chunks, and loading a hundred costs more than it saves.
 * Each group becomes one chunk, with all that its files import. A file that is missing here costs only time.
 */
const CHUNK_GROUPS = [
  chunkGroup('base', [
    'core/',
    'reference/',
    'cli/krm/legacy-plugin',
    'cli/run-function',
    'cli/commands/registry',
    'functions/hydrate/hydrate',
    'hosts/read-input',
    'resolver/with-resolver',
  ]),
  chunkGroup('sops', ['sops/index', 'stores/sops/store']),
  chunkGroup('tree', [
    'project/surrounding-files',
    'project/survey',
    'project/git/status',
    'functions/pipeline/embedded-secrets',
  ]),
];
/** The library has no command line to start. */
const LIBRARY_GROUPS = CHUNK_GROUPS.filter(({ name }) => name !== 'base');
const plugins = [separateSdks, compiledSchemas];

async function build(): Promise<void> {
  rmSync(DIST, { recursive: true, force: true });
  const sources = await Promise.all([bundleLauncher(), bundleProgram(), bundleLibrary(), bundleSdks()]);
  chmodSync(join(DIST, 'kubectl-secretref.js'), 0o755);
  writeFileSync(join(DIST, NOTICES_FILE), thirdPartyNotices(sources.flat()));
  for (const name of PUBLIC_FILES) writeDeclaration(name);
  saveCodeCaches(process.execPath, DIST);
}

function bundleLauncher(): Promise<string[]> {
  return bundle({ input: { 'kubectl-secretref': 'src/launcher.ts' } }, { postBanner: '#!/usr/bin/env node' });
}

function bundleProgram(): Promise<string[]> {
  return bundle(
    { input: 'src/main.ts', plugins },
    { dir: join(DIST, 'program'), chunkFileNames: '[name].js', codeSplitting: { groups: CHUNK_GROUPS } },
  );
}

function bundleLibrary(): Promise<string[]> {
  // The library must leave its host alone, and these two imports of proper-lockfile change `fs` and handle signals.
  const alias = { 'graceful-fs': 'node:fs', 'signal-exit': join(ROOT, 'src/library/no-exit-hook.cjs') };
  return bundle(
    { input: ['src/index.ts', 'src/kpt.ts'], plugins, resolve: { alias } },
    { chunkFileNames: 'library/[name].js', codeSplitting: { groups: LIBRARY_GROUPS } },
  );
}

/** Each `NAME.sdk.ts` re-exports a large package. The program and the library share these files. */
function bundleSdks(): Promise<string[]> {
  const files = readdirSync(join(ROOT, 'src'), { recursive: true, encoding: 'utf8' });
  const input = files.filter((file) => file.endsWith('.sdk.ts')).map((file) => join('src', file));
  // SDKs rely on the names of their classes. Azure's would open a browser only for a sign-in that we never ask for.
  return bundle(
    { input, external: ['open'] },
    { dir: join(DIST, 'sdk'), chunkFileNames: '[name].js', minify: { mangle: false, compress: true } },
  );
}

/** `starts` are the beginnings of paths under src/. */
function chunkGroup(name: string, starts: readonly string[]): CodeSplittingGroup {
  return { name, test: (file) => starts.some((start) => file.startsWith(join(ROOT, 'src', start))) };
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
