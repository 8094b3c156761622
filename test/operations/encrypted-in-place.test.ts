import { describe, expect, test } from 'vitest';
import { adoptedSandbox, configMapYaml, PROJECT } from '../support/everyday.js';
import { load, secretsIn } from '../support/manifests.js';
import { succeeded } from '../support/sandbox.js';
import { lostLines, realSops, SOPS } from '../support/sops.js';
import { tool } from '../support/tools.js';
import { yaml } from '../support/yaml.js';

const KUSTOMIZE = tool('kustomize');
const HELMS = ['helm3', 'helm4'].map(tool);
const GENERATOR = 'secretGenerator:\n  - name: app\n    literals: [LITERAL=x]\n    envs: [app.env, other.env]\n';

/** A project in which the real sops has encrypted the file. */
async function encrypted(file, text, ...flags) {
  const box = await adoptedSandbox({});
  box.write(file, text);
  await realSops(box, 'encrypt', '--in-place', ...flags, file);
  return Object.assign(box, {
    set: (key, input, ...more) => box.ok(['set', '-f', file, key, ...more], { input }),
    unset: (key) => box.ok(['unset', '-f', file, key]),
    async decrypted() {
      const { stdout, stderr } = await realSops(box, 'decrypt', file);
      expect(stderr).toBe('');
      return stdout;
    },
  });
}

