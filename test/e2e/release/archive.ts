import { readFileSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect, test } from 'vitest';
import { CHART_YAML, HELMS, installHelm } from '../../support/cluster.js';
import { lacks } from '../../support/examples.js';
import { textsIn } from '../../support/hosts.js';
import { load } from '../../support/manifests.js';
import { VERSION } from '../../support/packaging.js';
import { ROOT, sandbox, succeeded } from '../../support/sandbox.js';

const checkSums = (box, cwd) => box.exec('shasum', ['-a', '256', '--check', 'checksums.txt'], { cwd });

export function archiveTests(release) {
  test('an archive holds the program, the helm plugins, its licence and the licences of what is in it', async () => {
    const box = sandbox();
    const { stdout } = succeeded(await box.exec('tar', ['-xvzf', release.archive, '--exclude=kubectl-secretref']));
    const listing = succeeded(await box.exec('tar', ['-tvzf', release.archive])).stdout;
    expect(listing.match(/^\S+|\S+$/gm), stdout).toEqual([
      ...['-rw-r--r--', 'LICENSE'],
      ...['-rw-r--r--', 'THIRD-PARTY-NOTICES.txt'],
      ...['-rwxr-xr-x', 'helm-plugins/secretref-values-helm3/get-values.sh'],
      ...['-rw-r--r--', 'helm-plugins/secretref-values-helm3/plugin.yaml'],
      ...['-rwxr-xr-x', 'helm-plugins/secretref-values-helm4/get-values.sh'],
      ...['-rw-r--r--', 'helm-plugins/secretref-values-helm4/plugin.yaml'],
      ...['-rw-r--r--', 'helm-plugins/secretref/plugin.yaml'],
      ...['-rw-r--r--', 'helm-plugins/secretref/post-render.sh'],
      ...['-rwxr-xr-x', 'kubectl-secretref'],
    ]);
    expect(box.read('LICENSE')).toBe(readFileSync(join(ROOT, 'LICENSE'), 'utf8'));

    const notices = box.read('THIRD-PARTY-NOTICES.txt');
    const titles = [...notices.matchAll(/^={80}\n(\S+) \d/gm)].map(([, name]) => name);
    // One of the program, one of an SDK's file, and one that only another package needs.
    expect(titles).toEqual(expect.arrayContaining(['commander', '@aws-sdk/client-ssm', '@noble/hashes', 'Node.js']));
    expect(titles).not.toContain('vitest');
    expect(notices).toContain(readFileSync(join(ROOT, 'node_modules/commander/LICENSE'), 'utf8').trim());
    expect(notices).toContain('Copyright Node.js contributors');
    expect(notices.match(/.*\[object Object.*/)).toBeNull();
  });

  for (const version of HELMS) {
    test.skipIf(lacks(version.helm))(`${version.helm} runs the archive's plugins and program`, async () => {
      const template =
        'apiVersion: v1\nkind: Secret\nmetadata: {name: db}\nstringData: {a: "{{ upper .Values.a }}", b: "ref+echo://late"}\n';
      const box = sandbox({
        files: {
          'chart/Chart.yaml': CHART_YAML,
          'chart/templates/a.yaml': template,
          'v.yaml': 'a: ref+echo://early\n',
        },
      });
      succeeded(await box.exec('tar', ['-xzf', release.archive]));
      for (const name of ['node', 'kubectl-secretref']) rmSync(join(box.bin, name));
      box.link('kubectl-secretref', box.path('kubectl-secretref'));
      await installHelm(box, version, box.path('helm-plugins'));
      const args = ['template', './chart', '-f', 'secretref://v.yaml', ...version.postRender.split(' ')];
      expect(textsIn(succeeded(await box.exec('helm', args)).stdout)).toEqual({ db: { a: 'EARLY', b: 'late' } });
    });
  }

  test('the checksums hold', async () => {
    const { stdout } = succeeded(await checkSums(sandbox(), release.folder));
    expect(stdout).toContain(`${basename(release.archive)}: OK`);
  });

  test('--index-only lists the archives of this version, at the given address', async () => {
    const names = ['darwin_arm64.tar.gz', 'windows_amd64.zip'].map((end) => `kubectl-secretref_${VERSION}_${end}`);
    const old = 'kubectl-secretref_0.0.0_linux_amd64.tar.gz';
    const box = sandbox({ files: Object.fromEntries([...names, old].map((name) => [name, name])) });
    const addresses = ['--base-url', 'https://example.com/get/', '--homepage', 'https://example.com'];
    await release.run(['--index-only', '--out', box.dir, ...addresses]);

    expect(succeeded(await checkSums(box, '.')).stdout).toBe(names.map((name) => `${name}: OK\n`).join(''));
    const [mac, windows] = box.read('checksums.txt').match(/^\w+/gm);
    expect(load(box.read('secretref.yaml'))[0].spec).toMatchObject({
      version: `v${VERSION}`,
      homepage: 'https://example.com',
      platforms: [
        {
          selector: { matchLabels: { os: 'darwin', arch: 'arm64' } },
          uri: `https://example.com/get/${names[0]}`,
          sha256: mac,
          bin: 'kubectl-secretref',
        },
        {
          selector: { matchLabels: { os: 'windows', arch: 'amd64' } },
          uri: `https://example.com/get/${names[1]}`,
          sha256: windows,
          bin: 'kubectl-secretref.exe',
        },
      ],
    });
  });

  test.each([
    [['--target', 'plan9-amd64'], 'Allowed choices are host, linux-amd64'],
    [['--base-url', 'example.com'], '"example.com" is not a URL'],
    [['--index-only'], `holds no archive of version ${VERSION}`],
  ])('the release command refuses %j', async (args, message) => {
    const box = sandbox();
    await expect(release.run([...args, '--out', box.dir])).rejects.toThrow(message);
    expect(box.tree()).toEqual({});
  });
}
