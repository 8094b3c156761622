import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { load, secretsIn, secretYaml, stream } from '../support/manifests.js';
import { ROOT, readTree, sandbox } from '../support/sandbox.js';
import { as, hydrated, lostLines, PASSWORD, recipientsOf, sanitize } from '../support/sops.js';
import { expireLocks, fullDiskAtFile, killAtRename, runBeforeLock, teamSandbox } from '../support/sops-team.js';

const STORE = 'db.enc';

/** Commits `theirs` on a branch of that name and `ours` on main. Without `driver`, git knows nothing of us. */
async function diverge({ base = (box) => box.store(STORE, { kept: 'same' }), ours, theirs, driver = true }) {
  const box = await teamSandbox();
  if (driver) await box.ok(['init']);
  await base(box);
  await box.commit('base');
  await box.git('switch', '--quiet', '--create', 'theirs');
  await theirs(box);
  await box.commit('theirs');
  await box.git('switch', '--quiet', 'main');
  await ours(box);
  await box.commit('ours');
  return box;
}

const storing = (values) => (box) => box.store(STORE, values);
const BOTH_ADD = { ours: storing({ mine: 'ours' }), theirs: storing({ yours: PASSWORD }) };
const BOTH_ADDED = { kept: 'same', mine: 'ours', yours: PASSWORD };

async function valuesOf(box, person = box.alice) {
  const { status, stdout } = await box.run(['get', `ref+sops://${STORE}#/prod/db`], as(person));
  return status === 0 ? JSON.parse(stdout) : undefined;
}

const tryMerge = (box, options = {}) => box.exec('git', ['merge', '--no-edit', 'theirs'], options);
const unmerged = (box) => box.git('diff', '--name-only', '--diff-filter=U');
const blobOf = (box, branch) => box.git('show', `${branch}:${STORE}`);
const KEY_LIST = /^ +age:\n[\s\S]*?(?=^ +lastmodified)/m;

/** Whether the data key that a person got from an older version opens the store. */
async function opensWithKeyFrom(box, older, person) {
  box.write('../forged.enc', box.read(STORE).replace(KEY_LIST, KEY_LIST.exec(older)[0]));
  return (await box.run(['get', 'ref+sops://../forged.enc#/prod/db'], as(person))).status === 0;
}

