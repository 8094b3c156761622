import { existsSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { decryptFile } from '../../src/sops/index.js';
import { load, secretBytes, secretsIn, secretYaml, stream } from '../support/manifests.js';
import { sandbox, succeeded } from '../support/sandbox.js';
import {
  ageKey,
  bytesOf,
  hydrated,
  keyedSandbox,
  lostLines,
  metadataOf,
  PASSWORD,
  REFERENCE,
  realSops,
  SECRET,
  SOPS,
  sanitize,
  storeContextIn,
  textOf,
} from '../support/sops.js';
import { AWKWARD_VALUES } from '../support/store-contract.js';
import { tool } from '../support/tools.js';

const VALS = tool('vals');
const AWKWARD = secretYaml('app', AWKWARD_VALUES);

const SAMPLES = {
  'sample.yaml': `# head
a: 1 # inline
b:
  # inside
  numbers: [2.50, 1e21, 1234567.5, 0.00001, .inf, 0x1F, 017, 1_000, -9223372036854775808]
  others: [true, null, "", 2001-01-01, 2001-12-14T21:59:43.10-05:00, "2001-01-01", !!binary /w==, {}, []]
  last: x
  # foot
list:
  # first
  - x: "two\\nlines"
  - ["a: b", "🔑\\t\\x85 é", "'q", "1:30", "x\\r\\n", "no"]
base: &base {p: 1}
merged:
  <<: *base
clear_unencrypted: [0x10, 1.10, yes, True, 2001-1-1 1:2:3, "ENC[AES256_GCM,data:a,iv:a,tag:a,type:str]"]
---
# second
z: last
`,
  'sample.json': '{"b":1,"10":[1.0,2.5e30,1e-7,true,null,"<&>é🔑"],"2":{},"x_unencrypted":[9007199254740993,1.50]}',
  'sample.env': '# comment\nA=1\nB="x y"\nC=a\\nb=c\nD=\nE_unencrypted=z\n',
  'sample.ini':
    '; top\nr = 1\n[s]\n; c\nkey = v ; in\nlonger = """a\nb"""\nq = `a#b`\nz_unencrypted = " p "\n[t]\ne=\n',
  'sample.bin': Buffer.from([0, 255, 10, 128]),
};

async function encryptedBySops(name, content, ...flags) {
  const box = await keyedSandbox({ files: { [name]: content } });
  await realSops(box, 'encrypt', '--age', box.key.recipient, '--in-place', ...flags, name);
  return box;
}

describe.skipIf(!SOPS)('files that sops wrote', () => {
  test.each(Object.keys(SAMPLES))('%s comes out as sops prints it', async (name) => {
    const box = await encryptedBySops(name, SAMPLES[name]);
    const printed = (await realSops(box, 'decrypt', name)).bytes.toString('latin1');
    // sops 3.13.1 keeps a comment on its line when it encrypts, and moves it up when it decrypts.
    const inline = /^a: .* #/m.test(box.read(name));
    const theirs = inline ? printed.replace('# inline\na: 1\n', 'a: 1 # inline\n') : printed;
    expect((await bytesOf(box, `ref+sops://${name}`)).toString('latin1')).toBe(theirs);
    // The format is told from the content, so a name that says nothing does as well.
    const unnamed = await decryptFile('file', box.bytes(name), storeContextIn(box));
    expect(Buffer.from(unnamed).toString('latin1')).toBe(theirs);
  });

  test.each([
    ['sample.yaml', '#/merged/p', '1'],
    ['sample.yaml', '#/list/0/x', 'two\nlines'],
    ['sample.json', '#/10/5', '<&>é🔑'],
    ['sample.env', '#/C', 'a\nb=c'],
    ['sample.ini', '#/s/q', 'a#b'],
  ])('%s%s', async (name, fragment, value) => {
    expect(await textOf(await encryptedBySops(name, SAMPLES[name]), `ref+sops://${name}${fragment}`)).toBe(value);
  });

  test('a change to a later document is refused', async () => {
    const box = await encryptedBySops('two.yaml', 'a: b\n---\nc_unencrypted: d\n');
    box.write('two.yaml', box.read('two.yaml').replace('c_unencrypted: d', 'c_unencrypted: e'));
    expect((await box.run(['get', 'ref+sops://two.yaml#/a'])).stderr).toMatch(/MAC does not match/);
  });

  test.each([
    ['encrypted_regex: ^data$'],
    ['unencrypted_regex: ^note$\n    mac_only_encrypted: true'],
    ['encrypted_comment_regex: hide'],
    ['unencrypted_comment_regex: show'],
  ])('merging into a file with %s encrypts every value', async (rule) => {
    const plain = `# hide\ndata: [1, x]\n# show\nnote: readable\nprod:\n  db:\n    password: ${PASSWORD}\n---\nlater: readable\n`;
    const box = await keyedSandbox({ files: { 's.yaml': plain } });
    box.write('.sops.yaml', `creation_rules:\n  - age: ${box.key.recipient}\n    ${rule}\n`);
    await realSops(box, 'encrypt', '--in-place', 's.yaml');
    expect(box.read('s.yaml')).toContain('readable');

    const { stderr } = await sanitize(box, SECRET, ['--to', 'sops://s.yaml']);
    expect(stderr).toMatch(/held values in clear/);
    expect(box.read('s.yaml')).not.toMatch(new RegExp(`readable|${PASSWORD}`));
    const { stdout } = await realSops(box, 'decrypt', 's.yaml');
    expect(load(stdout)).toEqual(load(plain));
    expect(stdout).toMatch(/# hide\n[\s\S]*# show\n/);
  });

  test('merging keeps the lines and comments of the file', async () => {
    const box = await encryptedBySops('s.yaml', SAMPLES['sample.yaml'].replace(/clear_.*\n/, ''));
    const plain = (await realSops(box, 'decrypt', 's.yaml')).stdout;
    await sanitize(box, SECRET, ['--to', 'sops://s.yaml']);
    const after = (await realSops(box, 'decrypt', 's.yaml')).stdout;
    expect(after.replace(`prod:\n    db:\n        password: ${PASSWORD}\n`, '')).toBe(plain);
    // The data key that sops made is replaced once, and `sops set` keeps the new one.
    await realSops(box, 'set', 's.yaml', '["by"]', '"sops"');
    const before = box.read('s.yaml');
    await sanitize(box, secretYaml('later', { a: 'b' }), ['--to', 'sops://s.yaml']);
    // The comment in the list stops being an item.
    expect(new Set(lostLines(before, box.read('s.yaml')))).toEqual(new Set(['- ENC[AES256_GCM,data', 'mac']));
  });

  test('key groups work in both directions', async () => {
    const keys = await Promise.all([ageKey(), ageKey(), ageKey()]);
    const groups = keys.map(({ recipient }) => `{age: [${recipient}]}`);
    const box = sandbox({
      files: {
        '.sops.yaml': `creation_rules: [{shamir_threshold: 2, key_groups: [${groups}]}]`,
        'a.yaml': 'a: b',
        'a.env': 'a=b',
      },
      env: { SOPS_AGE_KEY: `${keys[0].identity}\n${keys[2].identity}` },
    });
    for (const name of ['a.yaml', 'a.env']) {
      await realSops(box, 'encrypt', '--in-place', name);
      expect(await textOf(box, `ref+sops://${name}#/a`)).toBe('b');
    }
    for (const name of ['a.yaml', 'new.yaml']) {
      await sanitize(box, SECRET, ['--to', `sops://${name}`]);
      expect(metadataOf(box, name).key_groups).toHaveLength(3);
      expect((await realSops(box, 'decrypt', name)).stdout).toContain(PASSWORD);
    }
  });

  test('hydrate decrypts a Secret, with its comments and lists', async () => {
    const plain = `${AWKWARD}stringData:\n  # note\n  text: "1.10"\n`.replace(
      /^data:/m,
      '  finalizers:\n    # why\n    - a\ndata:',
    );
    const box = await encryptedBySops('s.yaml', plain, '--encrypted-regex', '^(data|stringData|finalizers)$');
    const { stdout } = await box.ok(['hydrate', '-f', 's.yaml']);
    expect(secretsIn(stdout)).toEqual(secretsIn(plain));
    expect(load(stdout)[0].metadata.finalizers).toEqual(['a']);
    expect(load(stdout)[0].sops).toBeUndefined();
  });

  test('a plugin that a file names is not run', async () => {
    const box = await encryptedBySops('s.yaml', 'a: b\n');
    box.link('sops', SOPS);
    box.write(`${box.bin}/age-plugin-named`, `#!/bin/sh\ntouch ${box.path('ran')}\n`, 0o755);
    box.write('s.yaml', box.read('s.yaml').replace(box.key.recipient, 'age1named1qypqxpq9qcrsszg2pvxq6rs0zqg3yyc5'));
    // An identity of another plugin is what makes us turn to sops.
    const result = await box.run(['get', 'ref+sops://s.yaml#/a'], { env: { SOPS_AGE_KEY: 'AGE-PLUGIN-MINE-1QQ' } });
    expect(result.stderr).toMatch(/sops could not use it/);
    expect(existsSync(box.path('ran'))).toBe(false);
  });
});

describe.skipIf(!SOPS)('files that we wrote', () => {
  test('sops reads every key as a string', async () => {
    const pieces = ['', ...'018-._exob', 'inf', 'null', 'y', '2001-1-1'];
    const all = pieces.flatMap((a) => pieces.flatMap((b) => pieces.map((c) => a + b + c)));
    const values = Object.fromEntries(all.filter((key) => !/^(?:\.?$|\.\.)/.test(key)).map((key) => [key, key]));
    const box = await keyedSandbox();
    await sanitize(box, secretYaml('db', values));
    const { stdout } = await realSops(box, 'decrypt', '--input-type=yaml', '--output-type=json', 'secrets.enc');
    expect(JSON.parse(stdout).prod.db).toEqual(values);
  });

  test.each(['yaml', 'json'])('sops decrypts and edits a %s store, and we go on with it', async (format) => {
    const box = await keyedSandbox();
    const [name, types] =
      format === 'yaml' ? ['secrets.enc', ['--input-type=yaml', '--output-type=yaml']] : ['s.json', []];
    const to = ['--to', `sops://${name}`];
    const { stdout } = await sanitize(box, stream([AWKWARD, secretYaml('db', { a_unencrypted: 'x' })]), to);
    const stored = { ...AWKWARD_VALUES, binary: AWKWARD_VALUES.binary.toString('base64'), empty: undefined };
    expect(load((await realSops(box, 'decrypt', ...types, name)).stdout)[0].prod).toEqual({
      app: stored,
      db: { a_unencrypted: 'x' },
    });

    const before = box.read(name);
    await realSops(box, 'set', ...types, name, '["prod"]["db"]["a_unencrypted"]', '"edited"');
    expect(box.read(name)).not.toContain('edited');
    expect(lostLines(before, box.read(name)).filter((key) => key !== 'version')).toEqual(['a_unencrypted', 'mac']);
    await sanitize(box, secretYaml('more', { a: 'b' }), to);
    expect(await hydrated(box, stdout)).toEqual({
      ...secretsIn(AWKWARD),
      db: { a_unencrypted: Buffer.from('edited') },
    });
  });

  test('text that sops would print as null survives `sops edit`, and a null that it left is refused', async () => {
    const box = await keyedSandbox();
    const input = secretYaml('db', { tabbed: '\tone\n', other: 'before' });
    const { stdout } = await sanitize(box, input);
    const types = ['--input-type=yaml', '--output-type=yaml', 'secrets.enc'];
    box.env.EDITOR = 'sed -i s/before/after/';
    await realSops(box, 'edit', ...types);
    expect(await hydrated(box, stdout)).toEqual(secretsIn(secretYaml('db', { tabbed: '\tone\n', other: 'after' })));
    expect((await sanitize(box, secretYaml('db', { tabbed: '\tone\n' }))).stderr).toContain('unchanged: tabbed');

    await realSops(box, 'set', ...types, '["prod"]["db"]["tabbed"]', 'null');
    for (const reference of ['secrets.enc?encode=base64#/prod/db/tabbed', 'secrets.enc#/prod/db/*']) {
      expect((await box.run(['get', `ref+sops://${reference}`])).stderr).toMatch(/holds null here/);
    }
  });

  test.each([
    ['s.yaml', `${AWKWARD}stringData:\n  # note\n  text: |\n    a\n  pin: "0123"\nimmutable: true\n`],
    ['s.yaml', SECRET.replace(/^data:/m, '  creationTimestamp: 2024-01-02T03:04:05Z\n  generation: 0x10\ndata:')],
    ['s.json', JSON.stringify(load(AWKWARD)[0], null, 2)],
  ])('sops decrypts %s after --encrypt, MAC included', async (name, plain) => {
    const box = await keyedSandbox({ files: { [name]: plain } });
    await box.ok(['sanitize', '--encrypt', '-f', name, '--in-place']);
    const [decrypted] = load((await realSops(box, 'decrypt', name)).stdout);
    expect(secretBytes(decrypted)).toEqual(secretBytes(load(plain)[0]));
    expect(decrypted.metadata).toEqual(load(plain)[0].metadata);
  });
});

describe.skipIf(!VALS)('vals', () => {
  test.each(['secrets.enc', '{namespace}/{name}.json'])('reads our references into %s', async (path) => {
    const box = await keyedSandbox();
    const input = stream([AWKWARD, secretYaml('db', { sops: PASSWORD }, 'sops')]);
    box.write('in.yaml', (await sanitize(box, input, ['--to', `sops://${path}`])).stdout);
    expect(secretsIn(succeeded(await box.exec(VALS, ['eval', '-f', 'in.yaml'])).stdout)).toEqual(secretsIn(input));
  });

  test.skipIf(!SOPS)('reads a store that had a comment in a list', async () => {
    const box = await encryptedBySops(
      'secrets.enc',
      'list:\n  # why\n  - a\n',
      '--input-type=yaml',
      '--output-type=yaml',
    );
    await sanitize(box);
    expect(succeeded(await box.exec(VALS, ['get', REFERENCE])).stdout.trim()).toBe(PASSWORD);
  });
});

test.skipIf(!SOPS)('a dotenv file is read with mixed line ends', async () => {
  const box = await keyedSandbox({ files: { 'app.env': 'A=first\nB=second\n' } });
  const { stdout } = await realSops(box, 'encrypt', '--age', box.key.recipient, 'app.env');
  for (const converted of [/^A=.*/m, /^sops_mac=.*/m]) {
    box.write('app.env', stdout.replace(converted, '$&\r'));
    expect(await textOf(box, 'ref+sops://app.env')).toBe('A=first\nB=second\n');
  }
});
