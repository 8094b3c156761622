import { execFile, execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'vitest';
import { secretsIn, secretYaml } from './manifests.js';
import { ROOT, readTree, succeeded } from './sandbox.js';

export const VERSION = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8')).version;

/** A temporary folder that outlives one test. */
export function scratchFolder() {
  const path = realpathSync(mkdtempSync(join(tmpdir(), 'secretref-')));
  return { path, remove: () => rmSync(path, { recursive: true, force: true }) };
}

/** Copies what git would take, so that a build there leaves the checkout's dist/ to the other tests. */
export function copyCheckout(folder, { withPackages }) {
  const listing = execFileSync('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], { cwd: ROOT });
  mkdirSync(folder, { recursive: true });
  for (const file of listing.toString().split('\0'))
    if (file && existsSync(join(ROOT, file)))
      cpSync(join(ROOT, file), join(folder, file), { recursive: true, verbatimSymlinks: true });
  if (withPackages) symlinkSync(realpathSync(join(ROOT, 'node_modules')), join(folder, 'node_modules'));
  return folder;
}

/** Runs npm with the user's own registry settings and cache, but with nothing of the `npm run` that started the tests. */
export function npm(args, cwd) {
  const inherited = /^npm_(package_|lifecycle_|command|config_((local_|global_)?prefix|loglevel)$)/;
  const path = process.env.PATH.split(delimiter).filter((folder) => !folder.endsWith('node_modules/.bin'));
  const env = {
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !inherited.test(name))),
    PATH: path.join(delimiter),
    npm_config_prefer_offline: 'true',
    npm_config_audit: 'false',
    npm_config_update_notifier: 'false',
  };
  return promisify(execFile)('npm', args, { cwd, env });
}

/** Does the README's example with `run(args)`: moves a project's values into stores, builds it, and rotates one. */
export async function expectMainJob(box, run, kustomize) {
  const ok = async (command) => succeeded(await run(command.split(' '))).stdout;
  for (const [name, text] of Object.entries(readTree(join(ROOT, 'examples/quickstart/shop')))) box.write(name, text);
  box.link('kustomize', kustomize);
  succeeded(await box.exec('git', ['init', '-q']));
  const { stdout: plain } = succeeded(await box.exec(kustomize, ['build', 'overlays/prod']));

  await ok('init');
  await ok('sanitize --in-place --found');
  await ok('check');
  expect(JSON.stringify(box.tree())).not.toMatch(/fake-prod-token|ZmFrZS1wcm9k/);
  const deployed = secretsIn(await ok('hydrate -k overlays/prod'));
  expect(Object.values(deployed)).toEqual(Object.values(secretsIn(plain)));

  await ok('set -f overlays/prod/api.env TOKEN --generate 32 --overwrite');
  const token = await ok('get -f overlays/prod/api.env TOKEN');
  expect(token).toMatch(/^[A-Za-z0-9]{32}$/);
  expect(await ok('hydrate -k overlays/prod')).toContain(btoa(token));
}

const VALUES = { password: 'hunter2 $& 0123\r\n', blob: Buffer.from([0xff, 0, 0xfe, 10]) };

/** Sanitizes a Secret in place and hydrates it, with `run(args)`. Returns the sanitized manifest. */
export async function expectRoundTrip(box, run, name, to = undefined) {
  const file = `${name}.yaml`;
  const original = secretYaml(name, VALUES);
  box.write(file, original);
  if (!to) succeeded(await run(['keygen']));
  succeeded(await run(['sanitize', '-f', file, '--in-place', ...(to ? ['--to', to] : [])]));

  const sanitized = box.read(file);
  expect(sanitized.match(/ref\+\w+:/g)).toEqual(Array(2).fill(`ref+${to?.split(':')[0] ?? 'sops'}:`));
  expect(sanitized).not.toMatch(/hunter2|aHVudGVyM/);
  const { stdout } = succeeded(await run(['hydrate', '-f', file]));
  expect(secretsIn(stdout)).toEqual(secretsIn(original));
  return sanitized;
}