describe('as a merge driver', () => {
  test.each([['merge', '--no-edit'], ['rebase'], ['cherry-pick']])(
    'git %s just works, and keeps all ciphertext',
    async (...command) => {
      const box = await diverge(BOTH_ADD);
      const sides = [await blobOf(box, 'main'), await blobOf(box, 'theirs')];
      await box.git(...command, 'theirs');
      expect(await valuesOf(box)).toEqual(BOTH_ADDED);
      for (const side of sides) expect(lostLines(side, box.read(STORE))).toEqual(['mac']);
      expect(await box.git('status', '--porcelain')).toBe('');
      expect(Object.values(readTree(box.base)).join()).not.toContain(PASSWORD);
    },
  );

  test('a store that both sides made is merged', async () => {
    const box = await diverge({ ...BOTH_ADD, base: () => {} });
    expect(await tryMerge(box)).toMatchObject({ status: 0 });
    expect(await valuesOf(box)).toEqual({ mine: 'ours', yours: PASSWORD });
  });

  test('only a key that both sides changed stops it, until a side is chosen', async () => {
    const box = await diverge({
      base: storing({ a: '0', b: '0', c: '0', same: '0' }),
      ours: storing({ a: 'ours', b: 'ours', same: '1' }),
      theirs: storing({ a: PASSWORD, b: PASSWORD, c: 'theirs', same: '1' }),
    });
    const { status, stderr } = await tryMerge(box);
    expect([status, ...stderr.match(/both sides changed [^;]+/g)]).toEqual([
      1,
      'both sides changed prod/db/a',
      'both sides changed prod/db/b',
    ]);
    expect(stderr).not.toContain(PASSWORD);
    expect((await box.run(['get', `ref+sops://${STORE}#/prod/db/c`])).stderr).toMatch(
      /merge conflict; run `kubectl secretref merge`/,
    );

    const choices = ['merge', '--ours', 'prod/db/a', '--theirs', `${STORE}#/prod/db/b`];
    expect(await box.run(choices.slice(0, 3))).toMatchObject({ status: 1 });
    await box.ok([...choices, '--dry-run']);
    expect(await unmerged(box)).toBe(`${STORE}\n`);
    await box.ok(choices);
    expect(await unmerged(box)).toBe('');
    expect(await valuesOf(box)).toEqual({ a: 'ours', b: PASSWORD, c: 'theirs', same: '1' });
  });

  test('without a key it leaves the conflict and says why', async () => {
    const box = await diverge(BOTH_ADD);
    expect(await tryMerge(box, as(box.bob))).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/no key opens it[\s\S]*left in conflict/),
    });
    await box.ok(['merge']);
    expect(await valuesOf(box)).toEqual(BOTH_ADDED);
  });

  test('a side whose MAC is wrong is refused', async () => {
    const tamper = (box) => box.write(STORE, box.read(STORE).replace(/^ +kept: .*\n/m, ''));
    const box = await diverge({
      ours: BOTH_ADD.ours,
      theirs: async (each) => tamper(await BOTH_ADD.theirs(each).then(() => each)),
    });
    expect(await tryMerge(box)).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/their side: its MAC does not match/),
    });
  });

  test('a file of that name which is not encrypted is merged as text', async () => {
    const writing = (text) => (box) => box.write('notes.enc', text);
    const box = await diverge({
      base: writing('a\n-\n-\nb\n'),
      ours: writing('A\n-\n-\nb\n'),
      theirs: writing('a\n-\n-\nB\n'),
    });
    await box.git('merge', '--no-edit', 'theirs');
    expect(box.read('notes.enc')).toBe('A\n-\n-\nB\n');
  });
});

describe('recipients', () => {
  const keys = (verb, person) => (box) => box.ok(['keys', verb, box[person].recipient]);
  const inTurn =
    (...steps) =>
    async (box) => {
      for (const step of steps) await step(box);
    };
  const withBob = inTurn(storing({ kept: 'same' }), keys('add', 'bob'));

  test.each(['ours', 'theirs'])(
    'one that %s removed cannot open the result, even with its old data key',
    async (side) => {
      const box = await diverge({ ...BOTH_ADD, base: withBob, [side]: inTurn(BOTH_ADD[side], keys('remove', 'bob')) });
      const [base, rotated] = [await blobOf(box, 'main~'), await blobOf(box, side === 'ours' ? 'main' : 'theirs')];
      expect((await tryMerge(box)).stderr).toContain(`${box.bob.recipient} stays removed`);
      expect(await valuesOf(box)).toEqual(BOTH_ADDED);
      expect(recipientsOf(box, STORE)).toEqual([box.alice.recipient]);
      expect([await opensWithKeyFrom(box, base, box.bob), await opensWithKeyFrom(box, rotated, box.alice)]).toEqual([
        false,
        true,
      ]);
    },
  );

  test('one that came and went on their side cannot open it either', async () => {
    let known = '';
    const remember = (box) => {
      known = box.read(STORE);
    };
    const box = await diverge({
      ours: BOTH_ADD.ours,
      theirs: inTurn(keys('add', 'bob'), remember, keys('remove', 'bob')),
    });
    expect(await opensWithKeyFrom(box, known, box.bob)).toBe(true);
    await box.git('merge', '--no-edit', 'theirs');
    expect(await opensWithKeyFrom(box, known, box.bob)).toBe(false);
  });

  test('where each side removed another, the result has a new data key', async () => {
    const base = inTurn(withBob, keys('add', 'carol'));
    const box = await diverge({ base, ours: keys('remove', 'bob'), theirs: keys('remove', 'carol'), driver: false });
    const sides = [await blobOf(box, 'main'), await blobOf(box, 'theirs')];
    await tryMerge(box);
    await box.ok(['merge']);
    expect(recipientsOf(box, STORE)).toEqual([box.alice.recipient]);
    expect(await valuesOf(box)).toEqual({ kept: 'same' });
    for (const side of sides) expect(await opensWithKeyFrom(box, side, box.alice)).toBe(false);
  });

  test('one that a side added can merge, and open the result', async () => {
    const box = await diverge({ ...BOTH_ADD, ours: inTurn(BOTH_ADD.ours, keys('add', 'bob')) });
    expect(await tryMerge(box, as(box.bob))).toMatchObject({ status: 0 });
    expect(await valuesOf(box, box.bob)).toEqual(BOTH_ADDED);
  });

  test('in a store that both sides made, history tells a newcomer from a leaver', async () => {
    const box = await diverge({
      base: keys('add', 'bob'),
      ours: inTurn(keys('add', 'carol'), BOTH_ADD.ours),
      theirs: inTurn(keys('remove', 'bob'), BOTH_ADD.theirs),
    });
    await tryMerge(box);
    expect(recipientsOf(box, STORE).sort()).toEqual([box.alice.recipient, box.carol.recipient].sort());
  });
});

