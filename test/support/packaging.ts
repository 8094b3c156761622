import { execFile, execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'vitest';
import { secretsIn, secretYaml } from './manifests.js';
import { ROOT, succeeded } from './sandbox.js';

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
    if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(folder, file), { verbatimSymlinks: true });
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
