import { describe, expect, it, onTestFinished } from 'vitest';
import { lacks, runReadme, sandboxWith } from '../support/examples.js';
import { shows, textsIn } from '../support/hosts.js';
import { startOpenBao } from '../support/openbao.js';
import { succeeded } from '../support/sandbox.js';

const reference = (version, key) => `ref+vault://secret/apps/prod/db?version=${version}#/${key}`;

describe.skipIf(lacks('bao', 'kubectl'))('the GitOps example', () => {
  it('sanitizes, commits, checks, rotates, pins and hydrates', async () => {
    const bao = await startOpenBao();
    onTestFinished(() => bao.stop());
    const box = sandboxWith(['bao'], { env: bao.env });
    const { steps, after } = await runReadme(box, 'gitops');
    const [, sanitized, , rotated, pinned, deployed] = steps.map(({ stdout }) => stdout);

    expect(textsIn(sanitized).db).toEqual({ username: reference(1, 'username'), password: reference(1, 'password') });
    expect(textsIn(rotated).db).toEqual({ username: 'fake-user', password: 'fake-password' });
    expect(pinned.split('\n').filter((line) => /^[-+] /.test(line))).toEqual([
      `-  password: ${reference(1, 'password')}`,
      `+  password: ${reference(2, 'password')}`,
    ]);
    expect(textsIn(deployed).db).toEqual({ username: 'fake-user', password: 'fake-new-password' });

    const history = succeeded(await box.exec('git', ['log', '--patch'], after)).stdout;
    expect(history).toContain(reference(2, 'password'));
    const shown = history + steps.map(({ stderr }) => stderr).join('');
    expect(['fake-user', 'fake-password', 'fake-new-password'].filter((value) => shows(shown, value))).toEqual([]);
  });
});
