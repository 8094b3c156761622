import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { lacks, runReadme, sandboxWith } from '../support/examples.js';
import { AWKWARD, functionConfig, LAYERS, ofKind, shows, textsIn } from '../support/hosts.js';
import { load, secretsIn, secretYaml, stringSecretYaml } from '../support/manifests.js';
import { startOpenBao } from '../support/openbao.js';
import { succeeded } from '../support/sandbox.js';
import { ageKey, realSops } from '../support/sops.js';

const PERMITTED = { env: { SECRETREF_ALLOW_PLAINTEXT_OUTPUT: 'true' } };
const BYSTANDER =
  '# Not ours.\napiVersion: v1\nkind: ConfigMap\nmetadata:\n  name: other\ndata:\n  mode: "0123" # kept\n';

const step = (name, config = {}) => ({ exec: 'kubectl-secretref', configMap: { function: name, ...config } });

/** A package in `app` with this pipeline. */
async function kpt(pipeline, files, env = {}) {
  const kptfile = `apiVersion: kpt.dev/v1\nkind: Kptfile\nmetadata:\n  name: app\npipeline: ${JSON.stringify(pipeline)}\n`;
  const box = sandboxWith([], {
    files: { 'app/Kptfile': kptfile, ...files },
    env: { ...(await ageKey()).env, ...env },
  });
  const render = (flags = [], options = {}) =>
    box.exec('kpt', ['fn', 'render', 'app', '--allow-exec', ...flags], options);
  const evaluate = (command, flags = [], options = {}) =>
    box.exec('kpt', ['fn', 'eval', 'app', '--exec', `kubectl-secretref ${command}`, ...flags], options);
  const hydrated = async () => succeeded(await evaluate('hydrate', ['-o', 'unwrap'], PERMITTED)).stdout;
  return { box, render, evaluate, hydrated };
}

