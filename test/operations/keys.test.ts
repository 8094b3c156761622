import { rmSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { load, secretsIn, secretYaml, stream } from '../support/manifests.js';
import { as, hydrated, PASSWORD, recipientsOf, SECRET, sanitize } from '../support/sops.js';
import { expireLocks, fullDiskAtFile, killAtRename, runBeforeLock, teamSandbox } from '../support/sops-team.js';

const STORES = ['dev/db.enc', 'prod/db.enc'];

async function teamWithStores(files = {}) {
  const box = await teamSandbox(files);
  for (const store of STORES) await box.store(store, { password: `for ${store}` });
  return box;
}

const readableBy = async (box, person, stores = STORES) => {
  const values = await Promise.all(stores.map((store) => box.valueFor(person, store, 'password')));
  return stores.filter((store, index) => values[index] === `for ${store}`);
};

/** The ciphertext of `newer` under the metadata of `older`, as someone who has kept an old data key would try it. */
const withOldKeys = (newer, older) =>
  newer.replace(/^ +age:\n[\s\S]*?(?=^ +lastmodified)/m, /^ +age:\n[\s\S]*?(?=^ +lastmodified)/m.exec(older)[0]);

describe('keys add', () => {
  test('changes .sops.yaml and the files together', async () => {
    const box = await teamWithStores();
    box.write('app.yaml', (await sanitize(box, `# mine\n${SECRET}\n`, ['--encrypt'])).stdout);
    const before = box.workTree();
    const dryRun = await box.ok(['keys', 'add', box.bob.recipient, '--dry-run']);
    expect(dryRun.stderr).toContain(`prod/db.enc: added ${box.bob.recipient}`);
    expect(box.workTree()).toEqual(before);

    await box.ok(['keys', 'add', box.bob.recipient], { cwd: 'dev' });
    expect(box.read('app.yaml')).toMatch(/^# mine\n/);
    await box.store('later.enc', { password: 'for later.enc' });
    expect(await readableBy(box, box.bob, [...STORES, 'later.enc'])).toHaveLength(3);
    expect(await hydrated(box, box.read('app.yaml'), as(box.bob))).toEqual(secretsIn(SECRET));
    expect((await box.ok(['keys', 'add', box.bob.recipient])).stderr).toContain('nothing to do');
  });

  test('for a path opens nothing else, now or later', async () => {
    const box = await teamWithStores();
    await box.ok(['keys', 'add', box.bob.recipient, 'dev']);
    await box.ok(['keys', 'add', box.carol.recipient, 'prod/db.enc']);
    const later = ['dev/more.enc', 'prod/more.enc', 'devices/db.enc', 'old/dev/db.enc', 'prod/db.enc.enc'];
    for (const store of later) await box.store(store, { password: `for ${store}` });
    const all = [...STORES, ...later];
    expect(await readableBy(box, box.bob, all)).toEqual(['dev/db.enc', 'dev/more.enc']);
    expect(await readableBy(box, box.carol, all)).toEqual(['prod/db.enc']);
    expect((await box.ok(['keys', 'sync'])).stderr).toContain('nothing to do');
  });

  test('starts a .sops.yaml that takes nobody away and gives nobody more', async () => {
    const box = await teamSandbox();
    rmSync(box.path('.sops.yaml'));
    await box.store(STORES[0], { password: `for ${STORES[0]}` });
    await sanitize(box, secretYaml('db', { password: `for ${STORES[1]}` }), [
      ...['--to', `sops://${STORES[1]}`],
      ...['--recipient', `${box.alice.recipient},${box.carol.recipient}`],
    ]);
    await box.ok(['keys', 'add', box.bob.recipient]);
    expect((await box.ok(['keys', 'sync'])).stderr).toContain('nothing to do');
    await box.store('later.enc', { password: 'x' });
    expect(recipientsOf(box, 'later.enc')).toEqual([box.alice.recipient, box.bob.recipient]);
    expect(await readableBy(box, box.carol)).toEqual([STORES[1]]);
  });

  test('changes nothing if the key is bad, the path is wrong, or a file cannot be opened', async () => {
    const box = await teamWithStores({ 'dev/db.yaml': SECRET });
    await box.ok(['keys', 'add', box.bob.recipient, 'dev']);
    const before = box.workTree();
    for (const [args, options, message] of [
      [[box.carol.identity], {}, /private key/],
      [[box.carol.recipient.slice(0, -2)], {}, /not a valid age recipient/],
      [[box.carol.recipient, 'prd'], {}, /no file or folder prd/],
      [[box.carol.recipient, 'dev/db.yaml'], {}, /not encrypted with SOPS/],
      [[box.carol.recipient], as(box.bob), /prod\/db.enc: no key opens it[\s\S]*nothing was changed/],
    ]) {
      const { status, stderr } = await box.run(['keys', 'add', ...args], options);
      expect({ status, stderr }).toEqual({ status: 1, stderr: expect.stringMatching(message) });
      expect(stderr).not.toContain(box.carol.identity);
    }
    expect(box.workTree()).toEqual(before);
  });
});

describe('keys remove', () => {
  test('makes new data keys, also in excluded files, and lists the values to rotate', async () => {
    const box = await teamWithStores();
    const manifests = stream([SECRET, 'apiVersion: v1\nkind:   ConfigMap # untouched\nmetadata: {name: c}\n']);
    box.write('app.yaml', (await sanitize(box, manifests, ['--encrypt'])).stdout);
    await box.ok(['keys', 'add', box.bob.recipient]);
    box.write('.secretref', 'version: 1\nexclude: ["dev/**"]\n');
    const before = box.workTree();

    const { stdout } = await box.ok(['keys', 'remove', box.bob.recipient]);
    expect(stdout).toBe(
      ['-f app.yaml password', ...STORES.map((store) => `'ref+sops://${store}#/prod/db/password'`)]
        .map((words) => `kubectl secretref set ${words}\n`)
        .join(''),
    );
    expect(Object.values(box.workTree()).join()).not.toContain(box.bob.recipient);
    expect(await readableBy(box, box.alice)).toEqual(STORES);
    expect(load((await box.ok(['hydrate', '-f', 'app.yaml'])).stdout)).toEqual(load(manifests));
    expect(box.read('app.yaml')).toContain('kind:   ConfigMap # untouched');

    box.write(STORES[1], withOldKeys(box.read(STORES[1]), before[STORES[1]]));
    expect((await box.run(['get', `ref+sops://${STORES[1]}#/prod/db/password`], as(box.bob))).stderr).toMatch(
      /does not decrypt/,
    );
  });

  test('with -f says which files the key still opens', async () => {
    const box = await teamWithStores();
    await box.ok(['keys', 'add', box.bob.recipient]);
    const { stderr } = await box.ok(['keys', 'remove', box.bob.recipient, '-f', STORES[0]]);
    expect(stderr).toContain(`still opens ${STORES[1]}`);
    expect(await readableBy(box, box.bob)).toEqual(STORES.slice(1));
  });

  test('refuses the last recipient, and asks before it removes your own key', async () => {
    const box = await teamWithStores();
    const remove = ['keys', 'remove', box.alice.recipient];
    expect((await box.run([...remove, '--yes'])).stderr).toMatch(/is the last recipient/);
    await box.ok(['keys', 'add', box.bob.recipient]);
    const before = box.workTree();
    expect(await box.run(remove)).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/your own key[\s\S]*--yes/),
    });
    expect(box.workTree()).toEqual(before);

    await box.ok([...remove, '--yes']);
    expect([await readableBy(box, box.alice), await readableBy(box, box.bob)]).toEqual([[], STORES]);
    expect((await box.ok(remove)).stderr).toMatch(/warning: no file or rule here names/);
    const mistyped = await box.run(['keys', 'remove', 'arn:aws:kms:us-east-1:111122223333:alias/taem']);
    expect(mistyped).toMatchObject({ status: 1, stderr: expect.stringMatching(/error: no file or rule here names/) });
  });

  test('leaves a store that is damaged, or has a kind of key that would be locked out', async () => {
    const box = await teamWithStores();
    await box.store(STORES[0], { user: 'admin' });
    await box.ok(['keys', 'add', box.bob.recipient]);
    const good = box.read(STORES[0]);
    for (const [text, message] of [
      [good.replace(/^ +user: .*\n/m, ''), /MAC does not match/],
      [good.replace('sops:\n', 'sops:\n    future_kms:\n        - enc: x\n'), /future_kms keys/],
      [`<<<<<<< a\n${good}=======\n${good}>>>>>>> b\n`, /merge conflict/],
    ]) {
      box.write(STORES[0], text);
      const before = box.workTree();
      expect(await box.run(['keys', 'remove', box.bob.recipient])).toMatchObject({
        status: 1,
        stderr: expect.stringMatching(message),
      });
      expect(box.workTree()).toEqual(before);
    }
  });
});

