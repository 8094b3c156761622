import { describe, expect, test } from 'vitest';
import { DECRYPTION, fluxKustomization } from '../support/flux-trees.js';
import { load, stringSecretYaml } from '../support/manifests.js';
import { realSops, recipientsOf, SOPS } from '../support/sops.js';
import { teamSandbox } from '../support/sops-team.js';

const secret = (password = 'old-password', name = 'db') => stringSecretYaml(name, { password });
const ksops = (lists) => `apiVersion: viaduct.ai/v1\nkind: ksops\nmetadata: {name: secrets}\n${lists}\n`;
const application = (path, more) =>
  `apiVersion: argoproj.io/v1alpha1\nkind: Application\nmetadata: {name: ${path}}\nspec:\n  source: {repoURL: "https://example.com/a/b.git", path: ${path}, ${more}}\n`;
const VALUES_ONLY = ['--encrypted-regex', '^(data|stringData)$'];
const MOVE = ['move', '--in-place'];

async function encrypt(box, names, ...flags) {
  for (const name of names) await realSops(box, 'encrypt', '--in-place', ...flags, name);
}

/** The messages of a run that has to fail and to change nothing. */
async function refused(box, args) {
  const before = box.workTree();
  const { status, stderr } = await box.run(args);
  expect([status, box.workTree()], stderr).toEqual([1, before]);
  return stderr;
}

