import { constants, generateKeyPairSync, privateDecrypt, publicEncrypt, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, statSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { forTest } from '../support/cloud-fakes.js';
import { standInAz } from '../support/fake-key-vault.js';
import { secretsIn, secretYaml, stream } from '../support/manifests.js';
import { NOWHERE, sandbox, succeeded } from '../support/sandbox.js';
import { sendJson, serve } from '../support/servers.js';
import {
  ageKey,
  as,
  keyedSandbox,
  metadataOf,
  PASSWORD,
  REFERENCE,
  recipientsOf,
  SECRET,
  sanitize,
  textOf,
  trySanitize,
} from '../support/sops.js';

const KEY_FILE = '.config/sops/age/keys.txt';

async function expectRefusal(box, flags, message) {
  const result = await trySanitize(box, SECRET, flags);
  expect(result).toMatchObject({ stdout: '', stderr: expect.stringMatching(message) });
  expect(result.status).not.toBe(0);
  expect(existsSync(box.path('secrets.enc'))).toBe(false);
  return result;
}

describe('age keys', () => {
  test('the key file and the store may be UTF-16', async () => {
    const box = sandbox({ env: { SOPS_AGE_KEY_FILE: 'key.txt' } });
    const { stdout } = await box.ok(['keygen']);
    await sanitize(box);
    for (const name of ['key.txt', 'secrets.enc']) box.write(name, Buffer.from(`\uFEFF${box.read(name)}`, 'utf16le'));
    expect(await textOf(box, REFERENCE)).toBe(PASSWORD);
    expect((await box.ok(['keygen'])).stdout).toBe(stdout);
  });

  test('with none, sanitize points to keygen, which makes one once', async () => {
    const box = sandbox();
    box.env.XDG_CONFIG_HOME = join(box.home, '.config');
    await expectRefusal(box, [], /kubectl secretref keygen/);
    const { stdout } = await box.ok(['keygen']);
    const path = join(box.home, KEY_FILE);
    const key = box.read(path);
    expect(statSync(path).mode & 0o777).toBe(0o600);
    expect((await box.ok(['keygen'])).stdout).toBe(stdout);
    expect(box.read(path)).toBe(key);
    await sanitize(box);
    expect(stdout).toContain(recipientsOf(box)[0]);
  });

  test('keygen leaves a file that it does not understand', async () => {
    const box = sandbox({ files: { keys: 'AGE-PLUGIN-TOKEN-1QQ\n' }, env: { SOPS_AGE_KEY_FILE: 'keys' } });
    expect(await box.run(['keygen'])).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/a plugin hides; for a new key/),
    });
    expect(box.read('keys')).toBe('AGE-PLUGIN-TOKEN-1QQ\n');
  });

  test('identities are pooled from every source, and a broken one does not hide the others', async () => {
    const [box, { identity: wrong }] = [await keyedSandbox(), await ageKey()];
    const { identity, recipient } = box.key;
    await sanitize(box);
    box.write('my keys', `# comment\r\n\r\nAGE-SECRET-KEY-1DAMAGED\r\n${identity}\r\n`);
    box.write('xdg/sops/age/keys.txt', identity);
    box.write('fetch', `#!/bin/sh\n[ "$SOPS_AGE_RECIPIENT" = ${recipient} ] && cat "$1"\n`, 0o755);
    box.env.SOPS_AGE_KEY = wrong;
    for (const env of [
      { SOPS_AGE_KEY: `${wrong} ${identity}` },
      { SOPS_AGE_KEY_FILE: 'my keys' },
      { SOPS_AGE_KEY_CMD: `./fetch 'my keys'` },
      { XDG_CONFIG_HOME: box.path('xdg'), SOPS_AGE_KEY_FILE: 'absent', SOPS_AGE_KEY_CMD: 'false' },
    ]) {
      expect(await textOf(box, REFERENCE, [], { env }), Object.keys(env).join()).toBe(PASSWORD);
    }
  });

  test('a key file may be a pipe, which is read once for all files', async () => {
    const box = await keyedSandbox();
    const secrets = stream(['a', 'b'].map((name) => secretYaml(name, { password: PASSWORD })));
    box.write('in.yaml', (await sanitize(box, secrets, ['--to', 'sops://{name}.enc'])).stdout);
    box.write('key', box.key.identity);
    // With a key command, the sources are asked again for each recipient.
    const options = { env: { SOPS_AGE_KEY: undefined, SOPS_AGE_KEY_CMD: 'true' } };
    const hydrate = 'kubectl-secretref hydrate -f in.yaml';
    for (const script of [
      `cat key | SOPS_AGE_KEY_FILE=/dev/fd/7 ${hydrate} 7<&0 </dev/null`,
      `cat key | SOPS_AGE_KEY_FILE=/dev/stdin ${hydrate}`,
      `mkfifo fifo; (sleep 0.5; cat key >fifo) & SOPS_AGE_KEY_FILE=fifo ${hydrate}`,
      `SOPS_AGE_KEY_FILE=/dev/stdin ${hydrate}`,
    ]) {
      const { stdout } = succeeded(await box.exec('sh', ['-c', script], { ...options, input: box.key.identity }));
      expect(secretsIn(stdout), script).toEqual(secretsIn(secrets));
    }
    const endless = await box.exec('sh', ['-c', `SOPS_AGE_KEY_FILE=/dev/zero ${hydrate}`], options);
    expect(endless.stderr).toContain('/dev/zero gave more than 1 MiB');
  });

  test('-v says which key opened a file, and where it came from', async () => {
    const box = await keyedSandbox();
    await sanitize(box);
    box.write('key', box.key.identity);
    const env = { SOPS_AGE_KEY: (await ageKey()).identity, SOPS_AGE_KEY_FILE: 'key' };
    const { stderr } = await box.ok(['get', '-v', REFERENCE], { env });
    expect(stderr).toContain(`the private key of ${box.key.recipient} is from SOPS_AGE_KEY_FILE`);
    expect(stderr).toContain(`secrets.enc with age ${box.key.recipient}`);
    expect(stderr).not.toContain('AGE-SECRET-KEY');
  });

  test('a wrong key is told whom the file is for, and what to send them', async () => {
    const [box, newcomer] = [await keyedSandbox(), await ageKey()];
    await sanitize(box, SECRET, ['--to', 'sops://prod/my%20db.enc']);
    const get = ['get', 'ref+sops://prod/my%20db.enc#/prod/db/password'];
    const { stderr } = await box.run(get, { ...as(newcomer), cwd: 'prod' });
    expect(stderr).toContain(`it is for ${box.key.recipient.slice(0, 12)}…`);
    expect(stderr).toContain(`\`kubectl secretref keys add ${newcomer.recipient} 'prod/my db.enc'\``);
    expect((await box.run(get, as())).stderr).toMatch(/keygen.*keys add YOUR_KEY/);
  });

  test('local keys are not used where SOPS_ENABLE_LOCAL_KEYSERVICE forbids them', async () => {
    const box = await keyedSandbox();
    await sanitize(box);
    const result = await box.run(['get', REFERENCE], { env: { SOPS_ENABLE_LOCAL_KEYSERVICE: 'false' } });
    expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining('SOPS_ENABLE_LOCAL_KEYSERVICE') });
  });

  test('a private key in the wrong place is never shown', async () => {
    const box = await keyedSandbox();
    const { identity } = box.key;
    expect((await expectRefusal(box, ['--recipient', identity], /private key/)).stderr).not.toContain(identity);
    box.env.SOPS_AGE_KEY_FILE = identity;
    expect((await expectRefusal(box, [], /holds a key and not a path/)).stderr).not.toContain(identity);
  });
});