describe('keys sync and keys list', () => {
  test('list shows where the files and .sops.yaml differ, and sync asks before it lets anyone in', async () => {
    const box = await teamWithStores();
    const { alice, bob, carol } = box;
    await box.ok(['keys', 'add', bob.recipient, 'dev']);
    box.write('.sops.yaml', box.read('.sops.yaml').replace(bob.recipient, carol.recipient));

    const table = await box.ok(['keys', 'list']);
    expect(table.stdout.split('\n')).toEqual([
      `${'KEY'.padEnd(62)}   YOURS   OPENS`,
      `${alice.recipient}   yes     all 2 files`,
      `${bob.recipient}   -       dev/db.enc`,
      `${carol.recipient}   -       no file yet`,
      '',
    ]);
    expect(table.stderr.match(/keys sync/g)).toHaveLength(2);
    expect(JSON.parse((await box.ok(['keys', 'list', '-o', 'json'], as())).stdout).keys.slice(1)).toEqual([
      { key: bob.recipient, own: false, files: ['dev/db.enc'], missingFrom: [], notInRuleFor: ['dev/db.enc'] },
      { key: carol.recipient, own: false, files: [], missingFrom: ['dev/db.enc'], notInRuleFor: [] },
    ]);

    const { stderr } = await box.run(['keys', 'sync']);
    expect(stderr).toContain(`would let ${carol.recipient} open dev/db.enc`);
    expect(stderr).toContain(`would shut ${bob.recipient} out of dev/db.enc`);
    expect(await readableBy(box, carol)).toEqual([]);
    expect((await box.ok(['keys', 'sync', '--yes'])).stdout).toBe(
      "kubectl secretref set 'ref+sops://dev/db.enc#/prod/db/password'\n",
    );
    expect([await readableBy(box, bob), await readableBy(box, carol)]).toEqual([[], ['dev/db.enc']]);
  });

  test('sync makes key groups, which add then refuses and remove keeps', async () => {
    const box = await teamWithStores();
    const { alice, bob, carol } = box;
    box.write(
      '.sops.yaml',
      `creation_rules:\n  - key_groups:\n      - age: [${alice.recipient}]\n      - age: [${bob.recipient}, ${carol.recipient}]\n`,
    );
    await box.ok(['keys', 'sync', '--yes']);
    const together = (...people) => ({ identity: people.map(({ identity }) => identity).join('\n') });
    expect(await readableBy(box, alice)).toEqual([]);
    await box.ok(['keys', 'remove', carol.recipient], as(together(alice, bob)));
    expect([await readableBy(box, together(alice, carol)), await readableBy(box, together(alice, bob))]).toEqual([
      [],
      STORES,
    ]);
    expect((await box.run(['keys', 'add', carol.recipient], as(together(alice, bob)))).stderr).toMatch(
      /key groups.*keys sync/,
    );
  });
});