describe.skipIf(!SOPS)('a file that sops encrypted', () => {
  test('keeps its comments and other values through set and unset', async () => {
    const box = await encrypted(
      'secrets.yaml',
      yaml`
        # about the file
        db:
            # about the password
            password: old
            user_unencrypted: admin
        env:
            # about the list
            - name: A
              value: a
            - name: B
              value: b
        gone:
            # about the last key
            key: x
      `,
    );
    await box.set('db.password', 'first');
    const before = box.read('secrets.yaml');
    await box.set('env[name=B].value', 'two\nlines\n');
    expect(lostLines(before, box.read('secrets.yaml')).filter((key) => key !== 'lastmodified')).toEqual([
      'value',
      'mac',
    ]);
    expect((await box.set('env[1].value', 'two\nlines\n')).stderr).toContain('unchanged');
    await box.set('env[name=C].value', 'yes');
    await box.set('smtp.auth.token', '0123');
    await box.unset('env[name=A]');
    await box.unset('gone.key');
    expect(await box.decrypted()).toBe(yaml`
      # about the file
      db:
          # about the password
          password: first
          user_unencrypted: admin
      env:
          # about the list
          - name: B
            value: |
              two
              lines
          - name: C
            value: "yes"
      gone: {}
      smtp:
          auth:
              token: "0123"
    `);

    const refused = (key, input = 'x') => box.refused(['set', '-f', 'secrets.yaml', key], { input });
    expect(await refused('db.user_unencrypted')).toContain('in clear');
    expect(await refused('db')).toContain('name one key');
    expect(await refused('db.pasword')).toContain('--create');
    expect(await refused('db.password', Buffer.from([255]))).toContain('base64');
    expect(await refused('sops.mac')).toContain('sops');
    box.edit('secrets.yaml', 'admin', 'intruder');
    expect(await box.refused(['get', '-f', 'secrets.yaml', 'db.password'])).toMatch(/MAC.*undo that edit/);
  });

  test.skipIf(HELMS.includes(undefined))(
    'gives a chart what was typed, as a number where that prints the same',
    async () => {
      const typed = ['6543', '0123', '1.10', '1.5', '12345678', '1e3', '-0', 'words'];
      const box = await encrypted(
        'secrets.yaml',
        `${typed.map((_, index) => `n${index}: 5432\n`).join('')}p: true\nq: true\nr: text\n`,
      );
      for (const [index, text] of typed.entries()) await box.set(`n${index}`, text);
      for (const [key, text] of Object.entries({ p: 'false', q: 'no', r: '42' })) await box.set(key, text);
      box.write('../chart/Chart.yaml', 'apiVersion: v2\nname: chart\nversion: 1.0.0\n');
      box.write('../chart/templates/all.yaml', 'all:\n{{- range .Values }}\n- {{ printf "%v %T" . . }}\n{{- end }}\n');
      box.write('../plain.yaml', await box.decrypted());
      for (const helm of HELMS) {
        const { stdout } = succeeded(await box.exec(helm, ['template', '../chart', '-f', '../plain.yaml']));
        const texts = (...values) => values.map((value) => `${value} string`);
        expect(load(stdout)[0].all).toEqual([
          '6543 float64',
          ...texts('0123', '1.10'),
          '1.5 float64',
          ...texts('12345678', '1e3', '-0', 'words'),
          'false bool',
          ...texts('no', '42'),
        ]);
      }
    },
  );

  test('in part gets a wider rule, so that no new value stands in clear', async () => {
    const release = (name) =>
      `apiVersion: example.com/v1\nkind: App\nmetadata:\n    name: ${name}\nspec:\n    password: old\n    owner:\n        name: me\n`;
    const box = await encrypted('apps.yaml', `${release('a')}---\n${release('b')}`, '--encrypted-regex', '^password$');
    expect(await box.refused(['get', '-f', 'apps.yaml', 'spec.password'])).toContain('--name');
    await box.set('spec.token', 'fresh-token', '--name', 'b');
    expect(box.read('apps.yaml')).not.toContain('fresh-token');
    expect(await box.decrypted()).toBe(`${release('a')}---\n${release('b')}    token: fresh-token\n`);
    expect(await box.refused(['set', '-f', 'apps.yaml', '--name', 'a', 'spec.owner.name'], { input: 'x' })).toContain(
      'in clear',
    );
  });

  test('keeps a key that a reference reads, and changes it only for all', async () => {
    const box = await encrypted('secrets.yaml', 'password: old\nother: x\n');
    box.write('app.yaml', configMapYaml('app', 'ref+sops://secrets.yaml#/password'));
    expect(await box.refused(['unset', '-f', 'secrets.yaml', 'password'])).toContain('app.yaml:7');
    expect(await box.refused(['set', '-f', 'secrets.yaml', 'password'], { input: 'x' })).toContain('--shared');
    await box.set('password', 'new', '--shared');
    await box.unset('other');
    expect(await box.decrypted()).toBe('password: new\n');
  });

  test('moves to a store under a values rule, with its types and without its comments', async () => {
    const box = await encrypted(
      'secrets.yaml',
      '# was hunter2\nport: 5432\ntls: true\npin: "0123"\nnone: ""\nlist:\n  # note\n  - "a: b"\nuser_unencrypted: me\n',
    );
    box.write('.secretref', `${PROJECT}values:\n  - {path: secrets.yaml, keys: [pin]}\n`);
    const before = load(await box.decrypted());
    expect((await box.ok(['move', '--in-place'])).stderr).toContain('comments are left out');
    expect(box.read('secrets.yaml')).not.toMatch(/ENC|hunter2|sops:\n/);
    expect(load(await box.hydrate('secrets.yaml'))).toEqual(before);
    expect((await box.ok(['move', '--in-place'])).stderr).toContain('nothing to move');
  });

  test('gives the value of an encrypted reference, as the helm plugin does, and so does not move', async () => {
    const box = await encrypted('secrets.yaml', 'url: pg://ref+file://user.txt+@db\n');
    box.write('user.txt', 'admin');
    expect((await box.ok(['get', '-f', 'secrets.yaml', 'url'])).stdout).toBe('pg://admin@db');
    expect(await box.refused(['move', '--in-place', 'secrets.yaml'])).toContain('has a reference in it');
  });

  test('takes no value while it has a reader whom .sops.yaml does not name', async () => {
    const box = await encrypted('secrets.yaml', 'password: old\n');
    await realSops(box, 'rotate', '--in-place', '--add-age', box.bob.recipient, 'secrets.yaml');
    expect(await box.refused(['set', '-f', 'secrets.yaml', 'password'], { input: 'x' })).toContain('keys sync');
  });

  test('as an env file takes no key that its generator has, and a deleted line is mended by unset', async () => {
    const box = await encrypted('app.env', 'A=1\nB=2\nC_unencrypted=3\n');
    box.write('kustomization.yaml', GENERATOR);
    box.write('other.env', 'OTHER=ref+file://none\n');
    const refused = (file, key) => box.refused(['set', '-f', file, key], { input: 'x' });
    for (const file of ['app.env', 'other.env'])
      expect(await refused(file, 'LITERAL')).toMatch(/literal.*-f kustomization.yaml/);
    expect(await refused('app.env', 'OTHER')).toContain('from other.env');

    box.write('app.env', `BY_HAND=4\n${box.read('app.env')}`);
    for (const key of ['BY_HAND', 'C_unencrypted']) await box.unset(key);
    expect(await box.decrypted()).toBe('A=1\nB=2\n');

    box.write(
      'app.env',
      box
        .read('app.env')
        .replace(/^A=.*\n/, '')
        .replaceAll('\n', '\r\n'),
    );
    expect((await box.ok(['get', '-f', 'app.env', 'B'])).stdout).toBe('2');
    expect(await refused('app.env', 'B')).toContain('`kubectl secretref unset -f app.env KEY`');
    await box.unset('A');
    await box.set('B', '3');
    expect(box.read('app.env')).not.toMatch(/[^\r]\n/);
    box.write('app.env', box.read('app.env').replaceAll('\r', ''));
    expect(await box.decrypted()).toBe('B=3\n');
  });

  test("key by key is one value to its generator's Secret, and is set by its own keys", async () => {
    const box = await encrypted('config.ini', 'top = 1\n\n[db]\n; note\npassword = old\n');
    box.write('kustomization.yaml', 'secretGenerator:\n  - name: app\n    files: [config.ini]\n');
    expect(await box.refused(['set', '-f', 'kustomization.yaml', 'config.ini'], { input: 'x' })).toContain(
      'key by key',
    );
    expect(await box.refused(['set', '-f', 'config.ini', 'loose'], { input: 'x' })).toContain('SECTION.KEY');
    await box.set('smtp.token', 'a;b');
    await box.unset('DEFAULT.top');
    expect(await box.decrypted()).toBe('[db]\n; note\npassword = old\n\n[smtp]\ntoken = `a;b`\n');
    expect((await box.ok(['get', '-f', 'kustomization.yaml', 'config.ini'])).stdout).toBe(await box.decrypted());
  });
});

