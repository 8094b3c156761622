import { execFileSync } from 'node:child_process';
import { lstatSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { MOTO, startMoto } from '../support/moto.js';
import { copyCheckout, expectMainJob, expectRoundTrip, npm, scratchFolder, VERSION } from '../support/packaging.js';
import { isolatedEnv, ROOT, readTree, sandbox, succeeded } from '../support/sandbox.js';
import { tool } from '../support/tools.js';

const KUBECTL = tool('kubectl');
const KUSTOMIZE = tool('kustomize');

/** Each makes what `npm install -g` is given, from a copy of the checkout. */
const SOURCES = {
  async 'the packed tarball'(folder) {
    await npm(['pack'], copyCheckout(folder, { withPackages: true }));
    return join(folder, `kubectl-secretref-${VERSION}.tgz`);
  },
  async 'a git URL'(folder) {
    copyCheckout(folder, { withPackages: false });
    for (const command of ['init -q', 'add -A', 'commit -qm copy'])
      execFileSync('git', command.split(' '), { cwd: folder, env: isolatedEnv(folder) });
    return `git+file://${folder}`;
  },
};

let moto = null;
beforeAll(async () => {
  moto = MOTO && (await startMoto());
});
afterAll(() => moto?.stop());

describe.each(Object.keys(SOURCES))('npm install -g from %s', (source) => {
  const scratch = scratchFolder();
  const prefix = join(scratch.path, 'prefix');
  const installed = join(prefix, 'lib/node_modules/kubectl-secretref');
  beforeAll(async () => {
    const copy = join(scratch.path, 'copy');
    await npm(['install', '-g', '--prefix', prefix, await SOURCES[source](copy)], scratch.path);
    rmSync(copy, { recursive: true });
  });
  afterAll(scratch.remove);

  function installedBox(env = {}) {
    const box = sandbox({ env });
    rmSync(join(box.bin, 'kubectl-secretref'));
    box.env.PATH = `${join(prefix, 'bin')}:${box.bin}`;
    return { box, run: (args) => box.exec('kubectl-secretref', args) };
  }

  test.skipIf(!KUSTOMIZE)("does the README's main job", async () => {
    const { box, run } = installedBox();
    for (const name of ['git', 'sh']) box.link(name, tool(name));
    await expectMainJob(box, run, KUSTOMIZE);
  });

  test('sanitizes and hydrates on the embedded store', async () => {
    const { box, run } = installedBox();
    await expectRoundTrip(box, run, 'db');
  });

  test.skipIf(!MOTO)('sanitizes and hydrates on AWS', async () => {
    const { box, run } = installedBox(moto.env);
    await expectRoundTrip(box, run, source.split(' ').at(-1).toLowerCase(), 'awssecrets://{namespace}/{name}');
  });

  test.skipIf(!KUBECTL)('is a kubectl plugin with completion', async () => {
    const { box } = installedBox();
    expect(succeeded(await box.exec(KUBECTL, ['secretref', '--version'])).stdout).toBe(`${VERSION}\n`);
    expect(succeeded(await box.exec(KUBECTL, ['__complete', 'secretref', 'hy'])).stdout).toMatch(/^hydrate\t/);
  });

  test('holds the helm plugins, with the script that helm runs still executable', () => {
    expect(readTree(join(installed, 'helm-plugins'))).toEqual(readTree(join(ROOT, 'helm-plugins')));
    expect(lstatSync(join(installed, 'helm-plugins/secretref-values-helm3/get-values.sh')).mode & 0o100).toBe(0o100);
  });

  test('stands alone, with the licences of what is bundled', () => {
    expect(lstatSync(installed).isDirectory()).toBe(true);
    expect(readdirSync(installed).filter((name) => /^(node_modules|src|test|LICENSE)$/.test(name))).toEqual([
      'LICENSE',
    ]);
    expect(readFileSync(join(installed, 'dist/THIRD-PARTY-NOTICES.txt'), 'utf8')).toMatch(/^commander \S+ \(MIT\)$/m);
  });
});
