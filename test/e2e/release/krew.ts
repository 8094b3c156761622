import { existsSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { load } from '../../support/manifests.js';
import { MOTO, startMoto } from '../../support/moto.js';
import { expectRoundTrip, VERSION } from '../../support/packaging.js';
import { sandbox, succeeded } from '../../support/sandbox.js';
import { tool } from '../../support/tools.js';

const [KREW, KUBECTL] = [tool('krew'), tool('kubectl')];

export function krewTests(release) {
  /** A sandbox whose PATH holds only what krew has installed. */
  async function withKrew(archive = release.archive) {
    const box = sandbox({ env: { KREW_NO_UPGRADE_CHECK: '1' } });
    const bin = join(box.home, '.krew/bin');
    // krew wants its index to exist, and would clone it otherwise.
    succeeded(await box.exec('git', ['init', '-q', join(box.home, '.krew/index/default')]));
    const installed = await box.exec(KREW, ['install', `--manifest=${release.manifest}`, `--archive=${archive}`]);
    box.env.PATH = bin;
    return { box, bin, installed, plugin: (args) => box.exec(KUBECTL, ['secretref', ...args]) };
  }

  describe.skipIf(!KREW || !KUBECTL)('installs the archive from the manifest', () => {
    test('and with no Node the plugin sanitizes and hydrates on the embedded store', async () => {
      const { box, installed, plugin } = await withKrew();
      succeeded(installed);
      await expect(box.exec('node', ['--version'])).rejects.toThrow('ENOENT');
      expect(existsSync(join(box.home, `.krew/store/secretref/v${VERSION}/LICENSE`))).toBe(true);
      await expectRoundTrip(box, plugin, 'db');
      expect(box.read('db.enc')).toContain('ENC[AES256_GCM');
    });

    test.skipIf(!MOTO)('and with no Node the plugin sanitizes and hydrates on AWS', async () => {
      const moto = await startMoto();
      onTestFinished(moto.stop);
      const { box, installed, plugin } = await withKrew();
      succeeded(installed);
      Object.assign(box.env, moto.env);
      await expectRoundTrip(box, plugin, 'manager', 'awssecrets://{namespace}/{name}');
      await expectRoundTrip(box, plugin, 'parameters', 'awsssm://{namespace}/{name}');
    });

    test("and the commands in the manifest's caveats turn on completion in kubectl", async () => {
      const { box, bin, installed } = await withKrew();
      const { caveats } = load(box.read(release.manifest))[0].spec;
      expect(succeeded(installed).stderr).toContain('ln -s');
      symlinkSync(tool('ln'), join(bin, 'ln'));
      succeeded(await box.exec('/bin/sh', ['-ec', caveats.match(/^ {2}.*/gm).join('\n')]));
      const { stdout } = succeeded(await box.exec(KUBECTL, ['__complete', 'secretref', 'sani']));
      expect(stdout).toMatch(/^sanitize\t.*\n:4\n$/);
    });

    test('but no other archive', async () => {
      const { installed } = await withKrew(join(release.folder, 'checksums.txt'));
      expect(installed).toMatchObject({ status: 1, stderr: expect.stringContaining('checksum does not match') });
    });
  });
}
