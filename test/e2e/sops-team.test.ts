import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { load, secretYaml, stream } from '../support/manifests.js';
import { as, PASSWORD, realSops, SOPS } from '../support/sops.js';
import { teamSandbox } from '../support/sops-team.js';
import { atTerminal, SCRIPT } from '../support/sops-terminal.js';
import { tool } from '../support/tools.js';

const SSH_KEYGEN = tool('ssh-keygen');
const AS_YAML = ['--input-type=yaml', '--output-type=yaml'];

/** What the real sops gives this person, or undefined if it fails. */
async function decryptedFor(box, person, ...args) {
  const { status, stdout } = await box.exec(SOPS, ['decrypt', ...args], as(person));
  return status === 0 ? stdout : undefined;
}

describe.skipIf(!SOPS)('files that sops wrote', () => {
  const FILES = {
    'values.yaml': '# head\na: 1\nlist:\n  # why\n  - x\nb_unencrypted: 0x10\n---\nlater: true\n',
    'values.json': '{"a": 1.5, "b": ["x", null]}',
    'app.env': '# why\nA=1\nB=x\\ny\n',
    'app.ini': '[db]\n; why\nA = 1\nB = 2\n',
    'blob.bin': 'any bytes',
  };

  async function encryptedBySops(files) {
    const box = await teamSandbox(files);
    for (const name of Object.keys(files)) await realSops(box, 'encrypt', '--in-place', name);
    return box;
  }

  test('keys add and remove work on each format, and sops agrees with the new .sops.yaml', async () => {
    const box = await encryptedBySops(FILES);
    const readAll = (person) => Promise.all(Object.keys(FILES).map((name) => decryptedFor(box, person, name)));
    const plain = await readAll(box.alice);
    expect(plain).not.toContain(undefined);

    await box.ok(['keys', 'add', box.bob.recipient]);
    expect(await readAll(box.bob)).toEqual(plain);
    await box.ok(['keys', 'remove', box.alice.recipient], as(box.bob));
    expect([await readAll(box.bob), await readAll(box.alice)]).toEqual([plain, plain.map(() => undefined)]);

    await box.ok(['keys', 'add', box.carol.recipient, 'values.yaml'], as(box.bob));
    const before = box.workTree();
    for (const name of Object.keys(FILES)) await realSops(box, 'updatekeys', '--yes', name);
    expect(box.workTree()).toEqual(before);
  });

  test.each([
    ['app.env', '["A"]', '["B"]'],
    ['app.ini', '["db"]["A"]', '["db"]["B"]'],
    ['values.json', '["a"]', '["c"]'],
    ['values.yaml', '["a"]', '["b_unencrypted"]'],
  ])('sops opens %s after a merge', async (name, ourKey, theirKey) => {
    const box = await encryptedBySops({ [name]: FILES[name] });
    const copyOf = (side) => `${side}.${name}`;
    for (const side of ['ours', 'theirs', 'both']) box.write(copyOf(side), box.read(name));
    for (const side of ['ours', 'both']) await realSops(box, 'set', copyOf(side), ourKey, '"ours"');
    for (const side of ['theirs', 'both']) await realSops(box, 'set', copyOf(side), theirKey, '"theirs"');
    await realSops(box, 'rotate', '--in-place', copyOf('theirs'));
    await box.ok(['merge', name, copyOf('ours'), copyOf('theirs')]);
    expect((await realSops(box, 'decrypt', copyOf('ours'))).stdout).toBe(
      (await realSops(box, 'decrypt', copyOf('both'))).stdout,
    );
  });

  test('a file of Secrets keeps a valid MAC under a new data key', async () => {
    const plain = stream([secretYaml('a', { key: PASSWORD }), secretYaml('b', { key: 'other' })]);
    const box = await teamSandbox({ 'app.yaml': plain });
    await box.ok(['sanitize', '--encrypt', '-f', 'app.yaml', '--in-place']);
    await box.ok(['keys', 'add', box.bob.recipient]);
    await box.ok(['keys', 'remove', box.alice.recipient, '--yes']);
    expect(load(await decryptedFor(box, box.bob, 'app.yaml'))).toEqual(load(plain));
  });

  test.skipIf(!SSH_KEYGEN)('an SSH key is added and removed', async () => {
    const box = await encryptedBySops({ 'a.yaml': 'a: b\n' });
    box.link('sops', SOPS);
    await box.exec(SSH_KEYGEN, ['-t', 'ed25519', '-N', '', '-C', 'bob@laptop', '-f', '../id']);
    const key = box.read('../id.pub').trim();
    const withSshKey = () =>
      box.exec(SOPS, ['decrypt', 'a.yaml'], { env: { ...as().env, SOPS_AGE_SSH_PRIVATE_KEY_FILE: '../id' } });
    await box.ok(['keys', 'add', key]);
    expect((await withSshKey()).stdout).toBe('a: b\n');
    await box.ok(['keys', 'remove', key.replace(' bob@laptop', '')]);
    expect((await withSshKey()).stdout).toBe('');
    expect(box.read('.sops.yaml')).toBe(`creation_rules:\n  - age: ${box.alice.recipient}\n`);
  });

  test.skipIf(!SSH_KEYGEN).each([
    ['ed25519', '', 1],
    ['rsa', '', 1],
    ['ed25519', 'a passphrase', 0],
  ])("audit of a reader's committed %s key with the passphrase %j ends with %i", async (type, passphrase, status) => {
    const box = await encryptedBySops({ 'a.yaml': 'a: b\n' });
    box.link('sops', SOPS);
    await box.exec(SSH_KEYGEN, ['-t', type, '-N', passphrase, '-f', '../id']);
    await box.ok(['keys', 'add', box.read('../id.pub').trim(), '--name', 'bob']);
    box.write('deploy.json', JSON.stringify({ key: box.read('../id') }));
    await box.commit();
    const result = await box.run(['audit']);
    expect(result.status).toBe(status);
    expect(result.stderr.includes('the private key of bob')).toBe(status === 1);
  });
});

