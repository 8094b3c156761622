import { rmSync, symlinkSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { describe, expect, onTestFinished, test } from 'vitest';
import { adoptedSandbox, configMapYaml, DB, PROJECT } from '../support/everyday.js';
import { secretYaml, stringSecretYaml } from '../support/manifests.js';
import { everySite } from '../support/review.js';
import { issueCertificate } from '../support/self-signed.js';
import { sendJson, serve } from '../support/servers.js';
import { as } from '../support/sops.js';
import { expireLocks, killAtRename, teamSandbox } from '../support/sops-team.js';

async function audit(box, args = [], options = {}) {
  const { status, stdout } = await box.run(['audit', ...args, '-o', 'json'], options);
  const { values, findings } = JSON.parse(stdout);
  const problems = values.flatMap(({ file, key, problems }) => problems.map((code) => `${code} ${file} ${key}`));
  return { status, values, findings, problems, said: findings.map(({ message }) => message).join('\n') };
}
const set = (box, file, key, input) => box.ok(['set', '-f', file, key], { input });
const head = async (box) => (await box.git('rev-parse', 'HEAD')).trim();
/** Runs each command that was printed, with a new value. */
const rotate = (box, commands) =>
  box.exec('sh', [
    '-ec',
    commands
      .map((command) => `${command.replace('kubectl secretref', 'kubectl-secretref')} --generate 24 --overwrite`)
      .join('\n'),
  ]);

describe('audit', () => {
  test('lists every kind of site that was plain or is open to a leaver, until its command has run', async () => {
    const { box, sites } = await everySite();
    const plain = await audit(box);
    expect(plain.problems.sort()).toEqual(sites.map(([file, key]) => `once-plain ${file} ${key}`).sort());
    const first = (await box.git('rev-parse', 'HEAD~1')).trim();
    expect(plain.values.map(({ lastChange }) => lastChange)).toEqual(
      sites.map(() => ({ commit: first, author: 'test', date: expect.any(String), certainty: 'exact' })),
    );
    for (const format of ['text', 'json', 'sarif']) {
      const { stdout, stderr } = await box.run(['audit', '-v', '-o', format]);
      for (const [, , value] of sites.filter(([, key]) => key !== 'PIN')) expect(stdout + stderr).not.toContain(value);
    }
    expect(
      await rotate(
        box,
        plain.values.map((value) => value.rotate),
      ),
    ).toMatchObject({ status: 0 });
    expect(await audit(box)).toMatchObject({ status: 0, problems: [] });

    await box.ok(['keys', 'add', box.bob.recipient, '--name', 'bob']);
    await box.commit();
    const commands = (await box.ok(['keys', 'remove', 'bob'])).stdout.trim().split('\n');
    const piped = await box.run(['set', 'ref+sops://new.enc#/a', '--create'], { input: commands.join('\n') });
    expect(piped).toMatchObject({ status: 1, stderr: expect.stringContaining('one by one') });
    await box.commit();
    const open = await audit(box);
    expect(open.problems.sort()).toEqual(sites.map(([file, key]) => `former-reader ${file} ${key}`).sort());
    expect(open.said).toContain(`bob (${box.bob.recipient}) can still open it`);
    expect(commands.toSorted()).toEqual(open.values.map((value) => value.rotate).sort());
    expect(await rotate(box, commands)).toMatchObject({ status: 0 });
    expect(await audit(box)).toMatchObject({ status: 0, problems: [] });
  });

  test('keeps the last change through new data keys, renames, moves and a merge', async () => {
    const box = await adoptedSandbox({ 'dev/db.yaml': DB }, { withVault: true });
    const first = await head(box);
    await box.git('switch', '-qc', 'topic');
    await set(box, 'dev/db.yaml', 'password', 'second-password');
    await box.git(
      'commit',
      '-qam',
      'rotate',
      '--author',
      'Someone Else <else@example.com>',
      '--date',
      '2020-02-03T04:05:06Z',
    );
    const rotated = await head(box);
    await box.git('switch', '-q', 'main');
    await box.commit();
    await box.git('merge', '-q', '--no-ff', '--no-edit', 'topic');
    for (const step of [
      () => box.ok(['keys', 'add', box.bob.recipient]),
      () => box.git('mv', 'dev', 'prod'),
      () => box.ok(['move', '--relink', '--in-place']),
      () => box.edit('prod/db.yaml', '"password":', '"renamed":'),
      () => box.ok(['move', '--in-place', '--to', 'vault://kv/db']),
      () => box.ok(['prune', '--yes']),
    ]) {
      await step();
      await box.commit();
    }
    await set(box, 'prod/db.yaml', 'token', 'a-new-token');
    const { status, values } = await audit(box);
    expect(status).toBe(0);
    expect(Object.fromEntries(values.map(({ key, lastChange }) => [key, lastChange]))).toEqual({
      user: expect.objectContaining({ commit: first, certainty: 'exact' }),
      renamed: {
        commit: rotated,
        author: 'Someone Else',
        date: expect.stringMatching(/^2020-02-03T04:05:06/),
        certainty: 'exact',
      },
      token: { certainty: 'exact' },
    });
  });

  test('finds a secret wherever and however history spells it, and no word that stands there by chance', async () => {
    const secrets = {
      inNotes: 'Zq8/rT2mVb7kLp4Xw9Yh',
      password: 'p@ss word/17',
      'db.password': 'Message5Secret',
      api_token: 'Branch9Secret',
    };
    const [key, oldKey] = [issueCertificate().key, issueCertificate().key];
    const harmless = {
      user: 'administrator',
      enabled: 'true',
      host: 'db.prod.example.com',
      client_id: 'aB3dE5fG7hI9jK1lM3nO',
      open_password: 'Public4Value',
    };
    const values = {
      ...secrets,
      ...harmless,
      'tls.key': key,
      'other.key': issueCertificate().key,
      url: 'postgres://app:Inner7Secret@new-host/app',
    };
    const box = await adoptedSandbox({ 'db.yaml': stringSecretYaml('db', values) });
    box.write('.secretref', `${PROJECT}public:\n  - path: db.yaml\n    keys: [open_password]\n`);
    box.write(
      'notes.txt',
      Buffer.from(`\ufeffwe use ${Buffer.from(secrets.inNotes).toString('base64')}\r\n`, 'utf16le'),
    );
    box.write('run.sh', `psql postgres://app:${encodeURIComponent(secrets.password)}@db\nexport PW=Inner7Secret\n`);
    box.write('keys.yaml', `one: |\n${key.replace(/^/gm, '  ')}\ntwo: ${JSON.stringify(oldKey)}\n`);
    box.write('words.yaml', stringSecretYaml('other', { ...harmless, open_password: 'Public4Value' }));
    await box.commit(`set it to ${secrets['db.password']}`);
    await box.git('rm', '-q', 'notes.txt', 'run.sh', 'keys.yaml', 'words.yaml');
    await box.commit();
    await box.git('switch', '-qc', 'side');
    box.write('old.yaml', secretYaml('old', { other: secrets.api_token }));
    await box.commit();
    await box.git('switch', '-q', 'main');

    const { problems, said } = await audit(box);
    expect(problems).toEqual([...Object.keys(secrets), 'tls.key', 'url'].map((name) => `once-plain db.yaml ${name}`));
    expect(said).toContain('it stands in clear in the message of');
  });

  test('finds a value inside longer base64 and under other escapes, but not its neighbour there', async () => {
    const base64 = (text) => Buffer.from(text).toString('base64');
    const docker = (password) => JSON.stringify({ auths: { r: { auth: base64(`bot:${password}`) } } });
    const spellings = {
      Echoed7Pass: base64('Echoed7Pass\n'),
      Shift1Pass: `Basic ${base64('abc:Shift1Pass')}`,
      Shift2Pass: `Basic ${base64('user:Shift2Pass')}`,
      Nine9byte: base64('admin:Nine9byte\n'),
      Docker5Pass: secretYaml('pull', { '.dockerconfigjson': docker('Docker5Pass') }),
      'go&json<1': '"go\\u0026json\\u003c1"',
      'php/json2': '"php\\/json2"',
      'xml&"text3': '<a b="xml&amp;&quot;text3"/>',
      make$file4: 'make$$file4',
      'shell word!5': 'login shell\\ word\\!5',
      "it's6quoted": "login 'it'\\''s6quoted'",
      'form data/7': 'p=form+data%2F7',
    };
    // An old password differs from each of these in one character at an end, or goes on.
    const rotated = { 'Rotated-pass-2': 'Rotated-pass-3', 'Bfirst-pass-1': 'Cfirst-pass-1', Prefix4pw: 'Prefix4pw77' };
    const live = [...Object.keys(spellings), ...Object.keys(rotated)];
    const box = await adoptedSandbox({
      'db.yaml': stringSecretYaml('db', Object.fromEntries(live.map((value, index) => [`password${index}`, value]))),
    });
    for (const [index, text] of Object.values(spellings).entries()) box.write(`old/${index}.yaml`, text);
    const olds = Object.values(rotated).flatMap((old) => ['', ':', 'a:'].map((before) => base64(before + old)));
    box.write('old/rotated.txt', olds.join('\n'));
    await box.commit();
    await box.git('rm', '-rq', 'old');
    await box.commit();
    const { problems } = await audit(box);
    expect(problems).toEqual(Object.keys(spellings).map((_, index) => `once-plain db.yaml password${index}`));
  });

  test("reads the commits that `git replace` hides, and a pull request's", async () => {
    const box = await adoptedSandbox({
      'db.yaml': stringSecretYaml('db', { token: 'Hid3Token', key: 'Pull4Request9x' }),
    });
    box.write('notes.txt', 'Hid3Token');
    await box.commit();
    await box.git('rm', '-q', 'notes.txt');
    await box.commit();
    await box.git('replace', '--graft', 'HEAD', 'HEAD~2');
    await box.git('switch', '-q', '--detach');
    box.write('notes.txt', 'Pull4Request9x');
    await box.commit();
    await box.git('update-ref', 'refs/pull/1/head', 'HEAD');
    await box.git('switch', '-q', 'main');
    expect((await audit(box)).problems).toEqual(['once-plain db.yaml token', 'once-plain db.yaml key']);
  });

  test('finds the password of a value that has it encoded', async () => {
    const base64 = (text) => Buffer.from(text).toString('base64');
    const values = {
      url: 'postgres://app:a%40b%2FCd3fGh9@db/app',
      '.dockerconfigjson': JSON.stringify({ auths: { r: { auth: base64('bot:Docker5Pass') } } }),
      authorization: `Basic ${base64('bot:Header6Pass')}`,
      header: `Basic ${base64('bot:Header7Pass')}`,
      auth: base64('administrator:Unseen8Pass'),
    };
    const box = await adoptedSandbox({ 'db.yaml': stringSecretYaml('db', values) });
    box.write('notes.txt', 'a@b/Cd3fGh9 Docker5Pass Header6Pass Header7Pass administrator');
    await box.commit();
    const keys = ['url', '.dockerconfigjson', 'authorization', 'header'];
    expect((await audit(box)).problems).toEqual(keys.map((key) => `once-plain db.yaml ${key}`));
  });

  test('finds every value of a store that was committed decrypted', async () => {
    const box = await adoptedSandbox({ 'db.yaml': stringSecretYaml('db', { code: '48151623', door: '2342' }) });
    const store = box.read('db.enc');
    box.write('db.enc', 'prod:\n  db:\n    code: "48151623"\n    door: "23421"\n');
    await box.commit();
    box.write('db.enc', store);
    await box.commit();
    expect((await audit(box)).problems).toEqual(['once-plain db.yaml code']);
  });

  test('finds weak values in an old env file, and values in a tag, a note or a file with other line ends', async () => {
    const values = {
      DB_PASSWORD: 'changeme',
      other: 'Hs88aaQz1x',
      token: 'Note3Token',
      tenant: '3f2b8c1e-9d4a-4b7e-8c2f-1a5d6e7f8091',
    };
    const box = await adoptedSandbox({
      'db.yaml': stringSecretYaml('db', values),
      'kustomization.yaml': 'secretGenerator:\n- name: files\n  files: [lines.txt]\n',
      'lines.txt': 'one\r\ntwo\r\n',
    });
    const reference = box.read('lines.txt');
    await box.git('switch', '-qc', 'old');
    box.write('lines.txt', 'one\ntwo\n');
    box.write('.env', `export DB_PASSWORD="changeme"\r\nTENANT=${values.tenant}\r\n`);
    await box.commit();
    await box.git('switch', '-q', 'main');
    await box.git('tag', '-am', `use ${values.other}`, 'v1');
    await box.git('notes', 'add', '-m', `use ${values.token}`);
    expect(box.read('lines.txt')).toBe(reference);
    const { problems, said } = await audit(box);
    expect(problems).toEqual(
      [...['DB_PASSWORD', 'other', 'token'].map((key) => `db.yaml ${key}`), 'lines.txt lines.txt'].map(
        (place) => `once-plain ${place}`,
      ),
    );
    expect(said).toContain('the message of the tag v1');
  });

  test('finds a value in a packaged chart, and follows a values file that is renamed as it is sanitized', async () => {
    const box = await adoptedSandbox({ 'db.yaml': stringSecretYaml('db', { token: 'Packed4Token' }) });
    box.write('charts/app.tgz', gzipSync('app/values.yaml\0\0token: Packed4Token\n'));
    box.write('old-values.yaml', 'db:\n  password: Values6Password\n');
    await box.commit();
    const first = await head(box);
    await box.git('rm', '-q', 'charts/app.tgz');
    await box.git('mv', 'old-values.yaml', 'values.yaml');
    await box.ok(['sanitize', '--in-place', '--found', '--yes']);
    await box.commit();
    const { problems, said, values } = await audit(box);
    expect(problems).toEqual(['once-plain db.yaml token', 'once-plain values.yaml db.password']);
    expect(said).toContain('in clear in charts/app.tgz');
    expect(values[1].lastChange).toMatchObject({ commit: first, certainty: 'exact' });
  });

  test('names a repository inside this one, and fails if a store in use lies there', async () => {
    const box = await adoptedSandbox({ 'db.yaml': DB });
    box.write('vendor/README', 'text\n');
    await box.git('init', '-q', 'vendor');
    expect(await audit(box)).toMatchObject({
      status: 0,
      said: expect.stringContaining('vendor is a repository of its own'),
    });
    box.write('vendor/db.enc', box.read('db.enc'));
    box.write('db.yaml', box.read('db.yaml').replaceAll('sops://', 'sops://vendor/'));
    const { status, findings } = await audit(box);
    expect([status, findings]).toMatchObject([1, [{ severity: 'error', code: 'not-seen', file: 'vendor' }]]);
  });

  test('opens a store with the AWS profile that its reference names, and takes no role unasked', async () => {
    const signers = [];
    const kms = await serve((request, response, body) => {
      const { Plaintext, CiphertextBlob } = JSON.parse(body.toString());
      signers.push(/Credential=(\w+)/.exec(request.headers.authorization)[1]);
      sendJson(response, 200, { Plaintext: CiphertextBlob, CiphertextBlob: Plaintext });
    });
    onTestFinished(kms.stop);
    const rules = 'creation_rules:\n  - kms: arn:aws:kms:us-east-1:123456789012:key/k\n';
    const box = await teamSandbox({ 'db.yaml': DB });
    box.env.AWS_ENDPOINT_URL_KMS = kms.url;
    box.write('.sops.yaml', rules);
    box.write(`${box.home}/.aws/credentials`, '[team]\naws_access_key_id=team\naws_secret_access_key=s\n');
    await box.ok(['sanitize', '--in-place']);
    box.write('db.yaml', box.read('db.yaml').replaceAll('#/', '?profile=team#/'));
    await box.commit();
    signers.length = 0;
    expect(await audit(box)).toMatchObject({ status: 0, problems: [] });
    expect(signers).toEqual(['team']);
    box.write('db.yaml', box.read('db.yaml').replaceAll('profile=team', 'role_arn=arn:aws:iam::123456789012:role/r'));
    expect((await audit(box)).problems).toEqual(['not-seen db.yaml user', 'not-seen db.yaml password']);
  });

  test('fails while a key has left only the rules, and gives commands that work for shared values', async () => {
    const box = await adoptedSandbox({ 'a/db.yaml': stringSecretYaml('db', { password: 'Linked4Password' }) });
    symlinkSync('a/db.yaml', box.path('link.yaml'));
    box.write('sealed.yaml', stringSecretYaml('sealed', { token: 'Sealed6Token' }));
    await box.ok(['sanitize', '--encrypt', '--in-place', '-f', 'sealed.yaml']);
    box.write('app.yaml', configMapYaml('app', 'ref+sops://sealed.yaml#/stringData/token'));
    const rules = box.read('.sops.yaml');
    await box.ok(['keys', 'add', box.bob.recipient]);
    await box.commit();
    box.write('.sops.yaml', rules);
    expect(await audit(box)).toMatchObject({
      status: 1,
      said: expect.stringContaining('whom .sops.yaml does not name'),
    });

    const commands = (await box.ok(['keys', 'sync', '--yes'])).stdout.trim().split('\n');
    expect(commands).toEqual([
      'kubectl secretref set -f a/db.yaml --shared password',
      'kubectl secretref set -f sealed.yaml --shared token',
    ]);
    expect(await rotate(box, commands)).toMatchObject({ status: 0 });
    expect((await audit(box)).status).toBe(0);
  });

  test.each([
    ['a key file', (identity) => `# created: today\r\n${identity}\r\n`],
    ["Flux's Secret", (identity) => secretYaml('sops-age', { 'age.agekey': `${identity}\n` })],
    ['a packaged chart', (identity) => gzipSync(`key: ${identity}`)],
  ])("fails on a reader's private key in %s that was deleted, until key and values are new", async (_, spell) => {
    const box = await adoptedSandbox({ 'db.yaml': stringSecretYaml('db', { password: 'Open4Password' }) });
    await box.ok(['keys', 'add', box.bob.recipient, '--name', 'bob']);
    box.write('key.yaml', spell(box.bob.identity));
    box.write('sample.txt', `${box.carol.identity}\nAGE-SECRET-KEY-1${'X'.repeat(58)}\n`);
    await box.commit();
    const leak = (await head(box)).slice(0, 7);
    await box.git('rm', '-q', 'key.yaml', 'sample.txt');
    await box.commit();
    const { status, stderr, stdout } = await box.run(['audit']);
    expect(status).toBe(1);
    expect(stderr.trim()).toBe(
      `key.yaml: error: the private key of bob (${box.bob.recipient}) stands in clear in key.yaml at ${leak}; add a new key, and run \`kubectl secretref keys remove bob\``,
    );
    expect(stdout).not.toContain('AGE-SECRET');

    const commands = (await box.ok(['keys', 'remove', 'bob'])).stdout.trim().split('\n');
    expect((await audit(box)).problems).toEqual(['former-reader db.yaml password']);
    await rotate(box, commands);
    expect((await audit(box)).status).toBe(0);
  });

  test("fails on a reader's private key in a store only if someone else can open that", async () => {
    const box = await adoptedSandbox({
      'prod/db.yaml': DB,
      'dev/db.yaml': stringSecretYaml('db', { token: 'Dev5Token' }),
    });
    await box.ok(['keys', 'add', box.carol.recipient, '--name', 'flux']);
    await box.ok(['set', '-f', 'dev/db.yaml', 'age.agekey', '--create'], { input: box.carol.identity });
    await box.commit();
    expect((await audit(box)).status).toBe(0);
    await box.ok(['keys', 'add', box.bob.recipient, 'dev', '--name', 'bob']);
    expect((await audit(box, ['-f', 'dev'])).status).toBe(0);
    expect(await audit(box)).toMatchObject({
      status: 1,
      said: expect.stringMatching(/^bob can open the private key of flux \(age1\w+\) in dev\/db\.enc; /),
    });
  });

  test('fails on a certificate that ends soon or has another key, and notes a shared value', async () => {
    const [good, soon, other] = [365, 29, 365].map((days) => issueCertificate({ days }));
    const tls = (name, { cert }, { key }) => stringSecretYaml(name, { 'tls.crt': cert, 'tls.key': key });
    const box = await adoptedSandbox({
      'good.yaml': tls('good', good, good),
      'soon.yaml': tls('soon', soon, soon),
      'wrong.yaml': tls('wrong', good, other),
      'ca.yaml': stringSecretYaml('ca', { 'ca.crt': soon.cert + good.cert }),
      'dev/db.yaml': DB,
      'prod/db.yaml': DB,
      'published.txt': good.cert,
    });
    await box.ok(['keys', 'add', box.bob.recipient, 'dev']);
    const { problems, findings } = await audit(box);
    expect(problems).toEqual(['bad-certificate soon.yaml tls.crt', 'bad-certificate wrong.yaml tls.crt']);
    expect(findings.map(({ severity, file, message }) => `${severity} ${file} ${message.split(';')[0]}`)).toEqual([
      expect.stringMatching(/^error soon.yaml the certificate ends on \d{4}-\d\d-\d\d$/),
      'error wrong.yaml the certificate does not match its private key',
      'info dev/db.yaml it has the same value as password in prod/db.yaml',
    ]);
    expect(await audit(box, ['-f', 'prod'])).toMatchObject({ status: 0, values: { length: 2 } });
  });

  test('never counts as clean what it could not see', async () => {
    const box = await adoptedSandbox({ 'dev/db.yaml': DB, 'prod/db.yaml': DB.replace('first', 'prod') });
    await box.ok(['keys', 'add', box.carol.recipient, 'dev']);
    await box.commit();
    // Nobody has left, so what carol cannot open hides nothing.
    const newcomer = await audit(box, ['-f', 'dev'], as(box.carol));
    expect(newcomer).toMatchObject({ status: 0, values: [{ lastChange: { certainty: 'or-earlier' } }, {}] });
    expect(newcomer.said).toContain('you cannot read some old versions of dev/db.enc');
    expect(await audit(box, [], as(box.carol))).toMatchObject({
      status: 1,
      problems: ['not-seen prod/db.yaml user', 'not-seen prod/db.yaml password'],
    });

    await box.git('clone', '-q', '--depth=1', `file://${box.dir}`, '../shallow');
    expect(await audit(box, [], { cwd: '../shallow' })).toMatchObject({
      status: 1,
      said: expect.stringContaining('shallow clone'),
    });
    expect((await box.run(['diff', 'HEAD~1'], { cwd: '../shallow' })).stderr).toContain('git fetch --unshallow');
    const removal = await box.ok(['keys', 'remove', box.bob.recipient, '--dry-run'], { cwd: '../shallow' });
    expect(removal.stdout).toBe('kubectl secretref audit\n');
    expect(removal.stderr).toContain('more values may need changing, since this is a shallow clone');
    expect(removal.stderr).not.toContain('no live value');
    await box.git('-C', '../shallow', 'sparse-checkout', 'set', 'dev');
    expect((await audit(box, [], { cwd: '../shallow' })).said).toContain('sparse checkout');
    expect(await box.run(['keys', 'remove', box.carol.recipient], { cwd: '../shallow' })).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('sparse checkout'),
    });
    rmSync(box.path('../shallow/.git'), { recursive: true });
    for (const options of [{ cwd: '../shallow' }, { env: { PATH: box.bin } }])
      expect(await box.run(['audit'], options)).toMatchObject({
        status: 1,
        stderr: expect.stringContaining('this needs git'),
      });

    await box.ok(['keys', 'add', box.bob.recipient, 'prod']);
    await box.commit();
    const last = await head(box);
    await box.ok(['keys', 'remove', box.bob.recipient]);
    await box.ok(['keys', 'add', box.carol.recipient]);
    await box.commit();
    expect(await audit(box, [], as(box.carol))).toMatchObject({
      status: 1,
      said: expect.stringContaining(`its version at ${last.slice(0, 7)} opens for a former reader, and not for you`),
    });
    expect((await audit(box, ['--audited', last], as(box.carol))).status).toBe(0);

    box.write('gone.yaml', `${DB}  broken: "\n`.replace('first-password', 'Never7Live'));
    await box.commit();
    await box.git('rm', '-q', 'gone.yaml');
    const broken = await audit(box, ['-f', 'dev']);
    expect(broken.findings).toMatchObject([{ severity: 'error', code: 'not-seen', file: 'gone.yaml' }]);
    expect(broken.said).not.toContain('Never7Live');
    expect((await box.run(['audit', '--audited', 'nope'])).stderr).toContain('git knows no commit nope');
  });

  test('counts a key that only a template reaches, and warns of one that nothing does', async () => {
    const box = await adoptedSandbox({
      'db.yaml': stringSecretYaml('db', { 'token-a': 'Reached5Value', password: 'Unused7Value' }),
    });
    await box.ok(['keys', 'add', box.bob.recipient]);
    await box.commit();
    rmSync(box.path('db.yaml'));
    box.write('values.yaml.gotmpl', 'token: ref+sops://db.enc#/prod/db/token-{{ .Environment.Name }}\n');
    const { stdout, stderr } = await box.ok(['keys', 'remove', box.bob.recipient]);
    expect(stdout).toBe("kubectl secretref set 'ref+sops://db.enc#/prod/db/token-a'\n");
    expect(stderr).toContain('nothing here refers to db.enc#/prod/db/password');
    expect((await audit(box)).problems).toEqual(['former-reader db.enc prod/db/token-a']);
  });
});

