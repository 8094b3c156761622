import { readFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { COMMANDS } from '../../src/cli/commands/registry.js';
import { COMPAT_TOOLS } from '../../src/cli/compat-tools.js';
import { FUNCTIONS } from '../../src/functions/registry.js';
import { fakeVault } from '../support/fake-vault.js';
import { secretYaml, stringSecretYaml } from '../support/manifests.js';
import { readTree, sandbox, succeeded } from '../support/sandbox.js';
import { sendJson, serve } from '../support/servers.js';

const VALUE = 'Vq7markerValue91x';
const CREDENTIAL = 'Ck3markerCredential55z';
/** What turns on the logs of the bundled libraries. */
const DEBUG_LOGS = {
  DEBUG: '*',
  LOG_TOKENS: '1',
  LOG_STREAM: '1',
  AZURE_LOG_LEVEL: 'verbose',
  TYPESPEC_RUNTIME_LOG_LEVEL: 'verbose',
  GOOGLE_SDK_NODE_LOGGING: '*',
};

/** The text as it is, in hex, and in base64 at each of its three alignments. */
function spellings(text) {
  const base64 = [0, 1, 2].map((shift) =>
    Buffer.from('x'.repeat(shift) + text)
      .toString('base64')
      .slice(4, -4),
  );
  return [text, Buffer.from(text).toString('hex'), ...base64].map((each) => each.toLowerCase());
}
const leaks = (text) =>
  [VALUE, CREDENTIAL].flatMap(spellings).filter((spelling) => text.toLowerCase().includes(spelling));

const secret = (body) => `apiVersion: v1\nkind: Secret\nmetadata:\n  name: s\n${body}\n`;

const FILES = {
  'value.txt': VALUE,
  'good.env': `A=${VALUE}\nB="${VALUE}"\n`,
  'bad.env': `${VALUE}\nA=${VALUE}#b\nB="a"${VALUE}\nC=${VALUE}\nC=$${VALUE}\nD="\n${VALUE}=\n${VALUE}=a\n`,
  'failing.txt': `${VALUE} ref+file://none`,
  'broken.yaml': `a: "${VALUE}\nb: [ref+file://none`,
  'broken.json': `{"a": ${VALUE}"`,
  'values.yaml': `text: ${VALUE}!\nlist: [${VALUE}]\nbytes: !!binary ${Buffer.from(`\xff${VALUE}`, 'latin1').toString('base64')}\n`,
  'broken.enc': `a: "${VALUE}\nsops:\n  mac: ENC[AES256_GCM,data:${VALUE}`,
  'broken.tfstate': `{"version": 4, "outputs": ${VALUE}`,
  'unreadable/syntax.yaml': secret(`stringData:\n  a: "${VALUE}\n\tb: ${VALUE}`),
  'unreadable/base64.yaml': secret(`data:\n  a: ${VALUE}!`),
  'unreadable/alias.yaml': secret(`stringData:\n  a: *${VALUE}`),
  'unreadable/tag.yaml': secret(`stringData:\n  a: !${VALUE}!x y`),
  'unreadable/escape.yaml': secret(`stringData:\n  a: "\\${VALUE}"`),
  'unreadable/latin1.yaml': Buffer.from(secret(`stringData:\n  a: ${VALUE}\xe9`), 'latin1'),
  'unreadable/mixed.yaml': secret(`stringData:\n  a: ${VALUE} ref+file://none\n  b: {c: ${VALUE}}`),
  'unreadable/json.json': `{"apiVersion": "v1", "kind": "Secret", "stringData": {"a": ${VALUE}"`,
  'plain.yaml': `${secretYaml('db', { password: VALUE })}# ${VALUE}\n`,
  'readable.yaml': stringSecretYaml('db', { password: 'ref+file://value.txt' }),
  'steering.yaml': `${secretYaml('a', { PATH: VALUE, b: `${VALUE}\0` })}---\n${secretYaml('b', { PATH: `${VALUE}2` })}`,
  'kustomization.yaml': `secretGenerator:\n- literals: [a=${VALUE}]\n`,
};

const FAILING_REFERENCES = [
  ...[
    'broken.yaml#/a',
    'broken.json#/a',
    'values.yaml#/text/deeper',
    'values.yaml?decode=base64#/text',
    'values.yaml#/text/*',
  ].map((path) => `file://${path}`),
  ...[
    'file://ref+file://value.txt',
    'file:///ref+file://value.txt',
    'file://values.yaml#/ref+file://value.txt',
    'file://none?ref+file://value.txt+=1',
    'exec://ref+file://value.txt',
  ],
  ...[
    'vault://kv/ref+file://value.txt+#/a',
    'awssecrets://ref+file://value.txt',
    'echo://ref+file://values.yaml#/list',
  ],
  ...['sops://broken.yaml#/a', 'sops://values.yaml#/text', 'tfstate://broken.tfstate/output.a', 'exec://failing'],
  ...[
    `vault://kv/a?auth_method=approle&role_id=r&secret_id=${CREDENTIAL}#/b`,
    `nowhere://a?fallback_value=${VALUE}`,
    `vault://kv/a?address=http://user:${CREDENTIAL}@127.0.0.1:9#/b`,
  ],
  ...[
    'vault://kv/a#/b',
    'openbao://kv/a#/b',
    'awssecrets://name',
    'awsssm://name',
    's3://bucket/key',
    'awskms://YWJj',
    'k8s://v1/Secret/a/b/c',
    'doppler://a/b/c',
  ],
].map((uri) => `ref+${uri}`);

const REFERENCES = stringSecretYaml(
  's',
  Object.fromEntries(FAILING_REFERENCES.map((reference, index) => [`k${index}`, reference])),
);
const MISFITS = secret(
  'data:\n  a: ref+file://values.yaml#/text\ntype: ref+file://values.yaml#/bytes\nstringData: ref+file://value.txt',
);

/** A sandbox whose servers and programs repeat what they were given, as real ones do in their errors. */
async function talkativeSandbox() {
  let turn = 0;
  const echoing = await serve(({ headers }, response, body) => {
    const said = `${VALUE} ${JSON.stringify(headers)} ${body}`;
    const status = [400, 403, 200][turn++ % 3];
    if (status === 200) response.end(`<${said}`);
    else sendJson(response, status, { errors: [said], message: said, __type: 'ValidationException' });
  });
  onTestFinished(() => echoing.stop());
  const box = sandbox({
    env: {
      VAULT_ADDR: echoing.url,
      VAULT_TOKEN: CREDENTIAL,
      AWS_ENDPOINT_URL: echoing.url,
      AWS_SECRET_ACCESS_KEY: CREDENTIAL,
      AWS_SESSION_TOKEN: CREDENTIAL,
      ...DEBUG_LOGS,
    },
    files: { ...FILES, 'references.yaml': `${REFERENCES}---\n${MISFITS}` },
  });
  box.write(box.env.KUBECONFIG, `users: [{user: {token: "${CREDENTIAL}}]`);
  for (const name of ['failing', 'vals', 'sops', 'gpg', 'kustomize', 'helmfile']) {
    box.write(
      `../bin/${name}`,
      `#!/bin/sh\necho "$@" >> "$HOME/arguments"\ncat "${box.path('value.txt')}" | tee /dev/stderr\nexit 1\n`,
      0o755,
    );
  }
  return { box, echoing };
}

/** Runs a command that must fail. Neither its output, its children's arguments nor any file may show a marker. */
async function expectSilentFailure(box, args, { exitCode = 1, ...options } = {}) {
  const planted = readTree(box.base);
  const { status, stdout, stderr } = await box.run(args, options);
  // A ResourceList goes back as it came, and only what follows it is ours.
  const printed =
    (options.input && stdout.startsWith(options.input) ? stdout.slice(options.input.length) : stdout) + stderr;
  expect({ status, leaks: leaks(printed) }, stderr).toEqual({ status: exitCode, leaks: [] });
  expect(printed).not.toMatch(/^\s+at /m);
  const written = Object.entries(readTree(box.base)).filter(([name, text]) => planted[name] !== text);
  expect(written.map(([name]) => name).filter((name) => name !== 'home/arguments')).toEqual([]);
  expect(leaks(written.join())).toEqual([]);
  return { stdout, stderr };
}

const CALLING_STORES = [
  ['hydrate'],
  ['check', '--resolve', '-o', 'json'],
  ['check', '-o', 'sarif'],
  ['check', '--no-refs'],
  ['pin', '--update'],
  ['objref-expand'],
  ['hydrate', '--output-dir', 'out'],
];
const DESTINATIONS = [
  'vault://kv/a',
  'awssecrets://a',
  'awsssm://a',
  's3://bucket/a',
  'sops://broken.yaml',
  'sops://new.enc',
];

/** The arguments of runs that fail on the planted files. Every command needs at least one. */
const FAILING_RUNS = [
  ...FUNCTIONS.flatMap(({ name }) => [
    [name, '-v', '-f', 'unreadable'],
    [name, '-v', '-k', '.'],
    [name, '-v', '--helmfile', 'values.yaml'],
  ]),
  ...CALLING_STORES.flatMap((command) => [
    [...command, '-v', '-f', 'references.yaml'],
    [...command, '-v', '-f', 'references.yaml', '--allow', '*'],
  ]),
  ...DESTINATIONS.map((to) => ['sanitize', '-v', '-f', 'plain.yaml', '--to', to]),
  ['sanitize', '-v', '-f', 'plain.yaml', '--encrypt'],
  ['check', '-v', '-f', 'plain.yaml', '-f', 'kustomization.yaml'],
  ...['list', 'sync'].map((verb) => ['keys', verb, '-v', '-f', 'broken.enc']),
  ...['add', 'remove'].map((verb) => ['keys', verb, '-v', `AGE-SECRET-KEY-${CREDENTIAL}`]),
  ['keys', 'add', '-v', 'age1a', '--name', `AGE-SECRET-KEY-${CREDENTIAL}`],
  ['merge', '-v', 'values.yaml', 'broken.enc', 'plain.yaml'],
  ['merge', '-v', 'broken.enc', 'values.yaml', 'value.txt'],
  ...['k0', 'k13', 'a'].map((key) => ['get', '-v', '--allow', '*', '-f', 'references.yaml', key]),
  ...DESTINATIONS.map((to) => ['set', '-v', '-f', 'plain.yaml', 'password', '--from-file', 'value.txt', '--to', to]),
  ['set', '-v', 'ref+vault://kv/a#/b', '--from-file', 'value.txt'],
  ['set', '-v', '-f', 'unreadable/syntax.yaml', 'a', '--from-file', 'value.txt'],
  ...['vault://kv/a', 'sops://broken.enc'].map((to) => [
    ...['set', '-v', '--write-only', '-f', 'plain.yaml', 'password', '--from-file', 'value.txt', '--to', to],
  ]),
  ...['good.env', 'bad.env'].map((file) => [
    'set',
    '-v',
    '--from-dotenv',
    file,
    '-f',
    'plain.yaml',
    '--to',
    'vault://kv/a',
  ]),
  ['unset', '-v', '-f', 'unreadable/syntax.yaml', 'a'],
  ...['values.yaml', 'plain.yaml', 'broken.enc'].map((file) => ['unset', '-v', '-f', file, 'list[name=b].c']),
  ...['references.yaml', 'unreadable/base64.yaml', 'broken.yaml', 'broken.enc', 'steering.yaml'].map((file) => [
    ...['exec', '-v', '--allow', '*', '-f', file, '--', 'failing'],
  ]),
  ['exec', '-v', '-k', '.', '--', 'failing'],
  ['exec', '-v', '-f', 'readable.yaml', '--', 'absent-program'],
  ['diff', '-v', 'nope'],
  ['audit', '-v'],
  ['get', '-v', '--rev', 'nope', '-f', 'plain.yaml', 'password'],
  ['ls', '-v', '--unused', '--allow', '*'],
  ['prune', '-v', '--yes'],
  ['move', '-v', 'unreadable', '--in-place', '--to', 'vault://kv/a'],
  ['move', '-v', 'references.yaml', '--in-place', '--to', 'vault://kv/b', '--allow', '*'],
  ...DESTINATIONS.map((to) => ['move', '-v', 'readable.yaml', '--from', 'file', '--in-place', '--to', to]),
  ['get', '-v', '-f', 'values.yaml', 'list.text'],
  ['get', '-v', FAILING_REFERENCES.join(' ')],
  ...['references.yaml', 'broken.yaml', 'failing.txt'].map((file) => ['helm-values', '-v', '--allow', '*', file]),
  ...['eval', 'flatten', 'env'].flatMap((name) =>
    ['references.yaml', 'broken.yaml'].map((file) => ['vals', name, '--allow', '*', '-f', file]),
  ),
  ['vals', 'get', FAILING_REFERENCES.join(' ')],
  ['vals', 'exec', '-f', 'broken.yaml', 'failing'],
  ['vals', 'ksdecode', '-f', 'unreadable/base64.yaml'],
  ['flux-repo', 'write', '-b', 'vault', '-p', 'kv/data/a', '-f', 'plain.yaml', '-o', 'out'],
  ['flux-repo', 'read', 'unreadable'],
];

/** These have a test of their own below. */
const TESTED_APART = ['argocd', 'fn', 'init', 'keygen'];
/** These read no file and no store. */
const WITHOUT_INPUT = ['completion', 'version', 'vals version'];

test('every command is tried', () => {
  const ofOtherTools = Object.entries(COMPAT_TOOLS).flatMap(([tool, { commands }]) =>
    Object.keys(commands).map((name) => `${tool} ${name}`),
  );
  const untried = [...COMMANDS.map(({ name }) => name), ...ofOtherTools].filter(
    (name) => !FAILING_RUNS.some((args) => `${args.join(' ')} `.startsWith(`${name} `)),
  );
  expect(untried.sort()).toEqual([...TESTED_APART, ...WITHOUT_INPUT].sort());
});

describe('no value or credential reaches stderr, results, arguments or leftover files', () => {
  for (const args of FAILING_RUNS) {
    test(args.join(' ').slice(0, 80), async () => {
      await expectSilentFailure((await talkativeSandbox()).box, args);
    });
  }

  test('argocd, on a folder and on a chart', async () => {
    const { box } = await talkativeSandbox();
    box.write('folder/references.yaml', REFERENCES);
    box.write('chart/Chart.yaml', 'name: chart\n');
    box.write('../bin/helm', box.read('../bin/kustomize'), 0o755);
    const parameters = [{ name: 'helm', string: 'parameters: [{name: a, value: "ref+file://value.txt"}]' }];
    const apps = { folder: {}, chart: { ARGOCD_APP_PARAMETERS: JSON.stringify(parameters) } };
    for (const [cwd, env] of Object.entries(apps)) {
      const app = { ARGOCD_APP_NAME: 'a', ARGOCD_APP_NAMESPACE: 'a', ARGOCD_APP_SOURCE_PATH: cwd, ...env };
      const { stderr } = await expectSilentFailure(box, ['argocd', '-v', '--allow', '*'], { cwd, env: app });
      expect(stderr).toContain(cwd === 'chart' ? 'run it yourself' : 'references.yaml:');
    }
  });

  test('diff, audit and get --rev, on damaged old versions and on stores that do not open', async () => {
    const { box } = await talkativeSandbox();
    const git = async (...args) =>
      succeeded(await box.exec('git', ['-c', 'user.name=a', '-c', 'user.email=a@b', ...args]));
    const commit = async () => {
      await git('add', '-A');
      await git('commit', '-qm', `Change ${VALUE}`);
    };
    await git('init', '-q');
    await box.ok(['keygen']);
    await box.ok(['set', '-f', 'live.yaml', '--name', 'live', 'password', '--from-file', 'value.txt']);
    const store = box.read('live.enc');
    const stores = {
      cut: `a: "${VALUE}\n${store.slice(0, -200)}`,
      conflict: `<<<<<<< ${VALUE}\n${store}=======\n${store}>>>>>>> b\n`,
      edited: store.replace('data:', `data:${VALUE}`),
      locked: store.replace(/(BEGIN AGE.*\n +).*/, `$1${VALUE}`),
      remote: store.replace(
        /^sops:\n( +)/m,
        `$&kms: [{arn: "arn:aws:kms:us-east-1:123456789012:key/a", enc: ${btoa(VALUE)}}]\n$1no`,
      ),
    };
    for (const [name, text] of Object.entries(stores)) {
      box.write(`${name}.enc`, text);
      box.write(`${name}.yaml`, box.read('live.yaml').replace('live.enc', `${name}.enc`));
    }
    box.write('pinned.yaml', stringSecretYaml('pinned', { password: 'ref+vault://kv/a?version=1#/b' }));
    await commit();
    for (const name of Object.keys(stores)) box.write(`${name}.enc`, store);
    for (const name of [...Object.keys(FILES), 'references.yaml'])
      box.write(name, Buffer.concat([readFileSync(box.path(name)), Buffer.from('\n# edited\n')]));
    box.write('pinned.yaml', box.read('pinned.yaml').replace('version=1', 'version=2'));
    await commit();

    const run = (...args) => expectSilentFailure(box, [...args, '-v', '--allow', '*']);
    for (const format of ['text', 'markdown', 'json']) {
      const { stdout } = await run('diff', 'HEAD~1', 'HEAD', '-o', format);
      for (const name of ['unreadable/syntax.yaml', 'conflict.enc', 'edited.yaml', 'pinned.yaml'])
        expect(stdout).toContain(name);
    }
    for (const format of [[], ['-o', 'json'], ['-o', 'sarif']]) {
      const { stdout, stderr } = await run('audit', ...format);
      for (const text of ['stands in clear', 'conflict.enc', 'pinned.yaml']) expect(stdout + stderr).toContain(text);
    }
    for (const name of [...Object.keys(stores), 'pinned'])
      await run('get', '--rev', 'HEAD~1', '-f', `${name}.yaml`, 'password');
    for (const name of ['syntax', 'base64', 'latin1'])
      await run('get', '--rev', 'HEAD~1', '-f', `unreadable/${name}.yaml`, 'a');
  });

  test('the servers do get the credentials that they then repeat', async () => {
    const { box, echoing } = await talkativeSandbox();
    await expectSilentFailure(box, ['get', '-v', 'ref+vault://kv/a#/b']);
    expect(leaks(JSON.stringify(echoing.requests.map(({ headers }) => headers)))).not.toEqual([]);
  });

  test('sanitize with a refused token, and with a slot that holds another value', async () => {
    const { box } = await talkativeSandbox();
    const vault = await fakeVault();
    onTestFinished(() => vault.stop());
    vault.put('kv/taken', { password: `other${VALUE}` });
    await expectSilentFailure(
      box,
      ['sanitize', '-v', '-f', 'plain.yaml', '--to', 'vault://kv/{name}?token_env=TOKEN'],
      {
        env: { VAULT_ADDR: vault.url, TOKEN: CREDENTIAL },
      },
    );
    await expectSilentFailure(box, ['sanitize', '-v', '--to', 'vault://kv/{name}'], {
      env: vault.env,
      input: secretYaml('taken', { password: VALUE }),
    });
  });

  test.each(['hydrate', 'check', 'sanitize'])('fn with a config for %s', async (name) => {
    const { box } = await talkativeSandbox();
    const items = [box.read('plain.yaml'), REFERENCES].map((text) => `- ${text.replace(/\n(?=.)/g, '\n  ')}`).join('');
    const input = `kind: ResourceList\nitems:\n${items}functionConfig: {kind: ConfigMap, data: {function: ${name}, verbose: "true"}}\n`;
    const { stdout } = await expectSilentFailure(box, ['fn', '--allow', '*'], { input });
    expect(stdout.startsWith(`${input}results:\n`)).toBe(true);
  });

  test('init with a credential in its destination', async () => {
    const { box } = await talkativeSandbox();
    await expectSilentFailure(box, ['init', '--to', `vault://kv/a?secret_id=${CREDENTIAL}`], { exitCode: 2 });
  });

  test('keygen with a key file that holds something else', async () => {
    const { box } = await talkativeSandbox();
    await expectSilentFailure(box, ['keygen'], { env: { SOPS_AGE_KEY_FILE: box.path('value.txt') } });
  });
});

test("the parser's debug variables add nothing to the output", async () => {
  const input = '{apiVersion: v1, kind: Secret, metadata: {name: s}, stringData: {a: "ref+echo://text"}}\n';
  const { stdout, stderr } = await sandbox({ env: DEBUG_LOGS }).ok(['hydrate'], { input });
  expect({ stdout, stderr }).toEqual({ stdout: input.replace('ref+echo://', ''), stderr: '' });
});

test('a reference cannot drive the terminal or forge a line of an error', async () => {
  const { stderr } = await sandbox().run(['get', 'ref+file://a%1B%5B2J%0Aerror:forged']);
  expect(stderr).toMatch(/^error: [ -~]+a\?\[2J\?error:forged[ -~]*\n$/);
});
