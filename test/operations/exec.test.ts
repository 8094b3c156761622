import { once } from 'node:events';
import { expect, test } from 'vitest';
import { adoptedSandbox } from '../support/everyday.js';
import { secretYaml, stringSecretYaml } from '../support/manifests.js';
import { PROGRAM, sandbox, succeeded } from '../support/sandbox.js';
import { as } from '../support/sops.js';
import { teamSandbox } from '../support/sops-team.js';
import { tool } from '../support/tools.js';

const PRINT_ENV = ['--', 'node', '-e', 'process.stdout.write(JSON.stringify(process.env))'];
const HARD = { PEM: '-----BEGIN-----\r\nab\n', EMPTY: '', ODD: '0123 $& "é" #', 'tls.key': 'dots' };
const GENERATORS = {
  'app/kustomization.yaml':
    'secretGenerator:\n- name: api\n  literals: [LITERAL=from-literal]\n  envs: [api.env]\n  files: [WHOLE=key.txt]\n- name: other\n  literals: [LITERAL=another]\n',
  'app/api.env': 'TOKEN=from-env\n',
  'app/key.txt': 'from-file\n',
};
const OF_API = { LITERAL: 'from-literal', TOKEN: 'from-env', WHOLE: 'from-file\n' };

/** The variables that the program gets beyond those of the sandbox. */
async function added(box, args, options = {}) {
  const env = JSON.parse((await box.ok(['exec', ...args, ...PRINT_ENV], options)).stdout);
  return Object.fromEntries(Object.entries(env).filter(([name, value]) => box.env[name] !== value));
}

test('a program gets the keys of every kind of site, and no file changes', async () => {
  const box = await adoptedSandbox({
    '.secretref': 'version: 1\nvalues:\n  - path: values.yaml\n    keys: ["**.password"]\n',
    'db.yaml': secretYaml('db', HARD),
    'values.yaml': 'replicas: 2\nsmtp:\n  password: mail-secret\n',
    ...GENERATORS,
  });
  box.write(
    'whole.yaml',
    'apiVersion: v1\nkind: Secret\nmetadata: {name: w}\nstringData: ref+sops://app/api.enc#/default/api\n',
  );
  box.write('lone.env', `PLAIN=text\n${box.read('app/api.env')}`);
  const before = box.tree('..');
  expect(await added(box, ['-f', 'db.yaml'])).toEqual(HARD);
  expect(await added(box, ['-f', '-'], { input: box.read('db.yaml') })).toEqual(HARD);
  expect(await added(box, ['-f', 'app/kustomization.yaml', '--name', 'api'])).toEqual(OF_API);
  expect(await added(box, ['-f', 'app/api.env'])).toEqual({ TOKEN: 'from-env' });
  expect(await added(box, ['-f', 'whole.yaml'])).toEqual({ TOKEN: 'from-env' });
  expect(await added(box, ['-f', 'lone.env'])).toEqual({ PLAIN: 'text', TOKEN: 'from-env' });
  expect(await added(box, ['-f', 'values.yaml'])).toEqual({ 'smtp.password': 'mail-secret' });
  expect(box.tree('..')).toEqual(before);
  expect(await box.refused(['exec', '-f', 'app', ...PRINT_ENV])).toContain('build it with -k');
  expect(await box.refused(['exec', '-f', 'db.yaml', ...PRINT_ENV], as(box.bob))).toContain('no key opens it');
}, 120_000);

test('it gets those of files that are encrypted in place', async () => {
  const box = await adoptedSandbox({
    '.secretref': 'version: 1\ndestinations:\n  - encrypt: true\n',
    'db.yaml': `${secretYaml('db', HARD)}---\n${secretYaml('second', { PEM: 'other' })}`,
    ...GENERATORS,
    'app/kustomization.yaml': 'secretGenerator:\n- name: api\n  envs: [api.env]\n  files: [WHOLE=key.txt]\n',
  });
  expect(await added(box, ['-f', 'db.yaml', '--name', 'db'])).toEqual(HARD);
  expect(await added(box, ['-f', 'app/kustomization.yaml'])).toEqual({ TOKEN: 'from-env', WHOLE: 'from-file\n' });
  expect(await added(box, ['-f', 'app/api.env'])).toEqual({ TOKEN: 'from-env' });
});