describe('with no operands', () => {
  const deleting = (box) => rmSync(box.path(STORE));

  test.each(['ours', 'theirs'])('a store that %s deleted keeps just what the other side added', async (side) => {
    const box = await diverge({ ours: storing({ added: 'new' }), theirs: storing({ added: 'new' }), [side]: deleting });
    expect(await tryMerge(box)).toMatchObject({ status: 1 });
    await box.ok(['merge']);
    expect([await unmerged(box), await valuesOf(box)]).toEqual(['', { added: 'new' }]);
  });

  test('a value that one side changed and the other deleted needs a choice', async () => {
    const box = await diverge({ ours: storing({ kept: 'changed' }), theirs: deleting });
    await tryMerge(box);
    expect((await box.run(['merge'])).stderr).toContain('both sides changed prod/db/kept');
    await box.ok(['merge', '--theirs', 'prod/db/kept']);
    expect([await unmerged(box), existsSync(box.path(STORE))]).toEqual(['', false]);
  });

  test('encrypted Secrets are merged by resource and key', async () => {
    const secrets = (a, b) => stream([secretYaml('a', { key: a }), secretYaml('b', { key: b })]);
    const writing = (a, b) => async (box) =>
      box.write('app.yaml', (await sanitize(box, secrets(a, b), ['--encrypt'])).stdout);
    const box = await diverge({ base: writing('0', '0'), ours: writing('1', '0'), theirs: writing('0', '2') });
    await tryMerge(box);
    await box.ok(['merge']);
    expect(await hydrated(box, box.read('app.yaml'))).toEqual(secretsIn(secrets('1', '2')));
    expect(load(box.read('app.yaml'))[0].kind).toBe('Secret');
  });
});