describe('recipients of a new store', () => {
  test('among the keys of the first rule that matches, flags win over variables', async () => {
    const keys = await Promise.all([ageKey(), ageKey(), ageKey(), ageKey()]);
    const [flag, variable, rule, other] = keys.map(({ recipient }) => recipient);
    const box = sandbox({ env: { SOPS_AGE_KEY: keys.map(({ identity }) => identity).join('\n') } });
    const rules = [
      `{path_regex: ^other/, age: ${other}}`,
      `{path_regex: '(?i)^[[:alpha:]]\\.ENC\\z', age: "${rule},\\n${flag},${variable}"}`,
    ];
    box.write('.sops.yaml', `stores: {yaml: {indent: 2}}\ncreation_rules: [${rules}]\n`);
    const env = { SOPS_AGE_RECIPIENTS: variable };
    await sanitize(box, SECRET, ['--to', 'sops://a.enc', '--recipient', flag], { env });
    await sanitize(box, SECRET, ['--to', 'sops://b.enc'], { env });
    await sanitize(box, SECRET, ['--to', 'sops://c.enc']);
    expect(['a', 'b', 'c'].map((name) => recipientsOf(box, `${name}.enc`))).toEqual([
      [flag],
      [variable],
      [rule, flag, variable],
    ]);
    expect(box.read('c.enc')).toMatch(/^prod:\n {2}db:/);
  });

  test('a store that its writer could not read is refused', async () => {
    await expectRefusal(await keyedSandbox(), ['--recipient', (await ageKey()).recipient], /could not read it back/);
  });

  test.each([
    ['an unknown kind of key', (me) => `{age: ${me}, future_kms: key}`, /future_kms is no known kind/],
    ['a mistyped recipient', (me) => `{age: [${me}, ${me.slice(0, -3)}]}`, /not a valid age recipient/],
    ['an option for gpg', (me) => `{age: ${me}, pgp: --output=x}`, /other than a PGP fingerprint/],
    ['an empty group', (me) => `{key_groups: [{age: [${me}]}, {}]}`, /key group has no key/],
    [
      'a threshold too high',
      (me) => `{shamir_threshold: 3, key_groups: [{age: [${me}]}, {age: [${me}]}]}`,
      /between 2/,
    ],
    ['a kind that needs sops', (me) => `{age: ${me}, hckms: "a-b-1:${randomUUID()}"}`, /needs the sops program/],
    ['an age plugin', (me) => `{age: [${me}, age1token1qqqq]}`, /--allow 'exec:\/\/age-plugin-token'/],
  ])('a rule with %s writes nothing', async (_, rule, message) => {
    const box = await keyedSandbox();
    box.env.PATH = box.bin;
    box.write('.sops.yaml', `creation_rules: [${rule(box.key.recipient)}]\n`);
    await expectRefusal(box, [], message);
  });

  test('key groups take their threshold of keys, and --recipient cannot join one', async () => {
    const keys = await Promise.all([ageKey(), ageKey(), ageKey()]);
    const holding = (...held) => ({ env: { SOPS_AGE_KEY: held.map((index) => keys[index].identity).join(' ') } });
    const groups = keys.map(({ recipient }) => `{merge: [{age: [${recipient}]}]}`);
    const box = sandbox({
      files: { '.sops.yaml': `creation_rules: [{shamir_threshold: 2, key_groups: [${groups}]}]` },
    });
    await sanitize(box, SECRET, [], holding(0, 1));
    expect(await textOf(box, REFERENCE, [], holding(1, 2))).toBe(PASSWORD);
    expect((await box.run(['get', REFERENCE], holding(2))).stderr).toMatch(/1 of the 2 key groups/);
    const joined = await trySanitize(box, SECRET, ['--recipient', (await ageKey()).recipient], holding(0, 2));
    expect(joined.stderr).toMatch(/keys sync/);
  });
});

