import { describe, expect, test } from 'vitest';
import { load, secretsIn, secretYaml, stream, stringSecretYaml } from '../support/manifests.js';
import { succeeded } from '../support/sandbox.js';
import { ageKey, as, hydrated, keyedSandbox, PASSWORD, realSops, SECRET, SOPS, sanitize } from '../support/sops.js';
import { tool } from '../support/tools.js';

const KUSTOMIZE = tool('kustomize');

/** A sandbox in which sops has encrypted the named files in place. */
async function withEncrypted(files, names, ...flags) {
  const box = await keyedSandbox({ files });
  for (const name of names) await realSops(box, 'encrypt', '--age', box.key.recipient, '--in-place', ...flags, name);
  return box;
}

const build = async (box, folder = '.') => succeeded(await box.exec(KUSTOMIZE, ['build', folder])).stdout;
const ONLY_DATA = '--encrypted-regex=^(data|stringData)$';

describe.skipIf(!SOPS)('an encrypted file under hydrate -f', () => {
  const VALUES = 'db:\n  password: "a: b"\n  port: 5432\n  tls: true\n  hosts: [a, b]\n';

  test.each(['values.yaml', 'values.yaml.dec'])('%s gives its values, with their types', async (name) => {
    const box = await withEncrypted({ [name]: VALUES }, [name]);
    expect(load((await box.ok(['hydrate', '-f', name])).stdout)).toEqual(load(VALUES));
  });

  test('values from which a line was removed are refused', async () => {
    const box = await withEncrypted({ 'values.yaml': VALUES }, ['values.yaml']);
    box.write('values.yaml', box.read('values.yaml').replace(/^ +tls: .*\n/m, ''));
    expect(await box.run(['hydrate', '-f', 'values.yaml'])).toMatchObject({
      status: 1,
      stdout: '',
      stderr: expect.stringContaining('MAC does not match'),
    });
  });

  test('an empty document after an encrypted one is dropped', async () => {
    const box = await withEncrypted({ 'in/db.yaml': `${SECRET}---\n` }, ['in/db.yaml'], ONLY_DATA);
    expect(load(box.read('in/db.yaml'))).toHaveLength(2);
    await box.ok(['hydrate', '-f', 'in', '--output-dir', 'out']);
    for (const output of [(await box.ok(['hydrate', '-f', 'in/db.yaml'])).stdout, box.read('out/db.yaml')]) {
      expect(load(output)).toEqual(load(SECRET));
    }
  });

  test('a SopsSecret stays encrypted, for its operator', async () => {
    const resource = `apiVersion: isindir.github.com/v1alpha3\nkind: SopsSecret\nmetadata:\n  name: db\nspec:\n  secretTemplates:\n    - stringData: {password: ${PASSWORD}}\n`;
    const box = await withEncrypted({ 'db.yaml': resource }, ['db.yaml'], '--encrypted-suffix=Templates');
    expect((await box.ok(['hydrate', '-f', 'db.yaml'], as())).stdout).toBe(box.read('db.yaml'));
    await box.ok(['check', '--no-refs', '-f', 'db.yaml']);
  });
});

describe.skipIf(!SOPS || !KUSTOMIZE)('what kustomize makes of encrypted files, on a pipe', () => {
  const FILES = {
    'app.env': `# why\nPASSWORD=${PASSWORD}\nQUOTED="a b"\nLINES=a\\nb\nEMPTY=\nHOST_unencrypted=db\nDOS=x\r\n`,
    'config.yaml': 'token: abc\nport: 1\n',
    'config.ini': '[db]\npassword = abc\n',
    'key.bin': Buffer.from([0, 255, 10, 128]),
  };
  const generator = (files) => ({ name: 'app', envs: ['app.env'], files, literals: ['sops_note=kept'] });
  const KUSTOMIZATION = JSON.stringify({
    generatorOptions: { disableNameSuffixHash: true },
    secretGenerator: [generator(['config.yaml', 'renamed=config.ini', 'key.bin'])],
    configMapGenerator: [generator(['config.yaml'])],
  });

  test('generated values are those of the decrypted files, in a stream and in a ResourceList', async () => {
    const box = await withEncrypted({ ...FILES, 'kustomization.yaml': KUSTOMIZATION }, Object.keys(FILES));
    const input = await build(box);
    for (const name of Object.keys(FILES)) await realSops(box, 'decrypt', '--in-place', name);
    const withoutLineBreaks = (text) =>
      JSON.stringify(
        load(text)
          .flatMap((each) => each.items ?? each)
          .map(unfold),
      );
    const unfold = (resource) => (resource.kind === 'Secret' ? secretsIn(JSON.stringify(resource)) : resource);
    const expected = withoutLineBreaks(await build(box));

    const list = JSON.stringify({ apiVersion: 'config.kubernetes.io/v1', kind: 'ResourceList', items: load(input) });
    for (const text of [input, list]) {
      const { stdout } = await box.ok(['hydrate'], { input: text });
      expect(JSON.parse(withoutLineBreaks(stdout))).toEqual(JSON.parse(expected));
    }
    expect((await box.run(['check', '--no-refs'], { input })).stderr.match(/ciphertext is left/g)).toHaveLength(2);
    const standIns = await box.ok(['hydrate', '--placeholders'], { input, ...as() });
    await box.ok(['check', '--no-refs'], { input: standIns.stdout });
    expect(standIns.stdout).not.toContain('sops_mac');
  });

  test('two merged env files are refused with the cause', async () => {
    const files = {
      'base/app.env': 'A=1\n',
      'base/kustomization.yaml': 'secretGenerator: [{name: app, envs: [app.env]}]\n',
      'prod/app.env': 'B=2\n',
      'prod/kustomization.yaml':
        'resources: [../base]\nsecretGenerator: [{name: app, envs: [app.env], behavior: merge}]\n',
    };
    const box = await withEncrypted(files, ['base/app.env', 'prod/app.env']);
    const result = await box.run(['hydrate'], { input: await build(box, 'prod') });
    expect(result).toMatchObject({ status: 1, stdout: '', stderr: expect.stringMatching(/data\.A.*hydrate -k/) });
  });

  const PATCHED = {
    'base.yaml': secretYaml('db', { user: 'admin', password: 'base' }),
    'patch.yaml': secretYaml('db', { password: PASSWORD }),
    'kustomization.yaml': 'resources: [base.yaml]\npatches: [{path: patch.yaml}]\n',
  };

  test("a patch that has replaced the base's data key is refused with the cause", async () => {
    const box = await withEncrypted(PATCHED, ['base.yaml', 'patch.yaml'], ONLY_DATA);
    const { status, stderr } = await box.run(['hydrate'], { input: await build(box) });
    expect(status).toBe(1);
    expect(stderr).toMatch(/data\.user.*merged two encrypted files.*hydrate -k/);
    expect(stderr).not.toContain('version control');
  });

  test('a base and a patch are decrypted where both data keys have survived', async () => {
    const box = await withEncrypted(PATCHED, ['base.yaml', 'patch.yaml'], ONLY_DATA);
    // Lists of different kinds of keys are merged like this. Two age entries need no second service.
    const [merged] = load(await build(box));
    merged.sops.age.push(...load(box.read('base.yaml'))[0].sops.age);
    expect(await hydrated(box, JSON.stringify(merged))).toEqual(
      secretsIn(secretYaml('db', { user: 'admin', password: PASSWORD })),
    );
  });
});

