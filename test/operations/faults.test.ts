import { rmSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { adoptedSandbox, DB } from '../support/everyday.js';
import { stringSecretYaml } from '../support/manifests.js';
import { expireLocks, fullDiskAtFile, killAtRename, runBeforeLock } from '../support/sops-team.js';

const FILES = { 'db.yaml': DB, 'api.yaml': stringSecretYaml('api', { token: 'first-token', spare: 'spare-value' }) };
const inProject = (rule) => ({ ...FILES, '.secretref': `version: 1\ndestinations:\n  - ${rule}\n` });
const [IN_VAULT, ENCRYPTED] = [inProject('to: "vault://kv/{name}"'), inProject('encrypt: true')];
const withValue = (key) => (secrets) => ({ ...secrets, db: { ...secrets.db, [key]: 'new-value' } });

async function withUnusedKeys(box) {
  box.dropKey('db.yaml', 'user');
  box.dropKey('api.yaml', 'spare');
  await box.store('orphan.enc', { token: 'unused' });
}

/** `writes` counts the files that the command replaces. `after` gives the Secrets as they are once it is done. */
const COMMANDS = [
  { name: 'set in a SOPS store', args: ['set', '-f', 'db.yaml', 'password'], writes: 1, after: withValue('password') },
  { name: 'set of a new key', args: ['set', '-f', 'db.yaml', 'host'], writes: 2, after: withValue('host') },
  {
    name: 'set of a pinned key',
    files: IN_VAULT,
    args: ['set', '-f', 'db.yaml', 'password'],
    writes: 1,
    after: withValue('password'),
  },
  {
    name: 'set in an encrypted Secret',
    files: ENCRYPTED,
    args: ['set', '-f', 'db.yaml', 'password'],
    writes: 1,
    after: withValue('password'),
  },
  {
    name: 'set --from-dotenv',
    args: ['set', '-f', 'db.yaml', '--from-dotenv', '-'],
    input: 'host=new-value\nport=new-value\n',
    writes: 2,
    after: (secrets) => withValue('port')(withValue('host')(secrets)),
  },
  {
    name: 'set --write-only',
    args: ['set', '-f', 'db.yaml', 'password', '--write-only'],
    writes: 2,
    after: withValue('password'),
    leavesUnused: true,
  },
  { name: 'prune', prepare: withUnusedKeys, args: ['prune', '--yes'], writes: 2 },
  {
    name: 'move between SOPS stores',
    args: ['move', '--in-place', '--to', 'sops://all.enc'],
    writes: 3,
    to: 'all.enc',
  },
  { name: 'move to Vault', args: ['move', '--in-place', '--to', 'vault://kv/{name}'], writes: 2, to: 'vault:' },
  {
    name: 'move of encrypted Secrets',
    files: ENCRYPTED,
    args: ['move', '--in-place', '--to', 'sops://all.enc'],
    writes: 3,
    to: 'all.enc',
  },
];

describe.each(COMMANDS)(
  '$name loses nothing',
  ({ files = FILES, prepare, args, writes, after = (same) => same, to, input = 'new-value', leavesUnused }) => {
    const options = { input };

    /** Runs the command with each faulty script in turn, each time from the same commit, and then once without. */
    async function expectToSurvive(scripts, outcome) {
      const box = await adoptedSandbox(files, { withVault: true });
      await prepare?.(box);
      await box.commit();
      const before = await box.deployed('.');
      for (const script of scripts) {
        await box.git('checkout', '--', '.');
        await box.git('clean', '--force', '-d');
        expect(await box.runWith(script, args, options)).toMatchObject(outcome);
        expect([before, after(before)]).toContainEqual(await box.deployed('.'));
        expect(Object.values(box.workTree()).join()).not.toMatch(/new-value|first-password|first-token/);

        await expireLocks(box);
        await box.ok(args, options);
        expect(await box.deployed('.')).toEqual(after(before));
        if (to) for (const name of Object.keys(FILES)) expect(box.read(name)).toContain(to);
        else if (!leavesUnused) expect(await box.list('--unused')).toEqual([]);
      }
    }
    const upTo = (count) => Array.from({ length: count }, (_, index) => index + 1);

    test('to kill -9 around each write, and a second run finishes', async () => {
      // Nothing happens between one rename and the next that a kill could tell apart.
      const steps = upTo(writes * 2).filter((step) => step % 2 === 1 || step === writes * 2);
      await expectToSurvive(steps.map(killAtRename), { signal: 'SIGKILL' });
    });

    test('to a full disk, and a second run finishes', async () => {
      const steps = [...new Set([1, writes])];
      await expectToSurvive(steps.map(fullDiskAtFile), { status: 1, stderr: expect.stringContaining('no space left') });
    });
  },
);

describe('another run that writes meanwhile', () => {
  test.each([
    ['a SOPS store', FILES],
    ['Vault', IN_VAULT],
    ['an encrypted Secret', ENCRYPTED],
  ])('keeps its key, when set adds one to %s', async (_name, files) => {
    const box = await adoptedSandbox(files, { withVault: true });
    const other = runBeforeLock(['set', '-f', 'db.yaml', 'theirs'], 'their-value');
    expect(await box.runWith(other, ['set', '-f', 'db.yaml', 'ours'], { input: 'our-value' })).toMatchObject({
      status: 0,
    });
    expect((await box.deployed('db.yaml')).db).toEqual({
      user: 'admin-name',
      password: 'first-password',
      theirs: 'their-value',
      ours: 'our-value',
    });
  });

  test('keeps a key that it adds to a store which is being pruned', async () => {
    const box = await adoptedSandbox();
    box.dropKey('db.yaml', 'user');
    const other = runBeforeLock(['set', '-f', 'db.yaml', 'host'], 'only-copy');
    expect(await box.runWith(other, ['prune', '--yes'])).toMatchObject({ status: 0 });
    expect(await box.deployed('db.yaml')).toEqual({ db: { password: 'first-password', host: 'only-copy' } });
    expect(await box.list('--unused')).toEqual([]);
  });

  test.each([
    ['key', (box) => box.dropKey('db.yaml', 'user')],
    ['store', (box) => rmSync(box.path('db.yaml'))],
  ])('keeps a value that it gives to a %s which is being pruned', async (_name, makeUnused) => {
    const box = await adoptedSandbox();
    makeUnused(box);
    const reference = 'ref+sops://db.enc#/prod/db/user';
    const result = await box.runWith(runBeforeLock(['set', reference], 'only-copy'), ['prune', '--yes']);
    expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining('run again') });
    expect((await box.ok(['get', reference])).stdout).toBe('only-copy');
  });

  test.each([
    ['adds', 'host'],
    ['rotates', 'password'],
  ])('keeps a key that it %s in a file which is being moved', async (_verb, key) => {
    const box = await adoptedSandbox();
    const args = ['move', '--in-place', '--to', 'sops://all.enc'];
    const { status } = await box.runWith(runBeforeLock(['set', '-f', 'db.yaml', key], 'only-copy'), args);
    expect((await box.deployed('db.yaml')).db[key]).toBe('only-copy');
    if (status !== 0) await box.ok([...args, '--overwrite']);
    rmSync(box.path('db.enc'));
    expect((await box.deployed('db.yaml')).db[key]).toBe('only-copy');
  });
});
