import { chmodSync, mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { bundle, DIST, sdkChunks } from './build/bundle.js';
import { saveCodeCaches } from './build/code-caches.js';
import { buildLibrary } from './build/library.js';
import { buildProgram } from './build/program.js';

async function build(): Promise<void> {
  rmSync(DIST, { recursive: true, force: true });
  mkdirSync(DIST);
  await Promise.all([
    bundle('src/launcher.ts', 'kubectl-secretref', { banner: { js: '#!/usr/bin/env node' } }),
    buildProgram(),
    bundle('scripts/build/warm-up.ts', 'warm-up'),
    ...sdkChunks().map(({ entry, name }) => bundle(entry, name)),
    buildLibrary(),
  ]);
  chmodSync(join(DIST, 'kubectl-secretref.js'), 0o755);
  saveCodeCaches(process.execPath, join(DIST, 'warm-up.js'));
}

void build();