test.skipIf(!SCRIPT).each([
  ['y\n', 0],
  ['\n', 1],
  ['\x04', 1],
  ['\x03', 130],
])('keys sync asks at a terminal, where %j ends it with %i', async (answer, status) => {
  const box = await teamSandbox();
  await box.store('db.enc', { password: PASSWORD });
  box.write('.sops.yaml', `creation_rules:\n  - age: ${box.alice.recipient},${box.bob.recipient}\n`);
  const terminal = atTerminal(box, 'exec kubectl-secretref keys sync');
  await expect.poll(terminal.screen, { timeout: 30_000 }).toMatch(/would let age1\w+ open db.enc\s+Go on\? \[y\/N\] $/);
  terminal.type(answer);
  expect((await terminal.done).status).toBe(status);
  expect(await box.valueFor(box.bob, 'db.enc', 'password')).toBe(status === 0 ? PASSWORD : undefined);
});

describe.skipIf(!SOPS)('random work on two branches, against a model', () => {
  const STORES = ['dev/db.enc', 'prod/db.enc'];
  const person = fc.constantFrom('bob', 'carol');
  const step = fc.oneof(
    { weight: 2, arbitrary: fc.record({ store: fc.constantFrom(...STORES), key: fc.constantFrom('a', 'b', 'c') }) },
    fc.record({ add: person, folder: fc.constantFrom('dev', '.') }),
    fc.record({ remove: person }),
  );
  const steps = fc.array(step, { minLength: 2, maxLength: 4 });
  const rounds = fc.array(fc.record({ ours: steps, theirs: steps }), { minLength: 2, maxLength: 2 });
  const settings = { numRuns: Number(process.env.MODEL_RUNS ?? 4), seed: Number(process.env.FUZZ_SEED ?? 1) };

  /** The model is one flat record of what each store holds, and of who may read it. */
  async function play(box, model, script, label) {
    const next = { ...model };
    for (const [index, { store, key, add, folder, remove }] of script.entries()) {
      if (store) await box.store(store, { [key]: `${label} ${index}` });
      if (store) next[`${store} value ${key}`] = `${label} ${index}`;
      if (add) await box.ok(['keys', 'add', box[add].recipient, folder]);
      if (remove) await box.ok(['keys', 'remove', box[remove].recipient]);
      for (const each of STORES) {
        if (add && (folder === '.' || each.startsWith(folder))) next[`${each} reader ${add}`] = true;
        if (remove) delete next[`${each} reader ${remove}`];
      }
    }
    await box.commit(label);
    return next;
  }

  test.each(fc.sample(rounds, settings).map((script, index) => [index, script]))(
    'sequence %i',
    async (_, script) => {
      const box = await teamSandbox();
      await box.ok(['init']);
      for (const store of STORES) await box.store(store, { a: 'first' });
      await box.commit();
      let model = Object.fromEntries(STORES.map((store) => [`${store} value a`, 'first']));

      for (const [round, sides] of script.entries()) {
        await box.git('switch', '--quiet', '--create', `theirs${round}`);
        const theirs = await play(box, model, sides.theirs, `theirs${round}`);
        await box.git('switch', '--quiet', 'main');
        const ours = await play(box, model, sides.ours, `ours${round}`);
        const names = Object.keys({ ...model, ...ours, ...theirs });
        const clashes = names.filter((name) => new Set([model[name], ours[name], theirs[name]]).size === 3);

        const { stderr } = await box.exec('git', ['merge', '--no-commit', `theirs${round}`]);
        expect(stderr.match(/both sides changed/g) ?? []).toHaveLength(clashes.length);
        await box.ok(['merge', ...clashes.flatMap((name) => ['--theirs', name.replace(' value ', '#/prod/db/')])]);
        await box.commit('merge');
        const merged = names.map((name) => [name, theirs[name] === model[name] ? ours[name] : theirs[name]]);
        // Someone whom one side has removed is out of every store, even if the other side gave them one more.
        const reads = (side, who) => Object.keys(side).some((name) => name.endsWith(` reader ${who}`));
        const isOut = (who) => reads(model, who) && !(reads(ours, who) && reads(theirs, who));
        const stays = ([name, value]) => value !== undefined && !isOut(name.split(' reader ')[1]);
        model = Object.fromEntries(merged.filter(stays));

        for (const store of STORES) {
          const prefix = `${store} value `;
          const values = Object.entries(model).filter(([name]) => name.startsWith(prefix));
          const db = Object.fromEntries(values.map(([name, value]) => [name.slice(prefix.length), value]));
          for (const name of ['alice', 'bob', 'carol']) {
            const text = await decryptedFor(box, box[name], ...AS_YAML, store);
            const mayRead = name === 'alice' || model[`${store} reader ${name}`];
            expect(text && load(text), `${name} on ${store}`).toEqual(mayRead ? [{ prod: { db } }] : undefined);
          }
        }
      }
    },
    180_000,
  );
});