describe.skipIf(!SOPS)('--encrypt on a file of several Secrets', () => {
  const EMPTY = 'apiVersion: v1\nkind: Secret\nmetadata:\n  name: filled-later\n';
  const PLAIN = `# head\n---\n${stream([EMPTY, SECRET, stringSecretYaml('api', { token: 'before' })])}---\n`;
  const encrypt = (box, options = {}) => box.ok(['sanitize', '--encrypt', '-f', 's.yaml', '--in-place'], options);
  const decrypted = async (box, name = 's.yaml') => secretsIn((await realSops(box, 'decrypt', name)).stdout);

  test('sops decrypts it, edits it and updates its keys', async () => {
    const [box, teammate] = [await keyedSandbox({ files: { 's.yaml': PLAIN } }), await ageKey()];
    await encrypt(box);
    expect(box.read('s.yaml').match(/^ {2}mac: ENC\[/gm)).toHaveLength(3);
    expect(await decrypted(box)).toEqual(secretsIn(PLAIN));

    box.env.EDITOR = 'sed -i s/before/after/';
    await realSops(box, 'edit', 's.yaml');
    box.write('.sops.yaml', `creation_rules: [{age: ${teammate.recipient}}]\n`);
    await realSops(box, 'updatekeys', '--yes', 's.yaml');
    expect(await hydrated(box, box.read('s.yaml'), as(teammate))).toEqual(secretsIn(PLAIN.replace('before', 'after')));
  });

  test('a key that was added by hand is encrypted as check advises, and sops opens the file again', async () => {
    const box = await keyedSandbox({ files: { 's.yaml': PLAIN } });
    await encrypt(box);
    const addKey = (text: string): string => text.replace('\nstringData:\n', '$&  added: by-hand\n');
    box.write('s.yaml', addKey(box.read('s.yaml')));
    expect((await box.run(['check', '-f', 's.yaml'])).stderr).toMatch(/stringData\.added.*sanitize --encrypt/);
    await encrypt(box);
    expect(box.read('s.yaml')).not.toContain('by-hand');
    expect(await decrypted(box)).toEqual(secretsIn(addKey(PLAIN)));
  });

  test('a Secret that is appended joins the others, or has its own key if they cannot be opened', async () => {
    const box = await keyedSandbox({ files: { 's.yaml': SECRET } });
    box.write('.sops.yaml', `creation_rules: [{age: ${box.key.recipient}}]\n`);
    const append = (name) => box.write('s.yaml', stream([box.read('s.yaml'), secretYaml(name, { key: name })]));
    await encrypt(box);
    append('second');
    await encrypt(box);
    expect(Object.keys(await decrypted(box))).toEqual(['db', 'second']);
    append('third');
    await box.ok(['sanitize', '--encrypt', '--write-only', '-f', 's.yaml', '--in-place'], as());
    expect(Object.keys(await hydrated(box, box.read('s.yaml')))).toEqual(['db', 'second', 'third']);
  });

  test('sops decrypts each file that a stream is split into, and the stream if it is not', async () => {
    const box = await keyedSandbox();
    const secrets = stream([SECRET, stringSecretYaml('api', { token: 'abc' })]);
    await sanitize(box, secrets, ['--encrypt', '--output-dir', 'out']);
    const names = Object.keys(box.tree('out'));
    expect(Object.assign({}, ...(await Promise.all(names.map((name) => decrypted(box, `out/${name}`)))))).toEqual(
      secretsIn(secrets),
    );
    box.write('s.yaml', (await sanitize(box, secrets, ['--encrypt'])).stdout);
    expect(await decrypted(box)).toEqual(secretsIn(secrets));
  });
});