describe.skipIf(lacks('kpt'))('kpt', () => {
  it.skipIf(lacks('kubectl'))('runs the example', async () => {
    const box = sandboxWith([]);
    const { steps, after } = await runReadme(box, 'kpt');
    const [, sanitized, refused, rendered, evaluated, applicable] = steps;
    expect(sanitized.stdout).toBe(
      box
        .read('examples/kpt/app/secret.yaml')
        .replace('ZmFrZS1wYXNzd29yZA==', 'ref+sops://app/secret.enc?encode=base64#/prod/db/password'),
    );
    expect(refused.stderr).toContain(`run \`${rendered.command.trim()}\``);
    for (const { stdout } of [rendered, evaluated, applicable])
      expect(textsIn(stdout)).toEqual({ db: { password: 'fake-password' } });
    expect(ofKind(evaluated.stdout, 'Secret')).not.toHaveProperty('stringData');
    expect(load(applicable.stdout).map(({ kind }) => kind)).toEqual(['Secret']);
    expect(box.read(join(after.cwd, 'app/secret.yaml'))).toBe(sanitized.stdout);
  });

  it.for([
    ['sanitize', {}, stringSecretYaml('db', { password: 'plain' }), 'ref+sops://app/deep/both.enc#/prod/db/password'],
    ['hydrate', { allowPlaintextOutput: 'true' }, stringSecretYaml('db', { password: 'ref+echo://xx' }), 'xx'],
    ['ksdecode', {}, secretYaml('db', { password: 'plain' }), 'plain'],
    [
      'objref-expand',
      { keepRefs: 'true' },
      stringSecretYaml('db', { all: 'hoistedobjref+file://store.txt#/*' }),
      'ref+file://store.txt#/password',
    ],
    ['check', {}, stringSecretYaml('db', { password: 'ref+vault://kv/db#/password' }), 'ref+vault://kv/db#/password'],
  ])('%s writes each resource back to its own file', async ([name, config, secret, password]) => {
    const files = { 'app/deep/both.yaml': `${BYSTANDER}---\n${secret}`, 'store.txt': 'password: stored' };
    const { box, render } = await kpt({ mutators: [step(name, config)] }, files);
    succeeded(await render());
    const stores = name === 'sanitize' ? ['deep/both.enc'] : [];
    expect(Object.keys(box.tree('app'))).toEqual(['Kptfile', ...stores, 'deep/both.yaml']);
    const [first, second] = box.read('app/deep/both.yaml').split('---\n');
    expect(first).toBe(BYSTANDER);
    expect(load(second)).toEqual([
      { apiVersion: 'v1', kind: 'Secret', metadata: { name: 'db', namespace: 'prod' }, stringData: { password } },
    ]);
  });

  it.skipIf(lacks('bao'))('pin, chosen by a typed config, changes only the reference', async () => {
    const bao = await startOpenBao();
    onTestFinished(() => bao.stop());
    await bao.api('POST', 'secret/data/db', { data: { password: 'stored' } });
    const secret = stringSecretYaml('db', { password: 'ref+vault://secret/db#/password' });
    const { box, render } = await kpt(
      { mutators: [{ exec: 'kubectl-secretref', configPath: 'pin.yaml' }] },
      { 'app/secret.yaml': secret, 'app/pin.yaml': functionConfig('Pin', {}, { exec: false }) },
      bao.env,
    );
    succeeded(await render());
    expect(box.read('app/secret.yaml')).toBe(secret.replace('db#', 'db?version=1#'));
  });

  it.for(['hydrate', 'objref-expand'])('%s refuses to write in place, under render and eval', async (name) => {
    const secret = stringSecretYaml('db', { all: 'hoistedobjref+file://store.txt#/*' });
    const files = { 'app/secret.yaml': secret, 'store.txt': 'password: stored' };
    const { box, render, evaluate } = await kpt({ mutators: [step(name)] }, files);
    const before = box.tree();
    for (const result of [await render(), await evaluate(name)])
      expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining('SECRETREF_ALLOW_PLAINTEXT_OUTPUT') });
    expect(box.tree()).toEqual(before);
  });

  it('keeps awkward values through ksdecode, sanitize and hydrate', async () => {
    const { box, evaluate, hydrated } = await kpt({}, { 'app/secret.yaml': secretYaml('db', AWKWARD) });
    succeeded(await evaluate('ksdecode'));
    expect(secretsIn(box.read('app/secret.yaml'))).toEqual({ db: AWKWARD });
    succeeded(await evaluate('sanitize'));
    await box.ok(['check', '-f', 'app']);
    expect(secretsIn(await hydrated())).toEqual({ db: AWKWARD });
  });

  it('sanitizes a JSON file, which stays JSON', async () => {
    const [secret] = load(secretYaml('db', AWKWARD));
    const { box, evaluate } = await kpt({}, { 'app/secret.json': JSON.stringify(secret, null, 2) });
    succeeded(await evaluate('sanitize'));
    expect(JSON.parse(box.read('app/secret.json')).data.no).toBe('ref+sops://secrets.enc?encode=base64#/prod/db/no');
    expect(secretsIn((await box.ok(['hydrate', '-f', 'app'])).stdout)).toEqual({ db: AWKWARD });
  });

  it('hydrates an encrypted Secret that an earlier function has changed', async () => {
    const mutators = [{ exec: 'sed s/prod/other/' }, step('hydrate')];
    const { box, render } = await kpt({ mutators }, { 'app/secret.yaml': secretYaml('db', AWKWARD) });
    await box.ok(['ksdecode', '-f', 'app', '--in-place']);
    await box.ok(['sanitize', '-f', 'app', '--in-place', '--encrypt']);
    const { stdout } = succeeded(await render(['-o', 'unwrap'], PERMITTED));
    expect(ofKind(stdout, 'Secret').metadata.namespace).toBe('other');
    expect(secretsIn(stdout)).toEqual({ db: AWKWARD });
  });

  it.skipIf(lacks('sops'))('encrypts in place, so that the real sops decrypts the values', async () => {
    const files = { 'app/secret.yaml': secretYaml('db', AWKWARD) };
    const { box, render, hydrated } = await kpt({ mutators: [step('sanitize', { encrypt: 'true' })] }, files);
    succeeded(await render());
    expect(secretsIn(await hydrated())).toEqual({ db: AWKWARD });
    // The MAC covers annotations that kpt takes away again.
    const { stdout } = await realSops(box, 'decrypt', '--ignore-mac', 'app/secret.yaml');
    expect(secretsIn(stdout)).toEqual({ db: AWKWARD });
  });

  it('gives every clash its documented winner, whatever the order in the file', async () => {
    const { render } = await kpt({ mutators: [step('hydrate')] }, LAYERS.files);
    expect(textsIn(succeeded(await render(['-o', 'unwrap'], PERMITTED)).stdout)).toEqual(LAYERS.winners);
  });

  it('check as a validator names the field, and prints and saves no value', async () => {
    const files = { 'app/secret.yaml': secretYaml('db', { password: 'plain-password' }) };
    const { box, render } = await kpt({ validators: [step('check')] }, files);
    const { status, stdout, stderr } = await render(['--truncate-output=false', '--results-dir', 'results']);
    expect(status).toBe(1);
    expect(stderr).toContain('[error] v1/Secret/prod/db data.password: a plain value');
    const saved = box.read('results/results.yaml');
    expect(load(saved)[0].items[0].results[0].file).toEqual({ path: 'secret.yaml' });
    expect(shows(stdout + stderr + saved, 'plain-password')).toBe(false);
  });

  it('deletes nothing when a config meant for kustomize says omitItems', async () => {
    const { box, render } = await kpt(
      { mutators: [step('check', { omitItems: 'true' })] },
      { 'app/a.yaml': BYSTANDER },
    );
    succeeded(await render());
    expect(box.read('app/a.yaml')).toBe(BYSTANDER);
  });

  it("follows a project's destinations, and does not guess them where kpt hides the package's folder", async () => {
    const destinations = [{ path: 'app/**', to: 'sops://prod.enc' }, { to: 'sops://dev.enc' }];
    const files = {
      '.secretref': JSON.stringify({ version: 1, destinations }),
      'app/db.yaml': secretYaml('db', { password: 'plain' }),
    };
    const { box, render, evaluate } = await kpt({ mutators: [step('sanitize')] }, files);
    const before = box.tree();
    expect(await evaluate('sanitize')).toMatchObject({ status: 1, stderr: expect.stringContaining('pass --to') });
    expect(box.tree()).toEqual(before);

    const fromInside = () => box.exec('kpt', ['fn', 'eval', '--exec', 'kubectl-secretref sanitize'], { cwd: 'app' });
    for (const sanitize of [fromInside, render]) {
      box.write('app/db.yaml', files['app/db.yaml']);
      succeeded(await sanitize());
      expect(box.read('app/db.yaml')).toContain('ref+sops://prod.enc?encode=base64#/prod/db/password');
    }
  });

  it("finds a file beside a subpackage's manifest", async () => {
    const { render } = await kpt(
      { mutators: [step('hydrate')] },
      {
        'app/sub/Kptfile': 'apiVersion: kpt.dev/v1\nkind: Kptfile\nmetadata:\n  name: sub\n',
        'app/sub/deep/secret.yaml': stringSecretYaml('db', { password: 'ref+file://beside.txt' }),
        'app/sub/deep/beside.txt': 'found',
      },
    );
    expect(textsIn(succeeded(await render(['-o', 'unwrap'], PERMITTED)).stdout)).toEqual({ db: { password: 'found' } });
  });
});
