// Usage: warm-up.ts DIST CACHES CHUNK... Runs the everyday commands in a scratch project, loads each chunk, and saves
// what V8 has compiled.
// A run reads the whole cache of each chunk that it loads, so a command belongs here only if most users run it often.
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Chunks } from '../../src/system/code-cache.js';

const secret = (body: string): string => `apiVersion: v1\nkind: Secret\nmetadata:\n  name: app\nstringData:\n${body}`;

const FILES = {
  'values.yaml': 'key: value\nlist:\n- "item"\n',
  'local.yaml': `${secret('  a: &a ref+file://values.yaml#/key\n  b: >\n    folded\nflow: {c: [*a]}\n')}---\nkind: Other\n`,
  'app/secret.yaml': secret("  a: | # a comment\n    two\n    lines\n  b: 'text'\n"),
  'app/config.yaml': 'apiVersion: v1\nkind: ConfigMap\nmetadata:\n  name: app\ndata:\n  a: "url=http://db"\n',
  'app/kustomization.yaml': 'resources:\n- secret.yaml\n- config.yaml\n',
  'list.yaml': `apiVersion: config.kubernetes.io/v1
kind: ResourceList
items:
- apiVersion: v1
  kind: Secret
  metadata:
    name: app
    annotations:
      config.kubernetes.io/index: '0'
  stringData:
    a: ref+file://values.yaml#/key
functionConfig:
  apiVersion: secretref.dev/v1
  kind: Hydrate
  metadata:
    name: app
`,
};

const TEAMMATE = 'age1d552jf34c5vfn9xtdpd3k64lk8zdxzqn4aac8wde337j3t8fgsesp35ah7';

const COMMANDS = [
  'init',
  'sanitize -q -f app --in-place',
  'hydrate -f local.yaml',
  'hydrate -f app/secret.yaml',
  'hydrate -f list.yaml',
  'helm-values local.yaml',
  'check -q -f app',
  'get -f app/secret.yaml a',
  'set -q -f app/secret.yaml b --generate 20 --overwrite',
  'ls -q',
  `keys add -q ${TEAMMATE}`,
  `keys remove -q ${TEAMMATE}`,
];

async function warmUp(dist: string, caches: string, names: readonly string[]): Promise<void> {
  const folder = enterScratchFolder();
  const chunks = new Chunks((name) => (name.endsWith('.js') ? readFileSync(join(dist, name)) : Buffer.alloc(0)));
  for (const name of names) chunks.load(name);
  const { main } = chunks.load<typeof import('../../src/main.js')>('program/main');
  for (const command of COMMANDS) {
    const status = await main(['kubectl-secretref', ...command.split(' ')]);
    if (status !== 0) throw new Error(`the warm-up's "${command}" failed`);
  }
  for (const [name, { script }] of chunks.loaded)
    writeFileSync(join(caches, `${name}.cache`), script.createCachedData());
  process.chdir(__dirname);
  rmSync(folder, { recursive: true });
}

/** The program sees none of the builder's keys, settings or programs. */
function enterScratchFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'secretref-build-'));
  const home = join(folder, 'home');
  for (const name of Object.keys(process.env)) delete process.env[name];
  Object.assign(process.env, { HOME: home, USERPROFILE: home, APPDATA: home });
  process.chdir(folder);
  // Without this, `init` and `keys` would change a repository in which the temporary folder happens to lie.
  mkdirSync('.git');
  mkdirSync('app');
  for (const [name, content] of Object.entries(FILES)) writeFileSync(name, content);
  return folder;
}

const [, , dist = '', caches = '', ...names] = process.argv;
void warmUp(dist, caches, names);