describe('nothing is lost', () => {
  async function inConflict() {
    const box = await diverge({ ...BOTH_ADD, driver: false });
    await tryMerge(box);
    return box;
  }

  test.each([1, 2])('by kill -9 at step %i, and a second run finishes', async (step) => {
    const box = await inConflict();
    expect((await box.runWith(killAtRename(step), ['merge'])).signal).toBe('SIGKILL');
    expect(await unmerged(box)).toBe(`${STORE}\n`);
    await expireLocks(box);
    await box.ok(['merge']);
    expect([await unmerged(box), await valuesOf(box)]).toEqual(['', BOTH_ADDED]);
  });

  test('by a full disk', async () => {
    const box = await inConflict();
    const before = box.workTree();
    expect(await box.runWith(fullDiskAtFile(1), ['merge'])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('no space left'),
    });
    expect([await unmerged(box), box.workTree()]).toEqual([`${STORE}\n`, before]);
  });

  test.each(['--ours', '--theirs'])('by a run that stores a value meanwhile, after git checkout %s', async (side) => {
    const box = await inConflict();
    await box.git('checkout', side, STORE);
    const other = runBeforeLock(['sanitize', '--to', `sops://${STORE}`], secretYaml('db', { late: 'only copy' }));
    expect(await box.runWith(other, ['merge'])).toMatchObject({ status: 0 });
    expect(await valuesOf(box)).toEqual({ ...BOTH_ADDED, late: 'only copy' });
  });

  test('by a run in the very second in which the other side was written', async () => {
    const fixedClock = `const RealDate = Date;
      globalThis.Date = class extends RealDate { constructor() { super('2030-01-01T00:00:00Z'); } };`;
    const storingAtFixedTime = (values) => async (box) => {
      const options = { input: secretYaml('db', values) };
      await box.runWith(fixedClock, ['sanitize', '--to', `sops://${STORE}`], options);
      expect(box.read(STORE)).toContain('2030-01-01T00:00:00Z');
    };
    const box = await diverge({ ...BOTH_ADD, ours: storingAtFixedTime({ mine: 'ours' }), driver: false });
    await tryMerge(box);
    await box.git('checkout', '--theirs', STORE);
    await storingAtFixedTime({ late: 'only copy' })(box);
    await box.ok(['merge']);
    expect(await valuesOf(box)).toEqual({ ...BOTH_ADDED, late: 'only copy' });
  });

  test.each([
    ['--ours', { mine: 'only copy' }],
    ['--theirs', { yours: 'only copy' }],
  ])("by replacing a side's only change, after git checkout %s", async (side, values) => {
    const box = await inConflict();
    await box.git('checkout', side, STORE);
    await box.store(STORE, values);
    await box.ok(['merge']);
    expect(await valuesOf(box)).toEqual({ ...BOTH_ADDED, ...values });
  });

  test.each(['--ours', '--theirs'])('by a new data key, after git checkout %s', async (side) => {
    const box = await diverge({
      async base(box) {
        await box.store(STORE, { a: '0', b: '0' });
        await box.ok(['keys', 'add', box.bob.recipient]);
      },
      ours: storing({ a: '1' }),
      theirs: storing({ b: '2' }),
      driver: false,
    });
    await tryMerge(box);
    await box.git('checkout', side, STORE);
    await box.ok(['keys', 'remove', box.bob.recipient]);
    await box.ok(['merge']);
    expect([await valuesOf(box), await valuesOf(box, box.bob)]).toEqual([{ a: '1', b: '2' }, undefined]);
  });

  test("by a file that lacks both sides' changes, which is refused", async () => {
    const box = await inConflict();
    box.write(STORE, await blobOf(box, 'main~'));
    await box.store(STORE, { late: 'only copy' });
    const before = box.workTree();
    expect(await box.run(['merge'])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('lacks changes of both sides'),
    });
    expect([await unmerged(box), box.workTree()]).toEqual([`${STORE}\n`, before]);

    rmSync(box.path(STORE));
    await box.ok(['merge']);
    expect(await valuesOf(box)).toEqual(BOTH_ADDED);
  });
});

test('a store that was merged stays readable, and its versions merge the same again', async () => {
  const files = readTree(join(ROOT, 'test/fixtures/sops-merged-v1'));
  const box = sandbox({ files, env: { SOPS_AGE_KEY_FILE: join(ROOT, 'test/fixtures/sops-v1/throw-away-key.txt') } });
  await box.ok(['merge', 'base.enc', 'ours.enc', 'theirs.enc']);
  for (const name of ['merged.enc', 'ours.enc']) {
    expect(JSON.parse((await box.ok(['get', `ref+sops://${name}#/prod/db`])).stdout)).toEqual(
      JSON.parse(files['values.json']),
    );
    expect(box.read(name)).toMatch(/# ours\n[\s\S]*# theirs\n/);
  }
});