describe('an address inside a file', () => {
  async function storeNaming(entry) {
    const box = await keyedSandbox({ env: { VAULT_TOKEN: 'dummy-token' } });
    await sanitize(box);
    box.write('secrets.enc', box.read('secrets.enc').replace('sops:\n', `sops:\n    ${entry}\n`));
    return box;
  }
  const transit = (address) => `hc_vault: [{vault_address: "${address}", engine_path: t, key_name: k, enc: x}]`;

  test('gets no token until a rule allows it', async () => {
    const server = await forTest(serve((_, response) => sendJson(response, 403, { errors: [] })));
    const box = await storeNaming(transit(server.url));
    expect(await textOf(box, REFERENCE)).toBe(PASSWORD);
    const [, rule] = /--allow '(.+?)'/.exec((await box.run(['get', REFERENCE], as())).stderr);
    const env = { ...as().env, SOPS_HC_VAULT_ALLOWLIST: 'none' };
    expect((await box.run(['get', REFERENCE, '--allow', rule], { env })).stderr).toMatch(/ALLOWLIST does not list/);
    expect(server.requests).toEqual([]);
    await box.run(['get', REFERENCE, '--allow', rule], as());
    expect(server.requests.map(({ url }) => url)).toEqual(['/v1/t/decrypt/k']);
  });

  test('must be a bare origin', async () => {
    const box = await storeNaming(transit('http://localhost:9\\\\@127.0.0.1:9'));
    expect((await box.run(['get', REFERENCE, '--allow', '*'], as())).stderr).toMatch(/not of the form/);
  });
});

