import { cpSync, rmSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { forTest } from '../support/cloud-fakes.js';
import { fakeVault } from '../support/fake-vault.js';
import { secretYaml } from '../support/manifests.js';
import { succeeded } from '../support/sandbox.js';
import { teamSandbox } from '../support/sops-team.js';
import { tool } from '../support/tools.js';

const FILE = 'dev/db.yaml';
const TO_SOPS = ['--to', 'sops://moved/{name}.enc'];
const TO_VAULT = ['--to', 'vault://kv/{name}'];
const NO_KEY = { env: { SOPS_AGE_KEY: undefined } };
/** The values have one length, since ciphertext shows a change of it. */
const [OLD, NEW, LATER] = ['value-1', 'value-2', 'value-3'];

async function project(files = { [FILE]: secretYaml('db', { user: 'app', password: OLD }) }) {
  const vault = await forTest(fakeVault());
  const box = await teamSandbox(files);
  Object.assign(box.env, vault.env);
  box.write('../bin/kubectl', '#!/bin/sh\nshift\nexec kubectl-secretref "$@"\n', 0o755);
  await box.ok(['init']);
  await box.ok(['sanitize', '--in-place']);
  await box.commit('base');
  const committing =
    (step) =>
    (...args) =>
      step(...args).then(() => box.commit());
  return Object.assign(box, {
    set: committing((input, file = FILE, ...flags) => box.ok(['set', '-f', file, 'password', ...flags], { input })),
    move: committing((flags = TO_SOPS) => box.ok(['move', '--in-place', ...flags])),
    keys: committing((verb) => box.ok(['keys', verb, box.bob.recipient])),
    password: async (file = FILE) => (await box.ok(['get', '-f', file, 'password'])).stdout,
    /** Makes the branches `set` and `move` from main, and ends on `move`. */
    async diverge(set = () => box.set(NEW), move = () => box.move()) {
      for (const [branch, step] of Object.entries({ set, move })) {
        await box.git('switch', '--quiet', '--create', branch, 'main');
        await step();
      }
    },
    sh: async (script) =>
      succeeded(await box.exec('bash', ['-euo', 'pipefail', '-c', script], { env: { SHLVL: '1' } })),
  });
}

/** Expects that check fails for the password alone, and that prune keeps it. Gives the commands that are advised. */
async function expectStranded(box, flags = []) {
  const { status, stderr } = await box.run(['check', ...flags], flags.length > 0 ? {} : NO_KEY);
  expect([status, stderr.match(/.*error: .*/g)]).toEqual([1, [expect.stringContaining('lacks a value')]]);
  expect(stderr).not.toContain('value-');
  const [take, drop] = [...stderr.matchAll(/`(kubectl [^`]+)`/g)].map(([, command]) => command);
  expect((await box.ok(['prune', '--yes'])).stderr).toMatch(/kept \S+password/);
  expect((await box.sh(take.split(' | ')[0])).stdout).toBe(NEW);
  return { take, drop };
}

async function expectSound(box) {
  await box.ok(['check', '--strict'], NO_KEY);
  await box.ok(['check', '--resolve', '--strict']);
  await box.commit();
  expect((await box.ok(['prune', '--dry-run'])).stderr).not.toContain('kept');
}

describe('set on one branch and move on the other', () => {
  test('fails check without a key however they are joined, until the value is taken', async () => {
    const box = await project();
    await box.diverge();
    const joins = [
      'git switch -q --detach move; git merge --no-edit set',
      'git switch -q --detach set; git merge --no-edit move',
      'git switch -q --detach move; git merge --no-commit set',
      'git switch -q --detach set; git rebase move',
      'git switch -q --detach move; git cherry-pick set',
    ];
    for (const join of joins) {
      await box.sh(join);
      const { status, stderr } = await box.run(['check'], NO_KEY);
      expect([join, status, stderr]).toEqual([join, 1, expect.stringContaining('lacks a value')]);
      await box.git('reset', '--hard');
    }
    await box.sh('git switch -q set; git merge --no-commit move');
    await box.sh((await expectStranded(box)).take);
    expect(await box.password()).toBe(NEW);
    await expectSound(box);
    await box.ok(['check'], NO_KEY);
  });

  test.each([
    ['move rebased', TO_SOPS, 'git rebase set'],
    ['move squashed', TO_VAULT, 'git switch -q set; git merge --squash move; git commit -m squashed'],
    ['a squash in progress', TO_SOPS, 'git switch -q set; git merge --squash move'],
  ])('%s shows in the values', async (_, to, join) => {
    const box = await project();
    await box.diverge(undefined, () => box.move(to));
    await box.sh(join);
    await box.sh((await expectStranded(box, ['--resolve'])).take);
    expect(await box.password()).toBe(NEW);
    await expectSound(box);
  });

  test.each([
    ['Vault', (box) => box.move(TO_VAULT)],
    ['Vault without pins', (box) => box.move([...TO_VAULT, '--no-pin'])],
    [
      'encryption in place',
      (box) => {
        box.write('.secretref', 'version: 1\ndestinations:\n  - encrypt: true\n');
        return box.move([]);
      },
    ],
  ])('a move to %s', async (name, move) => {
    const box = await project();
    await box.diverge(undefined, () => move(box));
    await box.git('merge', '--no-edit', 'set');
    const { take, drop } = await expectStranded(box);
    await box.sh(name.includes('without pins') ? `${take}; ${drop}` : take);
    expect(await box.password()).toBe(NEW);
    await expectSound(box);
  });

  test('new data keys, a rotation on the moving branch and a rename hide nothing, and the value can be dropped', async () => {
    const box = await project();
    await box.diverge(undefined, async () => {
      await box.move();
      await box.set(LATER);
      await box.git('mv', FILE, 'dev/renamed.yaml');
      await box.keys('add');
    });
    await box.git('merge', '--no-edit', 'set');
    await box.keys('remove');
    const { drop } = await expectStranded(box);
    const refused = await box.run(['merge', '--drop', 'moved/db.enc#/prod/db/password']);
    expect(refused).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('is no value that a move left behind'),
    });
    await box.sh(drop);
    expect(await box.password('dev/renamed.yaml')).toBe(LATER);
    await expectSound(box);
  });

  test("a generator's env line and a base64 value are followed too, from any folder", async () => {
    const box = await project({
      'dev/kustomization.yaml': 'secretGenerator:\n  - name: api\n    envs: [api.env]\n',
      'dev/api.env': `user=app\npassword=${OLD}\n`,
      [FILE]: `apiVersion: v1\nkind: Secret\nmetadata:\n  name: db\ndata:\n  password: ${btoa(OLD)}\n`,
    });
    await box.diverge(() => box.set(NEW).then(() => box.set(NEW, 'dev/api.env')));
    await box.git('merge', '--no-edit', 'set');
    const { stderr } = await box.run(['check'], { cwd: 'dev' });
    const commands = [...stderr.matchAll(/take it with `([^`]+)`/g)].map(([, command]) => command);
    await box.sh(`cd dev; ${commands.join('; ')}`);
    expect([await box.password(), await box.password('dev/api.env')]).toEqual([NEW, NEW]);
    await expectSound(box);
  });

  test('prune refuses a shallow clone, which hides it, until the history is fetched', async () => {
    const box = await project();
    await box.diverge();
    await box.sh('git merge --no-edit set; git clone --depth 1 "file://$PWD" ../shallow');
    const prune = () => box.run(['prune', '--yes'], { cwd: '../shallow' });
    expect(await prune()).toMatchObject({ status: 1, stderr: expect.stringContaining('`git fetch --unshallow`') });
    await box.git('-C', '../shallow', 'fetch', '--unshallow');
    expect(await prune()).toMatchObject({ status: 0, stderr: expect.stringMatching(/kept \S+password/) });
  });

  test('a value that is kept in the conflict with a pruned store is found too', async () => {
    const box = await project();
    await box.diverge(undefined, async () => {
      await box.ok(['move', '--in-place', ...TO_SOPS]);
      await box.ok(['prune', '--yes']);
      await box.commit();
    });
    await box.exec('git', ['merge', '--no-edit', 'set']);
    await box.ok(['merge', '--theirs', 'prod/db/password']);
    await box.commit();
    await box.sh((await expectStranded(box)).take);
    await expectSound(box);
  });

  test('a set that had to make a new data key is a warning without a key, and an error with one', async () => {
    const box = await project();
    await box.git('mv', 'dev', 'staging');
    await box.move(['--relink']);
    await box.diverge(() => box.set(NEW, 'staging/db.yaml'));
    await box.git('merge', '--no-edit', 'set');
    expect((await box.ok(['check'], NO_KEY)).stderr).toMatch(/warning: .*may hold a newer value/);
    await box.sh((await expectStranded(box, ['--resolve'])).take);
    await expectSound(box);
  });
});

