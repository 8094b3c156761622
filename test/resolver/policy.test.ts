import { existsSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { fakeVault } from '../support/fake-vault.js';
import { secretsIn, stringSecretYaml } from '../support/manifests.js';
import { sandbox } from '../support/sandbox.js';

const base64 = (text) => Buffer.from(text).toString('base64');
const numbered = (references) => Object.fromEntries(references.map((reference, index) => [`k${index}`, reference]));
const manifest = (references, namespace = 'prod') => stringSecretYaml('s', numbered(references), namespace);
const policy = (rules) => `apiVersion: secretref.dev/v1\nkind: Policy\nrules: ${JSON.stringify(rules)}\n`;

const [vault, elsewhere] = [await fakeVault(), await fakeVault()];
beforeAll(() => {
  for (const each of [vault, elsewhere])
    for (const path of ['kv/apps/a/db', 'kv/apps/b/db', 'kv/shared']) each.put(path, { key: path });
});
beforeEach(() => {
  vault.calls.length = elsewhere.calls.length = 0;
});
afterAll(() => Promise.all([vault.stop(), elsewhere.stop()]));

/** Each reference must be refused by itself, by `hydrate` and by `check`. */
async function expectRefused(box, references, args = [], namespace = 'prod') {
  for (const command of ['hydrate', 'check']) {
    const { status, stdout, stderr } = await box.run(
      [command, '--allow-mixed', ...args].filter((arg) => command === 'check' || arg !== '--allow-mixed'),
      { input: manifest(references, namespace) },
    );
    expect({ status, stdout }).toEqual({ status: 1, stdout: '' });
    expect(
      references.filter((_reference, index) => !new RegExp(`stringData\\.k${index}: .*: refused`).test(stderr)),
    ).toEqual([]);
  }
}

describe('by default a manifest cannot', () => {
  test('run a command', async () => {
    const box = sandbox({ files: { 'name.txt': 'touch' } });
    await expectRefused(box, [
      'ref+exec://touch/ran',
      'secretref+EXEC://touch/ran',
      'xref+exec://%74ouch?args=ran&optional=true',
      'objref+exec://touch/ran#/*',
      'hoistedobjref+exec://touch/ran',
      'ref+echo://ref+exec://touch/ran',
      'ref+exec://ref+echo://touch+/ran',
      'ref+exec://ref+file://name.txt+/ran',
    ]);
    const hidden = [
      `data:\n  a: ${base64('ref+exec://touch/ran')}`,
      'stringData:\n  a: "\\x72ef\\u002Bexec://touch/ran"',
      'stringData:\n  objref+exec://touch/ran: ""',
      'x:\n  ref+exec://touch/ran: {}',
    ];
    const { stderr } = await box.run(['hydrate'], {
      input: hidden.map((body) => `kind: Secret\n${body}\n`).join('---\n'),
    });
    expect(stderr.match(/refused/g)).toHaveLength(hidden.length);
    expect(existsSync(box.path('ran'))).toBe(false);
  });

  test('read the environment', async () => {
    await expectRefused(sandbox(), [
      'ref+envsubst://$HOME',
      'ref+echo://ref+envsubst://$HOME',
      'ref+file:///proc/self/environ',
      'ref+file:///dev/stdin',
    ]);
  });

  test('read outside the work tree, or in .git', async () => {
    const box = sandbox({ files: { '../home/private': 'a: b', '.git/config': 'token', '../work-other/file': 'x' } });
    symlinkSync(box.home, box.path('folder-link'));
    symlinkSync(join(box.home, 'private'), box.path('file-link'));
    symlinkSync(join(box.home, 'absent'), box.path('dangling'));
    symlinkSync('.git', box.path('git-link'));
    const paths = [
      '../home/private',
      '%2E%2E%2Fhome/private',
      `${box.home}/private`,
      'sub/../../home/private/',
      'folder-link/private',
      'file-link',
      'dangling',
      '../work-other/file',
    ];
    await expectRefused(box, [
      ...[
        ...paths,
        '.git/config',
        './.GIT/config',
        'git-link/config',
        '../home/absent?optional=true',
        'ref+echo://..+/home/private',
      ].map((path) => `ref+file://${path}`),
      'ref+sops://../home/private#/a',
      'ref+tfstate://../home/private/output.a',
    ]);
  });

  test('read the home directory when that is the working directory', async () => {
    const box = sandbox({ git: false, files: { '../home/.ssh/key': 'x' } });
    for (const [cwd, path] of [
      [box.home, '.ssh/key'],
      [box.base, 'home/.ssh/key'],
      ['/', `${box.home}/.ssh/key`],
    ]) {
      expect(await box.run(['hydrate'], { cwd, input: manifest([`ref+file://${path}`]) })).toMatchObject({
        status: 1,
        stderr: expect.stringContaining('refused'),
      });
    }
  });

  test('send a credential or a fetched value elsewhere', async () => {
    const box = sandbox({ env: vault.env, files: { 'value.txt': 'shared' } });
    const { url, port } = elsewhere;
    const queries = [
      `address=${url}`,
      `%61ddress=${encodeURIComponent(url)}`,
      `host=127.0.0.1:${port}&proto=http`,
      `ref+echo://address+=${url}`,
      'token_env=HOME',
      'token_file=value.txt',
    ];
    await expectRefused(box, [
      ...queries.map((query) => `ref+vault://kv/shared?${query}#/key`),
      `ref+vault://kv/shared#/key?address=${url}`,
      `ref+openbao://kv/shared?address=${url}#/key`,
      `ref+httpjson://127.0.0.1:${port}/?insecure=true#/a`,
      `ref+azurekeyvault://127.0.0.1:${port}/secret`,
      `ref+tfstateremote://127.0.0.1:${port}/org/workspace/output.a`,
      'ref+k8s://v1/Secret/a/b/c?kubeConfigPath=value.txt',
      'ref+vault://kv/ref+file://value.txt+#/key',
      'ref+vault://kv/ref+echo://ref+file://value.txt++#/key',
    ]);
    const oldSpelling = manifest([`ref+vault://127.0.0.1:${port}/kv/shared?proto=http#/key`]);
    expect(await box.run(['hydrate'], { input: oldSpelling })).toMatchObject({ status: 1, stdout: '' });
    expect([vault.calls, elsewhere.calls]).toEqual([[], []]);
  });

  test('choose a role', async () => {
    const box = sandbox({ files: { 'value.txt': 'shared' } });
    const entries = [
      'awssecrets://a',
      'awsssm://a',
      's3://a/b',
      'awskms://AAAA',
      'tfstates3://a/b/output.c',
      'sops://value.txt',
    ];
    await expectRefused(
      box,
      entries.map((entry) => `ref+${entry}?role_arn=arn:aws:iam::123456789012:role/admin`),
    );
  });
});

test('the flag that a refusal prints allows that reference and no other', async () => {
  const box = sandbox({ env: vault.env, files: { '../home/private': 'outside', 'value.txt': 'shared' } });
  box.write('bin/token', '#!/bin/sh\necho "token$1"\n', 0o755);
  const input = manifest([
    'ref+exec://./bin/token?args=1',
    'ref+file://../home/private',
    `ref+vault://kv/shared?address=${elsewhere.url}#/key`,
    'ref+envsubst://$AWS_REGION',
  ]);
  const flags = [...(await box.run(['hydrate'], { input })).stderr.matchAll(/--allow '([^']+)'/g)].flatMap(
    ([, pattern]) => ['--allow', pattern],
  );
  expect(Object.values(secretsIn((await box.ok(['hydrate', ...flags], { input })).stdout).s).map(String)).toEqual([
    'token1',
    'outside',
    'kv/shared',
    'us-east-1',
  ]);
  await expectRefused(
    box,
    [
      'ref+exec://./bin/other',
      'ref+exec://./bin/token?env_A=b',
      'ref+file://../home/other',
      `ref+vault://kv/shared?address=${vault.url}#/key`,
      'ref+envsubst://$HOME',
    ],
    flags,
  );
});