describe.skipIf(!SOPS)('files that sops encrypted', () => {
  test('keep every reader, by the advice that move gives', async () => {
    const box = await teamSandbox({ 'db.enc.yaml': secret() });
    const readers = [box.alice.recipient, box.bob.recipient];
    await encrypt(box, ['db.enc.yaml'], '--age', readers.join());
    expect(await refused(box, MOVE)).toContain('let it in with `kubectl secretref keys add`');
    await box.git('clean', '-qf', '.sops.yaml');
    expect(await refused(box, MOVE)).toContain('run `kubectl secretref init`');

    const rules = (pattern) => `creation_rules:\n  - {path_regex: '${pattern}', age: '${readers}'}\n`;
    box.write('.sops.yaml', rules('.*\\.enc\\.ya?ml$'));
    box.write('.sops.yaml', rules(/path_regex to '(.*)'/.exec(await refused(box, MOVE))[1]));
    await box.ok(MOVE);
    expect(recipientsOf(box, 'db.enc')).toEqual(readers);
    expect(load((await box.ok(['hydrate', '-f', 'db.enc.yaml'])).stdout)).toEqual(load(secret()));
  });

  test('do not bring an encrypted copy of their values into clear with their name', async () => {
    const copy = 'metadata:\n  annotations: {kubectl.kubernetes.io/last-applied-configuration: old-password}\n';
    const box = await teamSandbox({ 'db.yaml': secret().replace('metadata:\n', copy) });
    await encrypt(box, ['db.yaml']);
    expect(await refused(box, MOVE)).toContain('would come into clear');
  });

  test('leave ksops for the resources of their kustomization, or say what stands in the way', async () => {
    const hashed = 'metadata:\n  annotations: {kustomize.config.k8s.io/needs-hash: "true"}\n';
    const box = await teamSandbox({
      'app.yaml': application('shop', 'directory: {}'),
      'shop/kustomization.yaml': 'resources:\r\n- ../base # ours\r\ngenerators: [one.yaml, two.yaml]\r\n',
      'shop/one.yaml': ksops('files: [a.yaml]'),
      'shop/two.yaml': ksops('files:\n  - b.yaml\n  - c.yaml\nsecretFrom: [{files: [config=d.yaml]}]'),
      'shop/a.yaml': secret('first', 'a'),
      'shop/b.yaml': secret('second', 'b'),
      'shop/c.yaml': secret('third', 'c').replace('metadata:\n', hashed),
      'shop/d.yaml': 'password: fourth\n',
    });
    await encrypt(box, ['shop/a.yaml', 'shop/b.yaml', 'shop/c.yaml'], ...VALUES_ONLY);
    await encrypt(box, ['shop/d.yaml']);
    await box.ok(['check']);
    const stderr = await refused(box, [...MOVE, 'shop/c.yaml', 'shop/d.yaml']);
    expect(stderr).toMatch(/two.yaml:6 gives this file to ksops.*needs-hash/);
    expect(stderr).toMatch(/two.yaml:7 gives this file to ksops.*replace the generator/);

    expect((await box.ok([...MOVE, 'shop/a.yaml', 'shop/b.yaml'])).stderr).toContain('plugin: {name: secretref}');
    expect(box.read('shop/kustomization.yaml')).toBe(
      'resources:\r\n- ../base # ours\r\n- a.yaml\r\n- b.yaml\r\ngenerators: [two.yaml]\r\n',
    );
    expect(load(box.read('shop/two.yaml'))[0].files).toEqual(['c.yaml']);
    expect(box.workTree()).not.toHaveProperty(['shop/one.yaml']);
    expect(await refused(box, ['check'])).toContain('Application shop: it would deploy a reference');

    // A run that was killed between two files leaves this state.
    box.write('app.yaml', application('shop', 'plugin: {name: secretref}'));
    box.write('shop/kustomization.yaml', 'generators: [one.yaml]\n');
    box.write('shop/one.yaml', ksops('files: [a.yaml]'));
    expect(await refused(box, ['check'])).toContain('run `kubectl secretref move --in-place`');
    await box.ok([...MOVE, 'shop/a.yaml']);
    expect(load(box.read('shop/kustomization.yaml'))).toEqual([{ resources: ['a.yaml'] }]);
    await box.ok(['check']);
  });

  test('take a new key under ksops, whatever the build then does to them', async () => {
    const patch = '{target: {kind: Secret}, patch: \'[{op: add, path: /stringData/host, value: ""}]\'}';
    const box = await teamSandbox({
      'kustomization.yaml': `generators: [ksops.yaml]\npatches: [${patch}]\n`,
      'ksops.yaml': ksops('files: [db.yaml]'),
      'db.yaml': secret(),
    });
    await encrypt(box, ['db.yaml'], ...VALUES_ONLY);
    await box.ok(['set', '-f', 'db.yaml', 'token'], { input: 'new' });
    expect((await realSops(box, 'decrypt', 'db.yaml')).stdout).toContain('token: new');
  });

  test('stay encrypted while helm-secrets or sops is given them, and check fails if one gets a reference', async () => {
    const names = ['script.yaml', 'url.yaml', 'chart/argo.yaml', 'state.yaml', 'piped.yaml'];
    const decrypting = {
      'deploy.sh':
        'helm secrets upgrade a ./chart \\\n  -f script.yaml\nhelm upgrade a ./chart -f secrets://url.yaml\nsops -d piped.yaml | helm template ./chart -f -\n',
      'app.yaml': application('chart', 'helm: {valueFiles: ["secrets+age-import:///keys/key.txt?argo.yaml"]}'),
      'helmfile.yaml': 'releases:\n  - {name: a, chart: a/b, secrets: [state.yaml]}\n',
    };
    const values = Object.fromEntries(names.map((name) => [name, 'password: old-password\n']));
    const box = await teamSandbox({ ...values, ...decrypting, 'chart/Chart.yaml': 'name: a\n' });
    await encrypt(box, names);
    const expectAll = (stderr) =>
      expect(stderr.match(/\S+(?= gives this file to)/g).sort()).toEqual([
        'app.yaml:5',
        'deploy.sh:1',
        'deploy.sh:3',
        'deploy.sh:4',
        'helmfile.yaml',
      ]);
    await box.ok(['check']);
    expectAll(await refused(box, [...MOVE, ...names]));

    box.write('deploy.sh', 'helm secrets upgrade a ./chart -f secretref://script.yaml\n');
    box.write('app.yaml', application('chart', 'plugin: {name: secretref}'));
    box.write('helmfile.yaml', decrypting['helmfile.yaml'].replace('secrets', 'values'));
    expect(await refused(box, ['check'])).toContain('state.yaml: error: helmfile decrypts nothing under values:');
    await box.ok([...MOVE, ...names]);
    await box.ok(['check']);

    for (const [name, text] of Object.entries(decrypting)) box.write(name, text);
    expectAll(await refused(box, ['check']));
  });

  test('fail check as a patch under patchesStrategicMerge, unless Flux opens them in their target', async () => {
    const box = await teamSandbox({
      'flux.yaml': fluxKustomization('app', './app', DECRYPTION),
      'app/kustomization.yaml': 'resources: [../base]\npatchesStrategicMerge: [patch.yaml]\n',
      'app/patch.yaml': secret(),
      'base/kustomization.yaml': 'resources: [db.yaml]\n',
      'base/db.yaml': secret(''),
    });
    await encrypt(box, ['app/patch.yaml'], ...VALUES_ONLY);
    await box.ok(['check']);
    box.write('base/db.yaml', stringSecretYaml('db', { user: 'admin' }));
    await encrypt(box, ['base/db.yaml'], ...VALUES_ONLY);
    expect(await refused(box, ['check'])).toMatch(/app\/patch.yaml.* list it as `- path: FILE` under patches:/);
  });
});

