import { expect, test } from 'vitest';
import { sandbox } from '../support/sandbox.js';
import { keyedSandbox, SECRET } from '../support/sops.js';

const POLICY = 'apiVersion: secretref.dev/v1\nkind: Policy\nrules: [{allow: ["*"]}]\n';
const listWith = (functionConfig: object): string =>
  JSON.stringify({ kind: 'ResourceList', items: [], functionConfig });

test.each([
  [['sanitize', '-n', '--dry-run'], '--namespace needs a value, but a flag follows it'],
  [['hydrate', '--output-dir', '--placeholders'], '--output-dir needs a value, but a flag follows it'],
  [['sanitize', '--to', ''], '--to needs a value, but it is empty'],
  [['hydrate', '--output-dir='], '--output-dir needs a value, but it is empty'],
  [['set', '-f', 'dev.yaml', '-f', 'prod.yaml', 'key'], '-f takes one path here, and was given two'],
  [['exec', '-f', 'db.yaml', '-f', 'api.env', '--', 'true'], '-f takes one path here'],
  [['hydrate', '-k', 'dev', '--kustomize=prod'], '-k takes one path here'],
  [['hydrate', '--policy', 'a.yaml', '--policy', 'b.yaml'], '--policy takes one path here'],
  [['sanitize', '--dry-run=client'], '--dry-run takes no value but true or false'],
  [['sanitize', '--dry-run:false'], "unknown option '--dry-run:false'"],
  [['hydrate', '--to=vault://kv/a?secret_id=hush'], "unknown option '--to'"],
  [['--to=vault://kv/a?secret_id=hush', 'sanitize'], "unknown option '--to'"],
  [['check', '--no-refs', '--resolve'], 'exclude each other'],
])('%j is wrong usage, and writes nothing', async (args, message) => {
  const box = await keyedSandbox();
  const result = await box.run(args, { input: SECRET });
  expect(result).toMatchObject({ status: 2, stdout: '', stderr: expect.stringContaining(message) });
  expect(result.stderr).not.toContain('hush');
  expect(box.tree()).toEqual({});
});

test('one run names every wrong flag', async () => {
  const args = '--dryrun --token -hush-1 --concurrency 0 --timeout soon -o xml --quiet=loud -f a -k b --in-place -n';
  const { status, stderr } = await sandbox().run(['sanitize', '--overwrite', '--keep-existing', ...args.split(' ')]);
  expect(status).toBe(2);
  expect(stderr.trimEnd().split('\n')).toEqual([
    `error: unknown option '--dryrun'; did you mean "--dry-run"?`,
    "error: unknown option '--token'",
    'error: --quiet takes no value but true or false',
    'error: --concurrency must be a whole number from 1 to 999999',
    'error: the timeout must be a duration between 1ms and 24h, such as 500ms, 10s or 2m',
    'error: -o must be yaml or json',
    'error: --namespace needs a value, but it is empty',
    'error: -f, -k and --helmfile exclude each other',
    'error: --in-place needs files or directories, given with -f',
    'error: --overwrite and --keep-existing exclude each other',
  ]);
});

test('get refuses a reference whose prefix is missing', async () => {
  const box = sandbox();
  const error = expect.stringContaining('holds no reference');
  expect(await box.run(['get', 'echo://word'])).toMatchObject({ status: 2, stdout: '', stderr: error });
  expect(await box.ok(['get', 'ref+echo://word'])).toMatchObject({ stdout: 'word', stderr: '' });
});

test.each([
  [{ kind: 'ConfigMap', spec: { strict: true } }, 'as keys of data'],
  [{ kind: 'ConfigMap', data: 'strict=true' }, 'as keys of data'],
  [{ kind: 'ConfigMap', data: { strikt: 'true' } }, '"data.strikt" is unknown'],
  [{ kind: 'ConfigMap', data: { noRefs: 'true', resolve: 'true' } }, 'exclude each other'],
])('the function config %j is refused', async (config, message) => {
  const result = await sandbox().run(['check'], { input: listWith(config) });
  expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining(message) });
});

test('an empty function config counts as none', async () => {
  expect((await sandbox().ok(['check'], { input: listWith({}) })).stdout).toBe(listWith({}));
});

test('a policy file holds one document', async () => {
  const box = sandbox({ files: { one: `---\n${POLICY}---\n`, two: `${POLICY}---\n${POLICY}` } });
  const run = (policy: string) => box.run(['hydrate', '--policy', policy], { input: 'a: ref+echo://word\n' });
  expect(await run('one')).toMatchObject({ status: 0, stdout: 'a: "word"\n' });
  expect(await run('two')).toMatchObject({ status: 2, stderr: expect.stringContaining('several documents') });
});
