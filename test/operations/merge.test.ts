import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { setUpMergeDriver } from '../../src/operations/merge/set-up-driver.js';
import { load, secretsIn, secretYaml, stream } from '../support/manifests.js';
import { PROGRAM, ROOT, readTree, sandbox } from '../support/sandbox.js';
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

describe('where the driver cannot do its work', () => {
  const RELEASED_LINE = 'kubectl-secretref merge --path=%P %O %A %B';
  const replaceProgram = (box, script) => {
    rmSync(join(box.bin, 'kubectl-secretref'));
    box.write('../bin/kubectl-secretref', `#!/bin/sh\n${script}\n`, 0o755);
  };

  test('git leaves markers or an empty file, never our side, and merge finishes', async () => {
    const box = await diverge(BOTH_ADD);
    await box.git('config', 'merge.secretref.driver', RELEASED_LINE);
    await box.ok(['init']);
    box.write('../full.cjs', `const fs = require('node:fs');\n${fullDiskAtFile(1)}`);
    const faults = [
      [() => replaceProgram(box, `exec node --require ${box.path('../full.cjs')} ${PROGRAM} "$@"`), /^<{7} ours$/m],
      [() => replaceProgram(box, 'kill -9 $$'), /^<{7} ours$/m],
      [() => rmSync(join(box.bin, 'kubectl-secretref')), /^<{7} ours$/m],
      // With this limit not even the shell can add a byte to a file.
      [() => limitDriver(box, "trap '' XFSZ; ulimit -f 0"), /^$/],
    ];
    for (const [cause, content] of faults) {
      await cause();
      expect(await tryMerge(box)).toMatchObject({ status: 1 });
      expect([box.read(STORE), await valuesOf(box)]).toEqual([expect.stringMatching(content), undefined]);
      await box.ok(['merge']);
      expect(await valuesOf(box)).toEqual(BOTH_ADDED);
      await box.git('merge', '--abort');
    }
  });

  async function limitDriver(box, limit) {
    const line = await box.git('config', 'merge.secretref.driver');
    await box.git('config', 'merge.secretref.driver', `${limit}; ${line}`);
  }

  test('a path that looks like a flag or needs quotes is no such case', async () => {
    const names = ['-db.enc', "it's $a b.enc"];
    const renamed = (step) => async (box) => {
      for (const name of names) await box.store(name.startsWith('-') ? name : `./${encodeURI(name)}`, step);
    };
    const box = await diverge({ base: renamed({ a: '0' }), ours: renamed({ b: '1' }), theirs: renamed({ c: '2' }) });
    const { status, stderr } = await tryMerge(box);
    expect([status, stderr.match(/merged by key/g).length]).toEqual([0, 2]);
    expect(await box.valueFor(box.alice, names[0], 'c')).toBe('2');
  });

  test("init keeps a user's own line, and names each attribute that turns merging off", async () => {
    const box = await teamSandbox({
      '.gitattributes': '*.enc binary\n',
      'prod/.gitattributes': 'db.enc merge=ours\n',
      'prod/db.enc': '',
    });
    await box.git('config', 'merge.secretref.driver', 'my-driver %A');
    vi.stubEnv('HOME', box.home);
    onTestFinished(() => vi.unstubAllEnvs());
    expect((await setUpMergeDriver(box.dir, ['*.enc'])).notes).toEqual([
      expect.stringContaining('Kept your own merge.secretref.driver'),
      expect.stringMatching(/`binary` .* off for \*\.enc\./),
      expect.stringMatching(/`merge=ours` .* off for prod\/db\.enc\./),
    ]);
    expect(await box.git('config', 'merge.secretref.driver')).toBe('my-driver %A\n');

    box.write('.gitattributes', '*.enc binary merge=secretref\n');
    box.write('prod/.gitattributes', 'db.enc merge=ours merge=secretref\n');
    expect((await setUpMergeDriver(box.dir, ['*.enc'])).notes).toHaveLength(1);
  });
});