test.skipIf(!tool('sops'))('it gets those of a values file that sops encrypted', async () => {
  const box = await teamSandbox({ 'secrets.yaml': 'TOKEN: abc\ndb: {port: 5432}\nnote_unencrypted: hi\n' });
  succeeded(await box.exec(tool('sops'), ['-e', '-i', 'secrets.yaml']));
  expect(await added(box, ['-f', 'secrets.yaml'])).toEqual({ TOKEN: 'abc', 'db.port': '5432' });
});

test.skipIf(!tool('kustomize'))('-k takes what is built, and opens only the Secret that is named', async () => {
  const box = await adoptedSandbox(GENERATORS);
  box.link('kustomize', tool('kustomize'));
  expect(await box.refused(['exec', '-k', 'app', ...PRINT_ENV])).toMatch(/give LITERAL different values/);
  expect(await box.refused(['exec', '-k', 'app', '--name', 'apx', ...PRINT_ENV])).toContain('has no Secret apx');
  box.write(
    'app/kustomization.yaml',
    `${box.read('app/kustomization.yaml')}- name: broken\n  literals: [A=ref+file://none]\n`,
  );
  expect(await added(box, ['-k', 'app', '--name', 'api'])).toEqual(OF_API);
});

test('a key that cannot be a variable, or would steer the program, stops the run', async () => {
  const steering = [
    'PATH',
    'LD_PRELOAD',
    'NODE_OPTIONS',
    'BASH_ENV',
    'ENV',
    'PYTHONPATH',
    'https_proxy',
    'GIT_SSH_COMMAND',
    'VAULT_ADDR',
  ];
  const unfit = { NUL: 'a\0b', BYTES: Buffer.from([0xff]), 'BASH_FUNC_ls%%': '() { :; }' };
  const fit = { GIT_TOKEN: 'a', NODE_ENV: 'b', LD_SDK_KEY: 'c', DB_PATH: 'd', AWS_SESSION_TOKEN: 'e' };
  const values = { ...Object.fromEntries(steering.map((name) => [name, './evil'])), ...unfit, ...fit };
  const box = sandbox({ files: { 's.yaml': secretYaml('s', values) } });
  const { status, stdout, stderr } = await box.run(['exec', '-f', 's.yaml', ...PRINT_ENV]);
  expect({ status, stdout }).toEqual({ status: 1, stdout: '' });
  expect(stderr.match(/error: /g)).toHaveLength(steering.length + Object.keys(unfit).length);
  const skips = [...steering, ...Object.keys(unfit)].flatMap((key) => [
    key === 'PYTHONPATH' ? '--trust' : '--skip',
    key,
  ]);
  expect(await added(box, ['-f', 's.yaml', ...skips])).toEqual({ ...fit, PYTHONPATH: './evil' });
});

test('arguments, stdin, signals and the exit status pass through', async () => {
  const box = sandbox({ files: { 's.yaml': stringSecretYaml('s', { A: 'b' }) } });
  const exec = ['exec', '-f', 's.yaml'];
  const script = ['sh', '-c', 'cat; echo "$@"; exit 7', 'sh', '-v', '--help', '--', '-f=x'];
  expect(await box.run([...exec, '--', ...script], { input: 'in ' })).toMatchObject({
    status: 7,
    stdout: 'in -v --help -- -f=x\n',
    stderr: '',
  });
  expect(await box.run([...exec, 'echo', '-v'])).toMatchObject({ status: 2, stdout: '' });
  expect((await box.run([...exec, '--', 'sh', '-c', 'kill -9 $$'])).status).toBe(137);

  const waiting = 'process.on("SIGTERM", () => process.exit(5)); console.log("ready"); setInterval(() => {}, 1000)';
  const { child, done } = box.start(process.execPath, [PROGRAM, ...exec, '--', 'node', '-e', waiting]);
  await once(child.stdout, 'data');
  child.kill('SIGTERM');
  expect(await done).toMatchObject({ status: 5, stderr: '' });
});