describe('nothing is lost', () => {
  async function teamWithBob() {
    const box = await teamWithStores();
    await box.ok(['keys', 'add', box.bob.recipient]);
    return box;
  }

  test.each([
    ['add', 2],
    ['add', 4],
    ['remove', 1],
    ['remove', 3],
    ['remove', 4],
    ['remove', 6],
  ])('by kill -9 in keys %s at step %i, and a second run finishes', async (verb, step) => {
    const box = verb === 'add' ? await teamWithStores() : await teamWithBob();
    const args = ['keys', verb, box.bob.recipient];
    expect((await box.runWith(killAtRename(step), args)).signal).toBe('SIGKILL');
    expect(await readableBy(box, box.alice)).toEqual(STORES);
    await expireLocks(box);
    await box.ok(args);
    expect(await readableBy(box, box.bob)).toEqual(verb === 'add' ? STORES : []);
    expect((await box.ok(['keys', 'sync'])).stderr).toContain('nothing to do');
  });

  test('by a folder that cannot be read, which changes no file', async () => {
    const box = await teamWithStores();
    const before = box.workTree();
    const denied = `const list = fs.readdirSync;
      fs.readdirSync = (path, ...rest) => {
        if (String(path).endsWith('prod')) throw Object.assign(new Error('denied'), { code: 'EACCES' });
        return list(path, ...rest);
      };`;
    const result = await box.runWith(denied, ['keys', 'add', box.bob.recipient]);
    expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining('prod') });
    expect(box.workTree()).toEqual(before);
  });

  test('by a full disk, which changes no file', async () => {
    const box = await teamWithBob();
    const before = box.workTree();
    for (const nth of [1, 3]) {
      const result = await box.runWith(fullDiskAtFile(nth), ['keys', 'remove', box.bob.recipient]);
      expect(result).toMatchObject({ status: 1, stdout: '', stderr: expect.stringContaining('no space left') });
      expect(box.workTree()).toEqual(before);
    }
  });

  test.each([STORES[1], 'new.enc'])('by a run that writes %s meanwhile', async (store) => {
    const box = await teamWithBob();
    const other = runBeforeLock(['sanitize', '--to', `sops://${store}`], secretYaml('db', { token: PASSWORD }));
    const { status, stdout } = await box.runWith(other, ['keys', 'remove', box.bob.recipient]);
    expect({ status, stdout }).toEqual({ status: 0, stdout: expect.stringContaining(`${store}#/prod/db/token`) });
    expect([await box.valueFor(box.alice, store, 'token'), await box.valueFor(box.bob, store, 'token')]).toEqual([
      PASSWORD,
      undefined,
    ]);
  });

  test('by a key that is added while a value is stored, or while another key is', async () => {
    const box = await teamWithStores();
    const addBob = runBeforeLock(['keys', 'add', box.bob.recipient], '');
    await box.runWith(addBob, ['sanitize', '--to', `sops://${STORES[0]}`], {
      input: secretYaml('db', { token: PASSWORD }),
    });
    expect(await box.valueFor(box.bob, STORES[0], 'token')).toBe(PASSWORD);

    await box.runWith(runBeforeLock(['keys', 'remove', box.bob.recipient], ''), ['keys', 'add', box.carol.recipient]);
    expect([await readableBy(box, box.bob), await readableBy(box, box.carol)]).toEqual([[], STORES]);
    expect((await box.ok(['keys', 'sync'])).stderr).toContain('nothing to do');
  });
});