describe('no false alarm', () => {
  test.each([
    ['a SOPS store', TO_SOPS],
    ['Vault', TO_VAULT],
  ])('after a rotation, a move to %s, new data keys and a rollback', async (_, to) => {
    const box = await project();
    await box.set(NEW);
    await box.diverge(
      () => box.keys('add'),
      () => box.move(to),
    );
    await expectSound(box);
    await box.git('merge', '--no-edit', 'set');
    await box.ok(['keys', 'sync', '--yes']);
    await expectSound(box);
    await box.set(OLD);
    await box.keys('remove');
    await expectSound(box);
  });

  test('after a copy that was moved or split, once the original is rotated and deleted', async () => {
    const box = await project();
    for (const folder of ['prod', 'test']) cpSync(box.path(FILE), box.path(`${folder}/db.yaml`));
    await box.commit();
    await box.move(['prod']);
    await box.set(LATER, 'test/db.yaml', '--split');
    await box.set(NEW);
    rmSync(box.path(FILE));
    await expectSound(box);
    await expectSound(box);
  });

  test('after a set on one branch and the deletion of the Secret on the other', async () => {
    const box = await project({
      [FILE]: secretYaml('db', { password: OLD }),
      'other.yaml': secretYaml('b', { a: 'b' }),
    });
    await box.diverge(undefined, () => box.git('rm', FILE).then(() => box.commit()));
    await box.git('merge', '--no-edit', 'set');
    await expectSound(box);
  });
});

test('git starts equally often for 2 stores and for 20, and reads no history without an unused key', async () => {
  const starts = [];
  for (const count of [2, 20]) {
    const names = Array.from({ length: count }, (_, index) => `db${index}`);
    const secrets = (password) => names.map((name) => [`${name}.yaml`, secretYaml(name, { password })]);
    const box = await project(Object.fromEntries(secrets(OLD)));
    box.write('../bin/git', `#!/bin/sh\necho "$*" >> "$HOME/calls"\nexec ${tool('git')} "$@"\n`, 0o755);
    const callsOfCheck = async () => {
      box.write('../home/calls', '');
      const { stderr } = await box.run(['check']);
      return [box.read('../home/calls'), stderr.match(/lacks a value/g)?.length];
    };
    expect((await callsOfCheck())[0]).not.toContain('rev-list');
    await box.diverge(async () => {
      for (const [name, text] of secrets(NEW)) box.write(name, text);
      await box.ok(['sanitize', '--in-place', '--overwrite']);
      await box.commit();
    });
    await box.git('merge', '--no-edit', 'set');
    const [calls, found] = await callsOfCheck();
    expect(found).toBe(count);
    starts.push(calls.split('\n').length);
  }
  expect(starts[1]).toBe(starts[0]);
});