describe('cloud keys, against fakes', () => {
  test('GCP KMS', async () => {
    const name = 'projects/p/locations/global/keyRings/r/cryptoKeys/k';
    const plaintexts = [];
    const server = await forTest(
      serve(({ url, headers }, response, body) => {
        const { plaintext, ciphertext } = JSON.parse(body);
        if (headers.authorization !== 'Bearer dummy') return sendJson(response, 401, {});
        if (url === `/v1/${name}:decrypt`) return sendJson(response, 200, { plaintext: plaintexts[atob(ciphertext)] });
        if (url !== `/v1/${name}:encrypt`) return sendJson(response, 404, {});
        sendJson(response, 200, { ciphertext: btoa(plaintexts.push(plaintext) - 1) });
      }),
    );
    const env = { CLOUDSDK_API_ENDPOINT_OVERRIDES_CLOUDKMS: server.url, GOOGLE_OAUTH_ACCESS_TOKEN: 'dummy' };
    const box = sandbox({ env });
    await sanitize(box, SECRET, [], { env: { SOPS_GCP_KMS_IDS: name } });
    expect(metadataOf(box).gcp_kms).toEqual([{ resource_id: name, created_at: expect.any(String), enc: btoa(0) }]);
    expect(await textOf(box, REFERENCE)).toBe(PASSWORD);
    const expired = await box.run(['get', REFERENCE], { env: { GOOGLE_OAUTH_ACCESS_TOKEN: 'old' } });
    expect(expired.stderr).toMatch(/renew GOOGLE_OAUTH_ACCESS_TOKEN/);

    // The endpoint of sops wins over that of gcloud. A bare address means HTTPS, which the fake does not speak.
    box.env.CLOUDSDK_API_ENDPOINT_OVERRIDES_CLOUDKMS = NOWHERE;
    expect(await textOf(box, REFERENCE, [], { env: { SOPS_GCP_KMS_ENDPOINT: server.url } })).toBe(PASSWORD);
    const { host } = new URL(server.url);
    const bare = await box.run(['get', '-v', REFERENCE], { env: { SOPS_GCP_KMS_ENDPOINT: host } });
    expect(bare.stderr).toContain(`https://${host}`);

    // A proxy of our own shows the host that a universe domain leads to, and lets nothing through.
    const tunnels = [];
    const proxy = createServer().on('connect', ({ url }, socket) => {
      tunnels.push(url);
      socket.end('HTTP/1.1 403 Forbidden\r\n\r\n');
    });
    await once(proxy.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => proxy.close());
    const HTTPS_PROXY = `http://127.0.0.1:${proxy.address().port}`;
    await box.run(['get', REFERENCE], { env: { SOPS_GCP_KMS_UNIVERSE_DOMAIN: 'universe.invalid', HTTPS_PROXY } });
    expect(new Set(tunnels)).toEqual(new Set(['cloudkms.universe.invalid:443']));
  });

  test.each(['vault.azure.net', 'managedhsm.azure.net'])(
    'a key at %s, with one call for all values',
    async (domain) => {
      const [vault, version] = [`https://team.${domain}`, 'ab'.repeat(16)];
      const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
      const oaep = { padding: constants.RSA_PKCS1_OAEP_PADDING, oaepHash: 'sha256' };
      const operations = {
        [`/keys/k/${version}/encrypt`]: (bytes) => publicEncrypt({ key: publicKey, ...oaep }, bytes),
        [`/keys/k/${version}/decrypt`]: (bytes) => privateDecrypt({ key: privateKey, ...oaep }, bytes),
      };
      const server = await forTest(
        serve(({ url, headers }, response, body) => {
          const path = url.replace('?api-version=7.4', '');
          if (!headers.authorization?.startsWith(`Bearer az-token:https://${domain}`))
            return sendJson(response, 401, {});
          if (path === '/keys/k') return sendJson(response, 200, { key: { kid: `${vault}/keys/k/${version}` } });
          const { alg, value } = JSON.parse(body);
          if (alg !== 'RSA-OAEP-256' || !operations[path]) return sendJson(response, 400, {});
          sendJson(response, 200, { value: operations[path](Buffer.from(value, 'base64url')).toString('base64url') });
        }),
      );
      const box = sandbox({ env: { SECRETREF_AZURE_KEYVAULT_ENDPOINT: server.url } });
      standInAz(box);
      const flags = ['--recipient', `${vault}/keys/k`];
      await expectRefusal(box, flags, new RegExp(`--allow 'azurekeyvault://team.${domain}/keys/k'`));
      expect(server.requests).toEqual([]);

      box.env.SECRETREF_ALLOW = `azurekeyvault://team.${domain}/keys/k`;
      const { stdout } = await sanitize(box, secretYaml('db', { a: '1', b: '2', password: PASSWORD }), flags);
      expect(metadataOf(box).azure_kv).toMatchObject([{ vault_url: vault, name: 'k', version }]);
      server.requests.length = 0;
      expect((await box.ok(['hydrate'], { input: stdout })).stdout).toContain(btoa(PASSWORD));
      expect(server.requests).toHaveLength(1);
    },
  );
});