test.skipIf(!SOPS || !KUSTOMIZE)(
  "move takes a generator's files to a store and back, and the build gets the same bytes",
  async () => {
    const encrypting = 'version: 1\ndestinations:\n  - encrypt: true\n';
    const box = await adoptedSandbox({
      '.secretref': encrypting,
      'kustomization.yaml':
        'secretGenerator:\n  - name: app\n    envs: [app.env]\n    files: [key=key.bin, text.pem]\n',
      'app.env': '# was hunter2\nQUOTED="a\\nb" #ü\nEMPTY=\nLATER={{ later }}\n',
      'key.bin': Buffer.from([0, 255, 10]),
      'text.pem': 'two\r\nlines\n',
    });
    const deployed = async () => {
      const { stdout } = succeeded(await box.exec(KUSTOMIZE, ['build']));
      return Object.values(secretsIn((await box.ok(['hydrate'], { input: stdout })).stdout));
    };
    const before = await deployed();
    expect(String(before[0].QUOTED)).toBe('"a\\nb" #ü');

    box.write('.secretref', PROJECT);
    await box.ok(['move', '--dry-run']);
    expect(await box.git('status', '--short')).toBe(' M .secretref\n');
    await box.ok(['move', '--in-place']);
    expect(box.read('app.env')).toMatch(/^QUOTED=ref\+\S+\nEMPTY=\nLATER=ref\+\S+\n$/);
    expect(await deployed()).toEqual(before);

    await box.ok(['set', '-f', 'app.env', 'LINES'], { input: 'two\nlines' });
    box.write('.secretref', encrypting);
    expect(await box.refused(['move', '--in-place'])).toMatch(/LINES.*one line/);
    await box.ok(['unset', '-f', 'app.env', 'LINES']);
    await box.ok(['move', '--in-place']);
    expect((await realSops(box, 'decrypt', 'app.env')).stdout).toBe('QUOTED="a\\nb" #ü\nEMPTY=\nLATER={{ later }}\n');
    expect([...(await realSops(box, 'decrypt', 'key.bin')).bytes]).toEqual([0, 255, 10]);
    expect(await deployed()).toEqual(before);
  },
);
