import { expect, test } from 'vitest';
import { adoptedSandbox, DB } from '../support/everyday.js';
import { stringSecretYaml } from '../support/manifests.js';
import { as } from '../support/sops.js';

const DOTENV = String.raw`# The application's settings
password=second-password
export API_KEY = 0123 # a comment
APP_KEY='$HOME # "kept" \n'
EMPTY=
JSON={"a": 1}
PEM="-----BEGIN-----
ab\ncd
"
PADDED=" a "
API_KEY=0123`;
const VARIABLES = {
  password: 'second-password',
  API_KEY: '0123',
  APP_KEY: '$HOME # "kept" \\n',
  EMPTY: '',
  JSON: '{"a": 1}',
  PEM: '-----BEGIN-----\nab\ncd\n',
  PADDED: ' a ',
};
const inProject = (rule, files) => ({ '.secretref': `version: 1\ndestinations:\n  - ${rule}\n`, ...files });
const GENERATOR = {
  'kustomization.yaml': 'secretGenerator:\n- name: api\n  envs: [api.env]\n',
  'api.env': 'TOKEN=first-token\n',
};
const setFrom = (file, ...flags) => ['set', '-f', file, '--from-dotenv', '-', ...flags];

test.each(['to: "sops://{file}.enc"', 'to: "vault://kv/{name}"', 'encrypt: true'])(
  'every variable arrives, or none: %s',
  async (rule) => {
    const box = await adoptedSandbox(inProject(rule, { 'db.yaml': DB, ...GENERATOR }), { withVault: true });
    expect(await box.refused(setFrom('db.yaml'), { input: 'NEW=1\npassword=other\nuser=\n' })).toContain(
      '--allow-empty',
    );
    const before = box.workTree();
    await box.ok(setFrom('db.yaml', '--dry-run'), { input: DOTENV });
    expect(box.workTree()).toEqual(before);

    await box.ok(setFrom('db.yaml'), { input: DOTENV });
    expect((await box.deployed('db.yaml')).db).toEqual({ user: 'admin-name', ...VARIABLES });
    if (rule.includes('vault'))
      expect(new Set(box.read('db.yaml').match(/version=\d+/g))).toEqual(new Set(['version=2']));
    const after = box.workTree();
    await box.ok(setFrom('db.yaml'), { input: Buffer.from(`\uFEFF${DOTENV.replaceAll('\n', '\r\n')}`, 'utf16le') });
    expect(box.workTree()).toEqual(after);

    await box.ok(setFrom('api.env'), { input: 'A="one two"\nTOKEN=second-token\nB=b\n' });
    const { stdout } = await box.ok(['exec', '-f', 'kustomization.yaml', '--', 'sh', '-c', 'echo "$A,$TOKEN,$B"']);
    expect(stdout).toBe('one two,second-token,b\n');
  },
  120_000,
);

test('each line that a library would drop or bend is named', async () => {
  const box = await adoptedSandbox();
  const lines = [
    'no equals',
    'A: b',
    'B=a#b',
    'C=$HOME',
    'D="$A"',
    'E="a\\tb"',
    'F="a" b',
    'G=`a`',
    'H=a\\b',
    "I='a\\\\b'",
  ];
  lines.push('ok=2', 'J=ref+echo://text', 'K="ENC[AES256_GCM,data:AA==,iv:AA==,tag:AA==,type:str]"', 'L="open');
  const stderr = await box.refused(setFrom('db.yaml'), { input: `ok=1\n${lines.join('\n')}\n` });
  expect(stderr.match(/(?<=<stdin>:)\d+/g).map(Number)).toEqual(lines.map((_, index) => index + 2));
  expect(await box.refused(setFrom('db.yaml'), { input: '# nothing\n' })).toContain('no variables');
  expect((await box.run(setFrom('db.yaml', 'password'))).status).toBe(2);
  expect((await box.run(['set', '-f', 'db.yaml'])).status).toBe(2);
});

test("sanitize's advice for an env file that nothing reads works", async () => {
  const box = await adoptedSandbox();
  box.write('app.env', 'TOKEN=abc123\n');
  const [, advice] = /`(set .*)`/.exec(await box.refused(['sanitize', '--in-place', '-f', 'app.env']));
  await box.ok(advice.replace('SECRET.yaml', 'app.yaml').replace('NAME', 'app').replace('FILE', 'app.env').split(' '));
  expect(await box.deployed('app.yaml')).toEqual({ app: { TOKEN: 'abc123' } });
});

test('set names the values that still contain the old one, of those that it may read', async () => {
  const password = 'first/password';
  const holding = (name, url) => stringSecretYaml(name, { url, other: 'unrelated' });
  const box = await adoptedSandbox({
    '.secretref': 'version: 1\ndestinations:\n  - {path: sealed.yaml, encrypt: true}\n  - to: "sops://{file}.enc"\n',
    'dev/db.yaml': stringSecretYaml('db', { password }),
    'dev/api.yaml': holding('api', `pg://u:${encodeURIComponent(password)}@db`),
    'dev/auth.yaml': holding('auth', Buffer.from(`u:${password}`).toString('base64')),
    'sealed.yaml': holding('sealed', `password=${password};`),
  });
  await box.ok(['keys', 'add', box.bob.recipient, 'dev']);
  await box.commit();
  const set = async (options) =>
    (await box.ok(['set', '-f', 'dev/db.yaml', 'password'], { ...options, input: `${password}-2` })).stderr;
  expect(await set()).toMatch(/still in: dev\/api.yaml:\d, dev\/auth.yaml:\d, sealed.yaml \(stringData.url\);/);
  expect(await set()).not.toContain('still in');
  await box.git('checkout', '--', '.');
  expect(await set(as(box.bob))).toMatch(/still in: dev\/api.yaml:\d, dev\/auth.yaml:\d;/);
}, 120_000);
