import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { secretsIn, secretYaml, stream } from '../support/manifests.js';
import { sandbox, succeeded } from '../support/sandbox.js';
import { SOPS, sanitize } from '../support/sops.js';
import { atTerminal, SCRIPT } from '../support/sops-terminal.js';
import { tool } from '../support/tools.js';

const [GPG, SSH_KEYGEN] = [tool('gpg'), tool('ssh-keygen')];
const PASSPHRASE = 'open-sesame-123';
const HYDRATE = 'kubectl-secretref hydrate -f in.yaml >out.yaml';
const SECRETS = stream(['a', 'b', 'c'].map((name) => secretYaml(name, { password: `value of ${name}` })));

const until = (condition) => vi.waitUntil(condition, { timeout: 30_000, interval: 20 });
const promptCount = (terminal) => terminal.screen().match(/Enter passphrase/g)?.length ?? 0;

/** Three stores for an SSH key that has a passphrase. */
async function storesForSshKey() {
  const box = sandbox();
  box.env.SOPS_AGE_SSH_PRIVATE_KEY_FILE = box.path('id');
  box.link('sops', SOPS);
  succeeded(await box.exec(SSH_KEYGEN, ['-t', 'ed25519', '-N', '', '-f', 'id']));
  const flags = ['--to', 'sops://{name}.enc', '--recipient', box.read('id.pub').trim()];
  box.write('in.yaml', (await sanitize(box, SECRETS, flags)).stdout);
  succeeded(await box.exec(SSH_KEYGEN, ['-p', '-N', PASSPHRASE, '-f', 'id']));
  return box;
}

/** Waits for a prompt as a person would: until it is shown, and its program has turned the echo off. */
async function awaitPrompt(box, terminal, count) {
  await until(() => promptCount(terminal) >= count);
  await until(async () => /\s-echo\s/.test((await box.exec('stty', ['-a', '-F', box.read('tty').trim()])).stdout));
}

describe.skipIf(!SCRIPT)('at a terminal', () => {
  describe.skipIf(!SOPS || !SSH_KEYGEN)('an SSH key with a passphrase', () => {
    test('is asked for one file at a time, is not echoed, and no progress line erases its prompt', async () => {
      const box = await storesForSshKey();
      const terminal = atTerminal(box, `tty >tty; ${HYDRATE}`);
      for (const count of [1, 2, 3]) {
        await awaitPrompt(box, terminal, count);
        // This gives the progress line, which starts after a second, its chance to be drawn.
        if (count === 1) await sleep(1500);
        expect(promptCount(terminal)).toBe(count);
        expect(terminal.screen()).toMatch(/Enter passphrase for "[^"]+": *$/);
        terminal.type(`${PASSPHRASE}\n`);
      }
      const { status, screen } = await terminal.done;
      expect(status).toBe(0);
      expect(screen).not.toContain(PASSPHRASE);
      expect(secretsIn(box.read('out.yaml'))).toEqual(secretsIn(SECRETS));
    });

    test('leaves the echo on after a signal, even when no standard stream is the terminal', async () => {
      const box = await storesForSshKey();
      const terminal = atTerminal(box, `tty >tty; ${HYDRATE} 2>err </dev/null & echo $! >pid; wait; stty -a >after`);
      await awaitPrompt(box, terminal, 1);
      process.kill(Number(box.read('pid')), 'SIGTERM');
      await terminal.done;
      expect(box.read('err')).toBe('interrupted\n');
      expect(box.read('after')).toMatch(/\secho\s/);
    });

    test('leaves the echo on when nobody answers in time', async () => {
      const box = await storesForSshKey();
      const get = "kubectl-secretref get --timeout 3 'ref+sops://a.enc#/password'";
      const { screen } = await atTerminal(box, `${get} >out 2>err </dev/null; stty -a >after`).done;
      expect(box.read('err'), screen).toMatch(/did not answer within 3s/);
      expect(box.read('after')).toMatch(/\secho\s/);
    });
  });

  test.skipIf(!GPG)('gpg may ask for a passphrase itself', async () => {
    const box = sandbox();
    box.env.GNUPGHOME = join(box.home, 'gnupg');
    mkdirSync(box.env.GNUPGHOME, { mode: 0o700 });
    onTestFinished(() => box.exec('gpgconf', ['--kill', 'gpg-agent'], { cwd: '/' }));
    box.write(join(box.env.GNUPGHOME, 'gpg.conf'), 'pinentry-mode loopback\n');
    const gpg = async (...args) => succeeded(await box.exec(GPG, ['--batch', ...args])).stdout;
    await gpg('--passphrase', PASSPHRASE, '--quick-generate-key', 'test@example.com', 'future-default');
    const [, fingerprint] = /^fpr:+(\w+)/m.exec(await gpg('--with-colons', '--list-keys'));
    box.write(
      'in.yaml',
      (await sanitize(box, SECRETS, ['--encrypt', '--write-only', '--recipient', fingerprint])).stdout,
    );
    await box.exec('gpgconf', ['--kill', 'gpg-agent']);

    const terminal = atTerminal(box, `tty >tty; ${HYDRATE}`);
    await awaitPrompt(box, terminal, 1);
    terminal.type(`${PASSPHRASE}\n`);
    const { status, screen } = await terminal.done;
    expect(status, screen).toBe(0);
    expect(screen).not.toContain(PASSPHRASE);
    expect(secretsIn(box.read('out.yaml'))).toEqual(secretsIn(SECRETS));
  });

  test('commands of the exec store take turns', async () => {
    const box = sandbox();
    box.write('ask', '#!/bin/sh\nmkdir busy || touch clash\nsleep 0.2\nrmdir busy\necho "$1"\n', 0o755);
    box.write('in.yaml', ['a', 'b', 'c'].map((key) => `${key}: ref+exec://./ask?args=${key}\n`).join(''));
    const { status, screen } = await atTerminal(box, `${HYDRATE} --allow '*'`).done;
    expect(status, screen).toBe(0);
    expect(existsSync(box.path('clash'))).toBe(false);
  });
});
