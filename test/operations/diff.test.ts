import { rmSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { adoptedSandbox, configMapYaml, DB } from '../support/everyday.js';
import { secretYaml, stringSecretYaml } from '../support/manifests.js';
import { everySite } from '../support/review.js';
import { as, realSops, SOPS } from '../support/sops.js';
import { teamSandbox } from '../support/sops-team.js';

const diffOf = async (box, args = [], options = {}) =>
  JSON.parse((await box.ok(['diff', '-o', 'json', ...args], options)).stdout);
const rowsOf = ({ changes }) => changes.map(({ change, file, key }) => `${change} ${file} ${key}`);
const set = (box, file, key, input) => box.ok(['set', '-f', file, key], { input });

describe('diff', () => {
  test('finds the one changed value among files that all got new data keys, with a key and without', async () => {
    const box = await adoptedSandbox({ 'dev/db.yaml': DB, 'prod/db.yaml': DB });
    await box.ok(['keys', 'add', box.bob.recipient, '--name', 'bob']);
    await box.commit();
    await box.ok(['keys', 'remove', 'bob']);
    await set(box, 'prod/db.yaml', 'password', 'other-password');
    await set(box, 'dev/db.yaml', 'user', 'longer-admin-name');
    await box.commit();

    const readers = [
      { change: 'removed', key: box.bob.recipient, name: 'bob', files: ['.sops.yaml', 'dev/db.enc', 'prod/db.enc'] },
    ];
    const withKey = await diffOf(box, ['HEAD~1']);
    expect(rowsOf(withKey)).toEqual([
      'changed dev/db.yaml user',
      'reencrypted dev/db.yaml password',
      'reencrypted prod/db.yaml user',
      'changed prod/db.yaml password',
    ]);
    expect(withKey).toMatchObject({ readers, rules: ['.sops.yaml'], unused: [], unread: [] });
    const withoutKey = await diffOf(box, ['HEAD~1'], as(undefined));
    expect(withoutKey.changes.map(({ change }) => change)).toEqual(['changed', 'unknown', 'unknown', 'unknown']);
    expect(withoutKey.readers).toEqual(readers);
    expect(rowsOf(await diffOf(box, ['HEAD~1', '-f', '.'], { cwd: 'prod' }))).toEqual([
      'reencrypted db.yaml user',
      'changed db.yaml password',
    ]);
  });

  test('takes its operands as git does', async () => {
    const box = await adoptedSandbox();
    await box.git('switch', '-qc', 'topic');
    await set(box, 'db.yaml', 'on-topic', 'value');
    await box.commit();
    await box.git('switch', '-q', 'main');
    await set(box, 'db.yaml', 'on-main', 'value');
    await box.commit();
    expect(await box.run(['diff', '--exit-code'])).toMatchObject({ status: 0, stdout: '' });
    await set(box, 'db.yaml', 'staged', 'value');
    await box.git('add', '-A');
    await box.ok(['set', '-f', 'new.yaml', '--name', 'new', 'untracked'], { input: 'value' });

    const keysOf = async (...args) => (await diffOf(box, args)).changes.map(({ change, key }) => `${change} ${key}`);
    expect(await keysOf()).toEqual(['added untracked']);
    expect(await keysOf('--cached')).toEqual(['added staged']);
    expect(await keysOf('HEAD')).toEqual(['added staged', 'added untracked']);
    expect(await keysOf('HEAD', '--', 'new.yaml')).toEqual(['added untracked']);
    expect(await box.refused(['diff', '-f', 'nwe.yaml'])).toContain('neither side has a file at nwe.yaml');
    expect(await keysOf('main', 'topic')).toEqual(['added on-topic', 'removed on-main']);
    expect(await keysOf('main..topic')).toEqual(['added on-topic', 'removed on-main']);
    expect(await keysOf('topic^!', '-f', 'db.enc')).toEqual(['added on-topic']);
    expect(await keysOf('...topic')).toEqual(['added on-topic']);
    expect(await box.run(['diff', '--exit-code'])).toMatchObject({
      status: 1,
      stdout: expect.stringContaining('untracked'),
    });
    expect(await box.run(['diff', 'mian'])).toMatchObject({
      status: 1,
      stdout: '',
      stderr: 'error: git knows no commit mian\n',
    });
    expect((await box.run(['diff', 'main..topic', 'HEAD'])).status).toBe(2);
  });

  test('sees every kind of site, and that adopting the tool only moves them', async () => {
    const { box, sites } = await everySite();
    const adopted = await diffOf(box, ['HEAD~1']);
    expect(adopted.changes.map(({ change }) => change)).toEqual(sites.map(() => 'moved'));
    for (const [file, key] of sites) await set(box, file, key, 'Another7Value');
    expect(rowsOf(await diffOf(box)).sort()).toEqual(sites.map(([file, key]) => `changed ${file} ${key}`).sort());
  });

  test('follows pins, and says what a rename or a plain value does', async () => {
    const box = await adoptedSandbox({ 'db.yaml': DB }, { withVault: true });
    await box.ok(['move', '--in-place', '--to', 'vault://kv/db']);
    expect(rowsOf(await diffOf(box))).toEqual(['moved db.yaml user', 'moved db.yaml password']);
    await box.commit();
    await set(box, 'db.yaml', 'password', 'second-password');
    expect((await diffOf(box)).changes.filter(({ change }) => change !== 'reencrypted')).toMatchObject([
      { key: 'password', change: 'changed' },
    ]);
    const refused = await diffOf(box, [], { env: { VAULT_TOKEN: 'wrong' } });
    expect(refused.changes.at(-1)).toMatchObject({ change: 'unknown', note: 'pinned from version 1 to 2' });
    await box.commit();

    await box.git('mv', 'db.yaml', 'main.yaml');
    box.edit('main.yaml', /ref\+.*password/, 'typed-over');
    expect((await diffOf(box, ['HEAD'])).changes).toMatchObject([
      { file: 'db.yaml', key: 'password', change: 'removed' },
      { file: 'main.yaml', key: 'user', change: 'moved', from: 'db.yaml' },
      { file: 'main.yaml', key: 'password', change: 'added', note: 'in clear' },
    ]);
  });

  test('tells a change of the encoding from a value that only leaves a template or a URL', async () => {
    const box = await teamSandbox({
      'db.yaml': secretYaml('db', { password: 'first-password' }),
      'values.yaml': 'db: mysql://root:My%40Pw8812xx@host/db\n',
      'values.yaml.gotmpl': 'host: {{ .Environment.Name }}\nenv:\n- name: DB_PASSWORD\n  value: Template1\n',
    });
    await box.git('add', '-A');
    expect(rowsOf(await diffOf(box, ['--cached']))).toEqual(['added db.yaml password']);
    await box.commit();
    await box.ok(['sanitize', '--in-place', '--found', '--yes']);
    expect((await diffOf(box)).changes.map(({ change }) => change)).toEqual(['moved', 'moved', 'moved']);
    await box.commit();
    const { values } = JSON.parse((await box.run(['audit', '-o', 'json'])).stdout);
    expect(values.map(({ problems }) => problems)).toEqual([['once-plain'], ['once-plain'], ['once-plain']]);

    const manifest = box.read('db.yaml');
    for (const edited of [manifest.replace(/^data:/m, 'stringData:'), manifest.replace('?encode=base64', '')]) {
      box.write('db.yaml', edited);
      expect(rowsOf(await diffOf(box))).toEqual(['changed db.yaml password']);
    }
  });

  test('keeps names from a pull request as text in Markdown', async () => {
    const box = await teamSandbox();
    await box.commit();
    const [name, key] = ['x` @team [a](http://127.0.0.1:9)', '<img src=x>\n# ``title\u202e'];
    box.write('*a*.yaml', stringSecretYaml(JSON.stringify(name), { [key]: 'first-password' }));
    expect((await box.ok(['diff', '-o', 'markdown'])).stdout).toBe(
      '### Secrets\n\n- `*a*.yaml`: `` Secret prod/x` @team [a](http://127.0.0.1:9) ``\n  - **added** ``` <img src=x>?# ``title? ``` (in clear)\n',
    );
    box.write(
      '*a*.yaml',
      stringSecretYaml('db', Object.fromEntries(Array.from({ length: 3000 }, (_, index) => [`key-${index}`, 'value']))),
    );
    const { stdout } = await box.ok(['diff', '-o', 'markdown']);
    expect(stdout.length).toBeLessThan(65_536);
    expect(stdout).toMatch(/\*\*\d+ more lines do not fit/);
  });

  test('names an unchanged file that does not parse, if it was named or its store has changed', async () => {
    const box = await adoptedSandbox({ 'db.yaml': DB, 'other.yaml': stringSecretYaml('other', { key: 'value' }) });
    box.write('db.yaml', `${box.read('db.yaml')}  broken: "\n`);
    await box.commit();
    const unread = async (...args) => {
      const { status, stdout } = await box.run(['diff', '-o', 'json', ...args]);
      return [status, ...JSON.parse(stdout).unread.map(({ file }) => file)];
    };
    expect(await unread('-f', 'db.yaml')).toEqual([1, 'db.yaml']);
    await set(box, 'other.yaml', 'key', 'another');
    expect(await unread()).toEqual([0]);
    await box.ok(['set', 'ref+sops://db.enc#/prod/db/password'], { input: 'another' });
    expect(await unread()).toEqual([1, 'db.yaml']);
    expect(await unread('-f', 'db.enc')).toEqual([1, 'db.yaml']);
    expect(await unread('-f', 'other.yaml')).toEqual([0]);
  });

  test.skipIf(!SOPS)('matches the items of an encrypted list by their names, and does not show those', async () => {
    const box = await adoptedSandbox({});
    const encrypt = async (...items) => {
      box.write(
        'values.yaml',
        `env:\n${items.map(([name, value]) => `- {name: ${name}, value: ${value}}\n`).join('')}`,
      );
      await realSops(box, 'encrypt', '--in-place', 'values.yaml');
    };
    await encrypt(['ONE', 'a'], ['TWO', 'b']);
    await box.commit();
    await encrypt(['NEW', 'c'], ['ONE', 'a'], ['TWO', 'x']);
    const diff = await diffOf(box);
    expect(
      diff.changes.filter(({ key }) => key.endsWith('value')).map(({ change, key }) => `${change} ${key}`),
    ).toEqual(['added env[0].value', 'moved env[1].value', 'changed env[2].value']);
    expect(JSON.stringify(diff)).not.toMatch(/NEW|ONE|TWO/);
  });

  test('names a file that does not parse, and runs nothing for an old commit', async () => {
    const box = await adoptedSandbox();
    const [manifest, store] = [box.read('db.yaml'), box.read('db.enc')];
    box.write('db.yaml', `${manifest}  broken: "first-password\n`);
    box.write('db.enc', `<<<<<<< ours\n${store}=======\n${store}>>>>>>> theirs\n`);
    box.write('run.yaml', configMapYaml('run', 'ref+exec://touch/ran'));
    await box.commit();
    box.write('db.yaml', manifest);
    box.write('db.enc', store);
    box.write('run.yaml', configMapYaml('run', 'ref+echo://value'));
    await box.commit();

    const { status, stdout, stderr } = await box.run(['diff', 'HEAD~1', 'HEAD', '--allow', 'exec://**']);
    expect(status).toBe(1);
    expect(stdout).toMatch(/db.enc cannot be read at HEAD~1.*\n.*db.yaml cannot be read at HEAD~1: line/);
    expect(stdout).toContain('unknown data.url');
    expect(stdout + stderr).not.toContain('first-password');
    expect(box.workTree()).not.toHaveProperty('ran');
  });
});

describe('get --rev', () => {
  test('gives the old value of every kind of site, so that it can be set again', async () => {
    const { box, sites } = await everySite();
    for (const [file, key] of sites) await set(box, file, key, 'Another7Value');
    await box.commit();
    for (const [file, key, value] of sites) {
      const [plain, stored] = await Promise.all(
        ['HEAD~2', 'HEAD~1'].map((rev) => box.run(['get', '--rev', rev, '-f', file, key])),
      );
      expect(stored, `${file} ${key}`).toMatchObject({ status: 0, stdout: value });
      // A part of a text has a name only once it is a reference.
      if (!key.includes('url')) expect(plain.stdout, `${file} ${key}`).toBe(value);
    }
    expect((await box.ok(['get', '--rev', 'HEAD~1', 'ref+sops://db.enc#/prod/db/password'])).stdout).toBe(sites[0][2]);
    expect((await box.ok(['get', '--rev', 'HEAD~1', '-f', 'kustomization.yaml', 'TOKEN'], { cwd: 'app' })).stdout).toBe(
      'Env4Token8Value',
    );
  });

  test('reads a folder that is gone and a pinned version, and refuses what git cannot know', async () => {
    const box = await adoptedSandbox({ 'old/db.yaml': DB }, { withVault: true });
    await box.ok(['move', '--in-place', '--to', 'vault://kv/db']);
    await box.commit();
    await set(box, 'old/db.yaml', 'password', 'second-password');
    box.write(
      'loose.yaml',
      stringSecretYaml('loose', { key: 'ref+vault://kv/db#/prod/db/password', run: 'ref+exec://touch/ran' }),
    );
    await box.commit();
    rmSync(box.path('old'), { recursive: true });

    const get = (rev, ...rest) => ['get', '--rev', rev, '-f', ...rest];
    const values = await Promise.all(
      ['HEAD~2', 'HEAD~1', 'HEAD'].map((rev) => box.ok(get(rev, 'old/db.yaml', 'password'))),
    );
    expect(values.map(({ stdout }) => stdout)).toEqual(['first-password', 'first-password', 'second-password']);
    expect(await box.refused(get('HEAD', 'loose.yaml', 'key'))).toContain('not pinned');
    await box.refused([...get('HEAD', 'loose.yaml', 'run'), '--allow', 'exec://**']);
    expect(await box.refused(get('HEAD~1', 'loose.yaml', 'key'))).toContain('HEAD~1 has no file loose.yaml');
    expect(await box.refused(get('HEAD~9', 'loose.yaml', 'key'))).toContain('git knows no commit HEAD~9');
  });
});