describe('after an editor has taken one side', () => {
  const CONFLICT = /^<{7} .*\n([\s\S]*?)^={7}\n([\s\S]*?)^>{7} .*\n/gm;

  test('merge works from the index, also once the file is staged', async () => {
    const box = await diverge({
      base: storing({ a: '0', x: '0', y: '0', b: '0' }),
      ours: storing({ a: '1' }),
      theirs: storing({ b: '2' }),
      driver: false,
    });
    const resolutions = [
      () => box.write(STORE, box.read(STORE).replace(CONFLICT, '$1')),
      () => box.write(STORE, box.read(STORE).replace(CONFLICT, '$2').replaceAll('\n', '\r\n')),
      () => box.write(STORE, box.read(STORE).replace(CONFLICT, '$1$2')),
      () => box.git('checkout', '--ours', STORE).then(() => box.git('add', STORE)),
      () => box.git('add', STORE),
    ];
    for (const resolve of resolutions) {
      await tryMerge(box);
      await resolve();
      await box.ok(['merge']);
      expect(await valuesOf(box)).toEqual({ a: '1', x: '0', y: '0', b: '2' });
      expect(await box.git('status', '--porcelain')).toBe(`M  ${STORE}\n`);
      await box.git('merge', '--abort');
    }
  });

  test('markers that were committed are merged too, after a merge or a rebase', async () => {
    const box = await diverge({ ...BOTH_ADD, driver: false });
    await tryMerge(box);
    await box.commit();
    await box.ok(['merge']);
    expect(await valuesOf(box)).toEqual(BOTH_ADDED);

    await box.git('reset', '--hard', 'HEAD~');
    await box.ok(['init']);
    await box.exec('git', ['rebase', 'theirs'], as(box.bob));
    await box.commit();
    await box.git('rebase', '--continue');
    await box.ok(['merge']);
    expect(await valuesOf(box)).toEqual(BOTH_ADDED);
  });

  test('a file that was edited further and does not open stays, and the advice leads on', async () => {
    const box = await diverge({ ...BOTH_ADD, driver: false });
    await tryMerge(box);
    box.write(STORE, `typed: by hand\n${box.read(STORE).replace(CONFLICT, '$1')}`);
    expect(await box.run(['merge'])).toMatchObject({ status: 1, stderr: expect.stringContaining('move it aside') });
    expect(box.read(STORE)).toContain('typed: by hand');
    rmSync(box.path(STORE));
    await box.ok(['merge']);
    expect(await valuesOf(box)).toEqual(BOTH_ADDED);
  });
});

test('a store that would grow too large to be read again is not written', async () => {
  const large = (key) => storing({ [key]: 'x'.repeat(7 * 1024 * 1024) });
  const box = await diverge({ ours: large('mine'), theirs: large('yours'), driver: false });
  await tryMerge(box);
  await box.git('checkout', '--ours', STORE);
  const before = box.bytes(STORE);
  expect(await box.run(['merge'])).toMatchObject({ status: 1, stderr: expect.stringContaining('16 MiB') });
  expect([await unmerged(box), box.bytes(STORE).equals(before)]).toEqual([`${STORE}\n`, true]);
});