describe('the list of keys remove', () => {
  test('has the values that moved to other readers and to Vault, and is whole after a kill', async () => {
    const files = ['a', 'b', 'c'].map((name) => [
      `dev/${name}.yaml`,
      stringSecretYaml(name, { password: `Value7Of${name}` }),
    ]);
    const follower = configMapYaml('app', 'postgres://app:ref+sops://dev/c.enc#/prod/c/password+@db/app');
    const box = await adoptedSandbox({ ...Object.fromEntries(files), 'prod/own.yaml': DB }, { withVault: true });
    box.write('dev/app.yaml', follower);
    await box.ok(['keys', 'add', box.bob.recipient, 'dev', '--name', 'bob']);
    await box.commit();
    await box.git('mv', 'dev/a.yaml', 'prod/a.yaml');
    await box.ok(['move', 'prod', '--in-place']);
    await box.ok(['move', 'dev/b.yaml', '--in-place', '--to', 'vault://kv/b']);
    await box.commit();
    await box.ok(['prune', '--yes']);
    await box.commit();

    const list = ['dev/c', 'dev/b', 'prod/a']
      .map((file) => `kubectl secretref set -f ${file}.yaml password\n`)
      .join('');
    expect((await box.ok(['keys', 'remove', 'bob', '--dry-run'])).stdout).toBe(list);
    for (const step of [1, 2, 4]) {
      expect((await box.runWith(killAtRename(step), ['keys', 'remove', 'bob'])).signal).toBe('SIGKILL');
      await expireLocks(box);
      expect((await box.ok(['keys', 'remove', 'bob'])).stdout, `step ${step}`).toBe(list);
      await box.git('checkout', '-q', '.');
    }
    await box.ok(['keys', 'remove', 'bob']);
    expect((await box.ok(['keys', 'remove', 'bob'])).stderr).toContain('the key is out already');
    expect(await box.refused(['keys', 'remove', 'nobody'])).toContain('no key has the name nobody');
  });
});
