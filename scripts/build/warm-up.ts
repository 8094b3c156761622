// Runs from dist/: exercises the common paths, then saves what V8 has compiled, so that later starts need not.
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { compiledChunks, loadChunk } from '../../src/chunk-loader.js';

const MANIFESTS = `apiVersion: v1
kind: Secret
metadata: {name: sample}
data:
  password: "c2FtcGxl" # a comment
stringData:
  text: |
    two
    lines
  stored: ref+file://values.yaml#/key
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: sample
data:
  url: 'https://ref+file://values.yaml#/list/0+/'
`;

async function warmUp(): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), 'secretref-build-'));
  for (const name of Object.keys(process.env)) delete process.env[name];
  Object.assign(process.env, { HOME: join(folder, 'home'), APPDATA: join(folder, 'home') });
  process.chdir(folder);
  writeFileSync('manifests.yaml', MANIFESTS);
  writeFileSync('values.yaml', 'key: value\nlist:\n- "item"\n');

  const { main } = loadChunk('cli') as typeof import('../../src/cli/main.js');
  for (const command of ['hydrate -f manifests.yaml', 'hydrate -f . -o json', 'ksdecode -f manifests.yaml']) {
    if ((await main(['kubectl-secretref', ...command.split(' '), '-q'])) !== 0)
      throw new Error(`the warm-up run "${command}" failed`);
  }
  for (const file of readdirSync(__dirname)) {
    const name = file.replace(/\.js$/, '');
    if (name.endsWith('.sdk') && !compiledChunks.has(name)) loadChunk(name);
  }
  for (const [name, script] of compiledChunks)
    writeFileSync(join(__dirname, `${name}.cache`), script.createCachedData());
  process.chdir(__dirname);
  rmSync(folder, { recursive: true });
}

warmUp().catch((error: unknown) => {
  console.error(error);
  process.exit(1);
});
