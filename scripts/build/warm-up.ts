// Runs from dist/: exercises the common paths, then saves what V8 has compiled, so that later starts need not.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { loadChunk, loadedChunks, loadProgram } from '../../src/system/chunk-loader.js';
import { WARM_UP_FILES } from './warm-up-inputs.js';

async function warmUp(): Promise<void> {
  const folder = enterScratchFolder();
  await writeStores();
  const hasServer = await serveStores();

  await run('hydrate', 'hydrate -f local.yaml', 'hydrate -f stored.yaml', 'hydrate -f project/secret.yaml');
  if (hasServer) await run('hydrate -f single.yaml');
  // A run pays for all of the cache that it reads, so what deploying loads is saved before anything else runs.
  const deployChunks = [...loadedChunks.keys()];
  for (const chunk of deployChunks) saveCache(chunk);

  await run('check -q -f project', 'ls -f project', 'hydrate -f anchored.yaml');
  await run('sanitize -q -f project --in-place', 'set -q -f project/secret.yaml b --generate 20');
  if (hasServer) await run('hydrate -f remote.yaml');
  for (const chunk of listChunks().filter((each) => !deployChunks.includes(each))) {
    loadChunk(chunk);
    saveCache(chunk);
  }
  process.chdir(__dirname);
  rmSync(folder, { recursive: true });
}

function enterScratchFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'secretref-build-'));
  const home = join(folder, 'home');
  for (const name of Object.keys(process.env)) delete process.env[name];
  Object.assign(process.env, { HOME: home, USERPROFILE: home, APPDATA: home });
  process.chdir(folder);
  mkdirSync('project');
  for (const [name, content] of Object.entries(WARM_UP_FILES)) writeFileSync(name, content);
  return folder;
}

/** Another process does this, so that the code for writing stays out of the caches for deploying. */
async function writeStores(): Promise<void> {
  const { generateX25519Identity } = await import('age-encryption');
  process.env.SOPS_AGE_KEY = await generateX25519Identity();
  const commands = ['sanitize -q -f stored.yaml --in-place', 'sanitize -q -f project --in-place'];
  execFileSync(process.execPath, [__filename, ...commands], { stdio: 'inherit' });
}

async function run(...commands: string[]): Promise<void> {
  const { main } = loadProgram() as typeof import('../../src/main.js');
  for (const command of commands) {
    const status = await main(['kubectl-secretref', ...command.split(' ')]);
    if (status !== 0) throw new Error(`the warm-up run "${command}" failed`);
  }
}

/** The folder also holds the launcher and the library, which are ordinary modules. */
function listChunks(): string[] {
  const scripts = readdirSync(__dirname).filter((file) => file.endsWith('.js'));
  const chunks = scripts.filter((file) => readFileSync(join(__dirname, file), 'utf8').startsWith('(function('));
  return chunks.map((file) => basename(file, '.js'));
}

function saveCache(chunk: string): void {
  const cache = loadedChunks.get(chunk)?.script.createCachedData();
  writeFileSync(join(__dirname, `${chunk}.cache`), cache ?? '');
}

/** Points AWS and Vault at one loopback answer that fits both. False where a build may not listen. */
async function serveStores(): Promise<boolean> {
  const value = (Name: string): object => ({ Name, VersionId: 'v', SecretString: '{"key":"value"}' });
  const data = { path: 'kv/', options: { version: '2' }, data: { key: 'value' }, metadata: { version: 1 } };
  const answer = JSON.stringify({ ...value('one'), SecretValues: [value('one'), value('two')], data });
  const server = createServer((request, response) => request.resume().on('end', () => response.end(answer)));
  try {
    await once(server.listen(0, '127.0.0.1'), 'listening');
  } catch {
    return false;
  }
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  Object.assign(process.env, {
    AWS_ENDPOINT_URL: url,
    AWS_REGION: 'us-east-1',
    AWS_EC2_METADATA_DISABLED: 'true',
    VAULT_ADDR: url,
  });
  for (const name of ['AWS_ACCESS_KEY_ID', 'AWS_SECRET_ACCESS_KEY', 'VAULT_TOKEN']) process.env[name] = 'sample';
  return true;
}

// With arguments, this is the process that `writeStores` starts.
const [, , ...givenCommands] = process.argv;
const work = givenCommands.length > 0 ? run(...givenCommands) : warmUp();
work.then(
  () => process.exit(0),
  (error: unknown) => {
    console.error(error);
    process.exit(1);
  },
);
