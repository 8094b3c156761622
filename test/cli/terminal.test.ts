import { readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { adoptedSandbox, DB } from '../support/everyday.js';
import { stringSecretYaml } from '../support/manifests.js';
import { PROGRAM } from '../support/sandbox.js';
import { atTerminal, SCRIPT } from '../support/sops-terminal.js';

const FILES = { 'db.yaml': DB, 'api.yaml': stringSecretYaml('api', { token: 'first-token' }) };
const CLEAR_LINE = '\r\x1b[K';
/** With it each look at the clock finds a second gone, so every step of a run counts as slow. */
const FAST_CLOCK = `let ms = 0;
  performance.now = () => (ms += 1000);`;

/** Runs shell commands at a terminal, and gives what it showed. In them, `slow` is the program with a fast clock. */
async function screenOf(box, ...commands) {
  box.env.TERM = 'xterm';
  box.write('../fast-clock.cjs', FAST_CLOCK);
  const slow = `slow() { node --require ../fast-clock.cjs ${PROGRAM} "$@"; }`;
  const { screen } = await atTerminal(box, [slow, ...commands].join('; printf "<next>"; ')).done;
  return screen.split('<next>').slice(1);
}

/** What stays in view once each status line has been erased. */
const withoutStatus = (screen) => screen.replace(/\r\x1b\[K[^\r\n]* \(\d+s\) (?=\r)/g, '').replaceAll(CLEAR_LINE, '');

describe.skipIf(!SCRIPT)('at a terminal', () => {
  test('errors and warnings have a colour each, unless NO_COLOR or TERM forbid it or a file takes them', async () => {
    const box = await adoptedSandbox();
    box.write('plain.yaml', stringSecretYaml('plain', { password: 'in-clear' }));
    const check = 'kubectl-secretref check -q';
    const [error, warning, usage, flag, ...plain] = await screenOf(
      box,
      check,
      `kubectl-secretref keys remove ${box.bob.recipient}`,
      'kubectl-secretref get password',
      'kubectl-secretref ls --nope',
      `NO_COLOR=1 ${check}`,
      `TERM=dumb ${check}`,
      `FORCE_COLOR=1 ${check} 2>../err; cat ../err`,
    );
    expect(error).toMatch(/^plain\.yaml:\d+: \x1b\[31merror\x1b\[39m: Secret/);
    expect(warning).toContain('\x1b[33mwarning\x1b[39m: ');
    for (const screen of [usage, flag]) expect(screen).toContain('\x1b[31merror\x1b[39m: ');
    expect(plain).toEqual(Array(3).fill(error.replace(/\x1b\[\d+m/g, '')));
  });

  test('a passing check says so in one line, and get ends its line only there', async () => {
    const charts = ['a', 'b'].flatMap((name) => [
      [`${name}/Chart.yaml`, `apiVersion: v2\nname: ${name}\nversion: 1.0.0\n`],
      [`${name}/templates/cm.yaml`, 'kind: ConfigMap\nmetadata:\n  name: {{ .Release.Name }}\n'],
    ]);
    const box = await adoptedSandbox({ ...FILES, ...Object.fromEntries(charts) });
    const get = 'kubectl-secretref get -f db.yaml password';
    const screens = await screenOf(box, 'kubectl-secretref check', get, `${get} | cat`);
    expect(screens.map(withoutStatus)).toEqual([
      expect.stringMatching(/^\x1b\[32mpassed\x1b\[39m: read \d+ manifests and values files, 2 templates[^\n]*\n$/),
      'first-password\r\n',
      'first-password',
    ]);
  });

  test('long local work shows its progress, and leaves none of it behind', async () => {
    const box = await adoptedSandbox(FILES);
    const [ls, check, add, move, , prune, quiet, dumb] = await screenOf(
      box,
      'slow ls',
      'slow check',
      `slow keys add ${box.bob.recipient}`,
      "slow move --in-place --to 'sops://{name}.new.enc'",
      'git add -A && git commit -qm moved',
      'slow prune --yes',
      'slow check -q',
      'TERM=dumb slow check',
    );
    expect(ls).toContain(`${CLEAR_LINE}working (`);
    expect(check).toContain('reading files: 1 of ');
    expect(add).toMatch(/opening files: 1 of 2.*encrypting files: 1 of 2.*writing files: 1 of 3/s);
    for (const screen of [move, prune]) expect(screen).toContain('writing stores: 1 of 2');
    for (const screen of [ls, check, add, move, prune]) expect(withoutStatus(screen)).not.toMatch(/\(\d+s\)/);
    expect(quiet + dumb).toMatch(/^passed: [^\x1b]*$/);
  });

  test('Ctrl-C ends a computation that never yields, also after a file was locked and written', async () => {
    const box = await adoptedSandbox(FILES);
    // `keys add` lists the folders before it writes, and again afterwards.
    for (const written of [false, true]) {
      const script = `const fs = require('node:fs');
        const { readdirSync, renameSync } = fs;
        let written = false;
        fs.renameSync = (...args) => { written = true; renameSync(...args); };
        fs.readdirSync = (...args) => {
          if (written === ${written}) { fs.writeSync(2, 'computing'); for (const end = Date.now() + 20000; Date.now() < end; ); process.exit(9); }
          return readdirSync(...args);
        };`;
      box.write('../spin.cjs', script);
      const terminal = atTerminal(box, `exec node --require ../spin.cjs ${PROGRAM} keys add ${box.bob.recipient}`);
      await expect.poll(terminal.screen, { timeout: 30_000 }).toContain('computing');
      terminal.type('\x03');
      expect((await terminal.done).status).toBe(130);
    }
  });
});

test.skipIf(process.platform === 'win32')('a signal during a write leaves all files or none, and no lock', async () => {
  const box = await adoptedSandbox(FILES);
  const [before, names] = [box.workTree(), readdirSync(box.dir)];
  const interruptAt = (call) => `const real = fs.${call}, now = Date.now;
    let ms = 0;
    Date.now = () => now() + (ms += 100);
    fs.${call} = (...args) => { process.kill(process.pid, 'SIGINT'); return real(...args); };`;

  for (const call of ['rmdirSync', 'fsyncSync', 'renameSync']) {
    const result = await box.runWith(interruptAt(call), ['keys', 'add', box.bob.recipient]);
    expect(result).toMatchObject({ status: 130, stderr: 'interrupted\n' });
    expect(readdirSync(box.dir)).toEqual(names);
    if (call !== 'renameSync') expect(box.workTree()).toEqual(before);
  }
  for (const name of ['.sops.yaml', 'db.enc', 'api.enc']) expect(box.read(name)).toContain(box.bob.recipient);
});

test('pin and keygen write nothing in a dry run', async () => {
  const box = await adoptedSandbox(FILES, { withVault: true });
  await box.ok(['move', '--in-place', '--no-pin', '--to', 'vault://kv/{name}']);
  const before = box.workTree();
  const { stderr } = await box.ok(['pin', '--in-place', '--dry-run']);
  expect(stderr).toMatch(
    /^api\.yaml:\d+: .*would become ref\+vault:\/\/kv\/api\?version=1#.*dry run: nothing was written\n$/s,
  );
  const keygen = await box.ok(['keygen', '--dry-run'], { env: { SOPS_AGE_KEY_FILE: 'new.txt' } });
  expect(keygen).toMatchObject({ stdout: '', stderr: expect.stringMatching(/^Would write a new age key/) });
  expect(box.workTree()).toEqual(before);
});