test('SECRETREF_ALLOW takes several patterns, and * allows all', async () => {
  const input = manifest(['ref+exec://echo/ab', 'ref+envsubst://$AWS_REGION']);
  for (const SECRETREF_ALLOW of ['exec://echo/* envsubst://$AWS_*', 'exec://echo/**,envsubst://*', '*']) {
    expect(await sandbox({ env: { SECRETREF_ALLOW } }).run(['hydrate'], { input })).toMatchObject({ status: 0 });
  }
});

describe('a policy file', () => {
  const rules = [
    { allow: ['vault://kv/apps/{namespace}/**', 'echo://{namespace}/**', 'file://values.yaml#/{namespace}/**'] },
    { allow: ['vault://kv/shared'], namespaces: ['a'] },
  ];
  const files = { 'policy.yaml': policy(rules), 'values.yaml': 'a: {key: own}\nb: {key: other}\n' };

  test('lets a namespace read its own path', async () => {
    const input = manifest(
      ['ref+vault://kv/apps/a/db#/key', 'ref+vault://kv/shared/key', 'ref+file://values.yaml#/a/key'],
      'a',
    );
    const { stdout } = await sandbox({ files, env: { ...vault.env, SECRETREF_POLICY: 'policy.yaml' } }).ok(
      ['hydrate'],
      { input },
    );
    expect(Object.values(secretsIn(stdout).s).map(String)).toEqual(['kv/apps/a/db', 'kv/shared', 'own']);
  });

  test("keeps it from another's, and replaces the default rules", async () => {
    const box = sandbox({ files, env: vault.env });
    const paths = ['a/db', 'bb/db', `b/db?address=${elsewhere.url}`];
    const others = [
      'ref+vault://kv/apps/#/*',
      'ref+vault://kv/shared#/key',
      'ref+echo://text',
      'ref+echo://b/../a',
      'ref+echo://b%2F%2E%2E/a',
      'ref+file://values.yaml',
      'ref+file://values.yaml#/*',
      'ref+file://values.yaml#/a/key',
    ];
    await expectRefused(
      box,
      [...paths.map((path) => `ref+vault://kv/apps/${path}#/key`), ...others],
      ['--policy', 'policy.yaml'],
      'b',
    );
    const climbing = ['b/../a/db', 'b/%2E%2E/a/db', 'b%2F..%2Fa/db'].map((path) => `ref+vault://kv/apps/${path}#/key`);
    const { stderr } = await box.run(['hydrate', '--policy', 'policy.yaml'], { input: manifest(climbing, 'b') });
    expect(stderr.match(/: error: /g)).toHaveLength(climbing.length);
    for (const namespace of ['"*"', '"**"', 'a/db'])
      await expectRefused(box, ['ref+vault://kv/apps/a/db#/key'], ['--policy', 'policy.yaml'], namespace);
    expect([vault.calls, elsewhere.calls]).toEqual([[], []]);
  });

  test("does not let Vault's other spellings widen a rule", async () => {
    const box = sandbox({
      env: vault.env,
      files: { 'policy.yaml': policy([{ allow: ['vault://kv/{namespace}/**', 'vault://kv/*/shared'] }]) },
    });
    const references = [
      'ref+vault://kv/data/apps/a/db#/key',
      'ref+vault://kv/data/apps/#/*',
      'ref+vault://kv//shared#/key',
      'ref+vault://kv/other/shared',
    ];
    await expectRefused(box, references, ['--policy', 'policy.yaml'], 'data');
    expect(vault.calls).toEqual([]);
    const input = manifest(['ref+vault://kv/data/shared#/key']);
    await box.ok(['hydrate', '--policy', 'policy.yaml', '--allow', 'vault://kv/data/shared'], { input });
  });

  test('with a mistake is wrong usage', async () => {
    const box = sandbox({ files: { 'policy.yaml': policy([{ allow: ['*'], namespace: ['a'] }]) } });
    expect(await box.run(['hydrate', '--policy', 'policy.yaml'])).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('"rules.0.namespace" is unknown'),
    });
    expect(await box.run(['hydrate', '--policy', 'none.yaml'])).toMatchObject({ status: 2 });
  });
});