test('check fails where argocd-vault-plugin gets a reference, or ours a placeholder', async () => {
  const [reference, placeholder] = [secret('ref+vault://kv/db#/password'), secret('<path:kv/data/db#password>')];
  const plugins = {
    old: 'argocd-vault-plugin-kustomize',
    new: 'secretref',
    both: 'avp',
    waiting: 'argocd-vault-plugin',
  };
  const box = await teamSandbox({
    'apps.yaml': Object.entries(plugins)
      .map(([path, name]) => application(path, `plugin: {name: ${name}}`))
      .join('---\n'),
    'plugin.yaml':
      'metadata:\n  name: avp\nspec:\n  generate:\n    command: [sh, -c, kubectl secretref hydrate -f . | argocd-vault-plugin generate -]\n',
    'old/db.yaml': reference,
    'new/db.yaml': placeholder,
    'both/db.yaml': reference,
    'waiting/db.yaml': placeholder,
  });
  expect((await refused(box, ['check'])).match(/error: .*/g)).toEqual([
    expect.stringMatching(/Application new .* would deploy this placeholder/),
    expect.stringMatching(/Application old: .* name the plugin secretref instead of argocd-vault-plugin-kustomize/),
  ]);
});

test('a value stays where envsubst fills in a part of it, until that runs after hydrate', async () => {
  const box = await teamSandbox({
    'app/db.yaml': secret(`pg://u:old-password@\${DB_HOST}/db`),
    'other/db.yaml': secret(`x\${AB}9`),
  });
  const sanitize = ['sanitize', '--in-place', '-f', 'app'];
  for (const script of [
    'envsubst < app/db.yaml | kubectl apply -f -',
    'envsubst < app/db.yaml |\n  kubectl secretref hydrate | kubectl apply -f -',
    'for f in "$@"; do envsubst < "$f" | kubectl apply -f -; done',
  ]) {
    box.write('deploy.sh', `${script}\n`);
    expect(await refused(box, sanitize)).toContain('envsubst (deploy.sh:1) fills in a part of this value');
  }
  box.write('deploy.sh', 'envsubst < app/db.yaml | kubectl apply -f -\n');
  await box.ok(['sanitize', '--in-place', '-f', 'other']);
  box.write('deploy.sh', 'kubectl secretref hydrate -f app |\n  envsubst | kubectl apply -f -\n');
  await box.ok(sanitize);
});