describe('recipients', () => {
  const keys =
    (verb, person, ...places) =>
    (box) =>
      box.ok(['keys', verb, box[person].recipient, ...places]);
  const inTurn =
    (...steps) =>
    async (box) => {
      for (const step of steps) await step(box);
    };
  const withBob = inTurn(storing({ kept: 'same' }), keys('add', 'bob'));
  const sortedRecipients = (box, ...people) => people.map((person) => box[person].recipient).sort();

  test.each(['ours', 'theirs'])(
    'one that %s removed cannot open the result, even with its old data key',
    async (side) => {
      const box = await diverge({ ...BOTH_ADD, base: withBob, [side]: inTurn(BOTH_ADD[side], keys('remove', 'bob')) });
      const [base, rotated] = [await blobOf(box, 'main~'), await blobOf(box, side === 'ours' ? 'main' : 'theirs')];
      expect((await tryMerge(box)).stderr).toContain(`${box.bob.recipient} stays removed`);
      expect(await valuesOf(box)).toEqual(BOTH_ADDED);
      expect(recipientsOf(box, STORE)).toEqual([box.alice.recipient]);
      expect(await opensWithKeyFrom(box, box.read(STORE), box.alice)).toBe(true);
      for (const older of [base, rotated]) expect(await opensWithKeyFrom(box, older, box.alice)).toBe(false);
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

  test.each(['ours', 'theirs'])('one that %s added opens the result, under a data key of its own', async (side) => {
    const box = await diverge({ ...BOTH_ADD, [side]: inTurn(BOTH_ADD[side], keys('add', 'bob')) });
    const [start, ...sides] = [
      await box.git('rev-parse', 'HEAD'),
      await blobOf(box, 'main'),
      await blobOf(box, 'theirs'),
    ];
    for (const command of ['merge', 'rebase', 'cherry-pick']) {
      await box.git(command, 'theirs');
      expect(await valuesOf(box, box.bob)).toEqual(BOTH_ADDED);
      for (const older of sides) expect(await opensWithKeyFrom(box, older, box.alice)).toBe(false);
      await box.git('reset', '--hard', start.trim());
    }
  });

  test('reverting the removal of one lets it in again, as the reverted rules say', async () => {
    const box = await diverge({ base: withBob, ours: keys('remove', 'bob'), theirs: () => {} });
    await box.store(STORE, { later: 'new' });
    await box.commit();
    await box.git('revert', '--no-edit', 'HEAD~');
    expect(await valuesOf(box, box.bob)).toEqual({ kept: 'same', later: 'new' });
  });

  test('one that only a side has stays out if the merged rules do not name it', async () => {
    const box = await diverge({
      async base(box) {
        box.write('.sops.yaml', box.read('.sops.yaml').replace('  - age', '  # Everything else.\n  - age'));
        await box.store(STORE, { kept: 'same' });
      },
      ours: inTurn(BOTH_ADD.ours, keys('add', 'bob')),
      async theirs(box) {
        const ownRule = `creation_rules:\n  - path_regex: ^db\n    age: ${box.alice.recipient}\n`;
        box.write('.sops.yaml', box.read('.sops.yaml').replace('creation_rules:\n', ownRule));
        await BOTH_ADD.theirs(box);
      },
    });
    expect(await tryMerge(box)).toMatchObject({ status: 0 });
    expect([await valuesOf(box), recipientsOf(box, STORE)]).toEqual([BOTH_ADDED, [box.alice.recipient]]);
  });

  test('one that both sides have and no rule names stops the merge, and the advice leads on', async () => {
    const dropFromRules = (box) => box.write('.sops.yaml', `creation_rules:\n  - age: ${box.alice.recipient}\n`);
    const box = await diverge({ ...BOTH_ADD, base: withBob, ours: inTurn(BOTH_ADD.ours, dropFromRules) });
    expect(await tryMerge(box)).toMatchObject({ status: 1, stderr: expect.stringContaining('does not allow') });
    await box.git('checkout', '--ours', STORE);
    await box.ok(['keys', 'sync', '--yes']);
    await box.ok(['merge']);
    expect([await valuesOf(box), recipientsOf(box, STORE)]).toEqual([BOTH_ADDED, [box.alice.recipient]]);
  });

  test.each([
    [true, []],
    [false, []],
    [true, [STORE]],
  ])('.sops.yaml is settled like the stores (driver: %s, places: %j)', async (driver, places) => {
    const box = await diverge({
      base: withBob,
      ours: keys('add', 'carol', ...places),
      theirs: keys('remove', 'bob'),
      driver,
    });
    await tryMerge(box);
    await box.ok(['merge', '--dry-run']);
    expect(await unmerged(box)).toContain('.sops.yaml');
    await box.ok(['merge']);
    expect([await unmerged(box), recipientsOf(box, STORE).sort()]).toEqual([
      '',
      sortedRecipients(box, 'alice', 'carol'),
    ]);
    expect(box.read('.sops.yaml')).not.toContain(box.bob.recipient);
    box.write('db.yaml', secretYaml('db', { kept: `ref+sops://${STORE}#/prod/db/kept` }));
    await box.ok(['check', '--resolve']);
  });

  test('in a store that both sides made, the rules tell a newcomer from a leaver', async () => {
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
