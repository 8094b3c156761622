import { describe, expect, it } from 'vitest';
import {
  DECRYPTION,
  fluxKustomization,
  PASSWORD,
  REFUSED,
  release,
  secret,
  valuesRule,
} from '../support/flux-trees.js';
import { load } from '../support/manifests.js';
import { refusalOf } from '../support/project.js';
import { keyedSandbox } from '../support/sops.js';

const SANITIZE = ['sanitize', '--in-place'];
const REFERRING = secret().replace(PASSWORD, 'ref+vault://kv/db#/password');
const repository = (name, url, more = '') =>
  `apiVersion: source.toolkit.fluxcd.io/v1\nkind: GitRepository\nmetadata: {name: ${name}}\nspec: {url: "${url}"${more}}\n`;
const errorsOf = async (box) =>
  JSON.parse((await box.run(['check', '-o', 'json'])).stdout).findings.filter(({ severity }) => severity === 'error');
const decryptionPatch = (target) =>
  `patches: [{target: ${target}, patch: '[{"op": "add", "path": "/spec/decryption", "value": {"provider": "sops"}}]'}]`;

describe('sanitize in a tree that Flux deploys', () => {
  it.each(Object.entries(REFUSED))('refuses %s', async (_name, [files, cause]) => {
    expect(await refusalOf(await keyedSandbox({ files }), SANITIZE)).toContain(cause);
  });

  it('ends with the Kustomization that has to decrypt, and check fails until it does', async () => {
    const box = await keyedSandbox({
      files: {
        'sync.yaml': fluxKustomization('app', './app'),
        'app/kustomization.yaml': 'secretGenerator: [{name: db, envs: [db.env]}]\n',
        'app/db.env': `PASSWORD=${PASSWORD}\n`,
      },
    });
    const lastLine = (await box.ok(SANITIZE)).stderr.trimEnd().split('\n').at(-1);
    expect(lastLine).toContain('sync.yaml:7: Flux Kustomization app');
    expect(lastLine).toContain(DECRYPTION);
    expect(await errorsOf(box)).toMatchObject([
      { file: 'sync.yaml', line: 7, message: expect.stringContaining(DECRYPTION) },
    ]);
    box.write('sync.yaml', fluxKustomization('app', './app', DECRYPTION));
    await box.ok(['check']);
  });

  it('encrypts a value of a HelmRelease, even under a rule for a store, and get and set work on it', async () => {
    const values = `db:\n  user: shop # stays\n  password: ${PASSWORD}\n`;
    const box = await keyedSandbox({ files: { 'release.yaml': release(values) } });
    await box.ok(['init']);
    expect(box.read('.secretref')).toContain('encrypt: true');
    box.write(
      '.secretref',
      `${valuesRule('spec.values.**.password', 'spec.values.token')}destinations: [{to: "sops://{file}.enc"}]\n`,
    );
    await box.ok(SANITIZE);
    expect(box.read('release.yaml')).toMatch(/user: shop # stays\n {6}password: ENC\[/);
    const key = ['-f', 'release.yaml', 'spec.values.db.password'];
    expect((await box.ok(['get', ...key])).stdout).toBe(PASSWORD);
    await box.ok(['set', ...key], { input: 'fake-second' });

    box.write('release.yaml', box.read('release.yaml').replace('    db:', '    token: fake-added\n    db:'));
    await box.ok(SANITIZE);
    expect(box.read('release.yaml')).not.toContain('fake-');
    expect((await box.ok(['hydrate', '-f', 'release.yaml'])).stdout).toBe(
      release(`token: "fake-added"\n${values}`).replace(PASSWORD, '"fake-second"'),
    );
    await box.ok(['check', '--resolve']);
  });

  it('sets a plain value of a HelmRelease encrypted', async () => {
    const box = await keyedSandbox({
      files: { '.secretref': valuesRule('spec.values.password'), 'release.yaml': release('password: fake-old\n') },
    });
    await box.ok(['set', '-f', 'release.yaml', 'spec.values.password'], { input: PASSWORD });
    expect(box.read('release.yaml')).not.toContain('fake-');
    expect((await box.ok(['get', '-f', 'release.yaml', 'spec.values.password'])).stdout).toBe(PASSWORD);
  });

  it('refuses a store that is asked for, unless the file is listed as resolved', async () => {
    const box = await keyedSandbox({
      files: { 'sync.yaml': fluxKustomization('app', './app'), 'app/db.yaml': secret() },
    });
    const toStore = [...SANITIZE, '--to', 'sops://app/db.enc'];
    expect(await refusalOf(box, toStore)).toContain('the Flux Kustomization app (sync.yaml:7) deploys this file');
    box.write('.secretref', 'version: 1\nresolved: [app/**]\n');
    expect((await box.ok(toStore)).stderr).not.toContain('Flux');
    await box.ok(['check']);
  });

  it('refuses to encrypt a template of a Secret', async () => {
    const files = { 'db.yaml.tmpl': `${secret()}  host: {{ .host }}\n` };
    expect(await refusalOf(await keyedSandbox({ files }), [...SANITIZE, '--encrypt'])).toContain(
      'a template cannot be encrypted in place',
    );
  });

  it('does not guess whether a block that ends the file has a line break, where only kubectl may read it', async () => {
    const box = await keyedSandbox({ files: { 'db.yaml': `${secret()}  key: |\n    last` } });
    expect(await refusalOf(box, [...SANITIZE, '--encrypt'])).toContain('write |- for the first');
  });
});

describe('check in a tree that Flux deploys', () => {
  it('fails on the references that were made before Flux came, and its advice mends them', async () => {
    const box = await keyedSandbox({
      files: {
        '.secretref': `${valuesRule('spec.values.password')}resolved: ["**"]\n`,
        'sync.yaml': fluxKustomization('app', './app', DECRYPTION),
        'app/db.yaml': secret(),
        'app/release.yaml': release(`password: ${PASSWORD}\n`),
      },
    });
    await box.ok(SANITIZE);
    box.write('.secretref', valuesRule('spec.values.password'));
    const advice = expect.stringContaining('run `kubectl secretref move --in-place`');
    expect(await errorsOf(box)).toMatchObject([
      { file: 'app/db.yaml', line: 5, message: advice },
      { file: 'app/release.yaml', line: 7, message: advice },
    ]);
    await box.ok(['move', '--in-place']);
    await box.ok(['check']);
    expect(box.read('app/release.yaml')).toMatch(/password: "?ENC\[/);
    expect((await box.ok(['get', '-f', 'app/release.yaml', 'spec.values.password'])).stdout).toBe(PASSWORD);
  });

  it('takes what goes with a HelmRelease for deployed by Flux, unless a script hydrates', async () => {
    const box = await keyedSandbox({
      files: {
        'shop/release.yaml': release('replicas: 1\n'),
        'shop/db.yaml': REFERRING,
        'bootstrap/db.yaml': REFERRING,
      },
    });
    expect((await errorsOf(box)).map(({ file }) => file)).toEqual(['shop/db.yaml']);
    box.write('deploy.sh', 'kubectl secretref hydrate -f shop | kubectl apply -f -\n');
    await box.ok(['check']);
  });

  it('judges each Kustomization as its parents leave it', async () => {
    const names = ['by-name', 'by-label', 'opted-out', 'by-kustomization', 'switched-off', 'unpatched', 'moved'];
    const labelled = (name, labels) =>
      fluxKustomization(name, `./${name}`).replace('  namespace:', `  labels: ${labels}\n  namespace:`);
    const box = await keyedSandbox({
      files: {
        ...Object.fromEntries([...names, 'cluster'].map((name) => [`${name}/db.yaml`, secret()])),
        'cluster/sync.yaml': fluxKustomization('flux-system', './cluster'),
        'cluster/parents.yaml': [
          fluxKustomization('one', './one', decryptionPatch('{kind: Kustomization, name: by-name}')),
          fluxKustomization(
            'two',
            './two',
            decryptionPatch('{kind: Kustomization, labelSelector: "plain notin (true)"}'),
          ),
          fluxKustomization(
            'three',
            './three',
            `patches: [{target: {name: moved}, patch: '[{"op": "replace", "path": "/spec/path", "value": "./moved"}]'}]`,
          ),
        ].join('---\n'),
        'cluster/kustomization.yaml': `resources: [sync.yaml, parents.yaml, child.yaml, db.yaml]\n${decryptionPatch('{name: "flux-system|by-kustomization"}')}\n`,
        'cluster/child.yaml': fluxKustomization('by-kustomization', './by-kustomization'),
        'one/children.yaml': `${fluxKustomization('by-name', './by-name')}---\n${fluxKustomization('unpatched', './unpatched')}`,
        'two/kustomization.yaml': 'resources: [in.yaml, out.yaml]\n',
        'two/in.yaml': labelled('by-label', '{}'),
        'two/out.yaml': labelled('opted-out', '{plain: "true"}'),
        'two/off/child.yaml': fluxKustomization('switched-off', './switched-off'),
        'three/child.yaml': fluxKustomization('moved', './nowhere'),
      },
    });
    await box.ok(SANITIZE);
    expect((await errorsOf(box)).map(({ resource }) => resource.name).sort()).toEqual([
      'moved',
      'opted-out',
      'unpatched',
    ]);
  });

  it('fails on ciphertext that a later edit has put out of reach', async () => {
    const box = await keyedSandbox({
      files: {
        'sync.yaml': fluxKustomization('app', './app', DECRYPTION),
        'app/kustomization.yaml': 'resources: [../base, db.yaml]\n',
        'app/db.yaml': secret(),
        'base/kustomization.yaml': 'secretGenerator: [{name: made, envs: [db.env]}]\n',
        'base/db.env': `PASSWORD=${PASSWORD}\n`,
      },
    });
    await box.ok(SANITIZE);
    await box.ok(['check']);
    box.write('app/kustomization.yaml', 'bases: [../base]\nresources: [db.yaml]\ncommonLabels: {data: hot}\n');
    const causes = Object.fromEntries((await errorsOf(box)).map(({ file, message }) => [file, message]));
    expect(causes).toEqual({
      'app/db.yaml': expect.stringContaining('sets metadata.labels.data'),
      'base/db.env': expect.stringContaining('rename bases: to resources:'),
    });
  });

  it('says nothing of references that Flux does not get, or may not', async () => {
    const from = (name, source) =>
      fluxKustomization(name, `./${name}`).replace('{kind: GitRepository, name: flux-system}', source);
    const box = await keyedSandbox({
      files: {
        '.git/HEAD': 'ref: refs/heads/main\n',
        'sources.yaml': [
          repository('flux-system', 'ssh://git@example.com/shop/fleet', ', ignore: "/ours/drafts/"'),
          repository('theirs', 'https://example.com/others/fleet'),
        ].join('---\n'),
        'sync.yaml': [
          fluxKustomization('ours', './ours'),
          from('theirs', '{kind: GitRepository, name: theirs}'),
          from('built', '{kind: OCIRepository, name: built}'),
          fluxKustomization(
            'patched',
            './patched',
            `patches: [{patch: '{apiVersion: v1, kind: Secret, metadata: {name: db}, $patch: delete}'}]`,
          ),
        ].join('---\n'),
        '.archive/sync.yaml': fluxKustomization('retired', './retired'),
        ...Object.fromEntries(
          ['theirs', 'built', 'patched', 'retired', 'ours/drafts', 'ours/local', 'ours/live', 'by-hand'].map((name) => [
            `${name}/db.yaml`,
            REFERRING,
          ]),
        ),
        'ours/.sourceignore': '# Not for the cluster\nlocal\n',
        'ours/operator.yaml':
          'apiVersion: digitalis.io/v1\nkind: ValsSecret\nmetadata: {name: db}\nspec: {data: {a: {ref: "ref+vault://kv/db#/a"}}}\n',
      },
    });
    await box.exec('git', ['init', '-q']);
    await box.exec('git', ['remote', 'add', 'origin', 'git@alias:Shop/fleet.git']);
    expect((await errorsOf(box)).map(({ file }) => file)).toEqual(['ours/live/db.yaml']);
  });

  it('names a route that is no valid YAML', async () => {
    const box = await keyedSandbox({
      files: { 'app/db.yaml': REFERRING, 'sync.yaml': fluxKustomization('app', '[./app') },
    });
    expect((await box.ok(['check'])).stderr).toMatch(/could not be followed: sync\.yaml:\d+ \(it is no valid YAML\)/);
  });

  it('skips routes that are malformed, circular or outside the tree, with one notice', async () => {
    const box = await keyedSandbox({
      files: {
        'db.yaml': REFERRING,
        'a/child.yaml': fluxKustomization('b', './b'),
        'b/child.yaml': fluxKustomization('a', './a'),
        'loop/kustomization.yaml': 'resources: [., ../loop]\n',
        'odd.yaml': [
          fluxKustomization('loop', './loop'),
          fluxKustomization('outside', '../..'),
          fluxKustomization('list', './a', 'patches: [7, {patch: "["}, {target: []}]', 'components: {a: b}'),
          'apiVersion: kustomize.toolkit.fluxcd.io/v1\nkind: Kustomization\nmetadata: {name: bare}\nspec: 7\n',
        ].join('---\n'),
      },
    });
    const notices = (await box.ok(['check'])).stderr.match(/^skipped .* could not be followed.*/gm);
    expect(notices).toEqual([expect.stringMatching(/odd\.yaml:\d+ \(it has no sourceRef\).*and \d more/)]);
  });
});

it('set gives Flux no value that postBuild would rewrite', async () => {
  const sync = (...more) => fluxKustomization('app', './app', DECRYPTION, ...more);
  const host = `\${HOST}`;
  const box = await keyedSandbox({
    files: {
      '.secretref': valuesRule('spec.values.password'),
      'sync.yaml': sync('postBuild: {substitute: {HOST: db}}'),
      'app/db.yaml': `${secret()}  url: pg://shop:first@${host}\n`,
      'app/release.yaml': release(`password: ${PASSWORD}\n`),
    },
  });
  await box.ok(SANITIZE);
  const set = (file, key, input) => box.run(['set', '-f', `app/${file}.yaml`, key], { input });
  const refused = { status: 1, stderr: expect.stringContaining('postBuild of the Flux Kustomization app') };

  await box.ok(['set', '-f', 'app/db.yaml', '--from-dotenv', '-'], {
    input: `password='a$$b'\nnew='${host}'\nplain='$A'\n`,
  });
  await box.ok(['set', '-f', 'app/fresh.yaml', '--name', 'fresh', 'token'], { input: '${' });
  await box.ok(['set', '-f', 'app/db.yaml', 'url'], { input: `pg://shop:second@${host}` });
  expect(await set('db', 'url', `pg://shop:a$$b@${host}`)).toMatchObject(refused);
  const [db, fresh] = load((await box.ok(['hydrate', '-f', 'app/db.yaml', '-f', 'app/fresh.yaml'])).stdout);
  expect(db.stringData).toEqual({ url: `pg://shop:second@${host}`, plain: '$A' });
  expect([db.data, fresh.data]).toEqual([{ password: btoa('a$$b'), new: btoa(host) }, { token: btoa('${') }]);

  expect(await set('release', 'spec.values.password', 'a$$b')).toMatchObject(refused);
  expect(await set('release', 'spec.values.token', host)).toMatchObject(refused);
  box.write(
    'app/kustomization.yaml',
    'resources: [release.yaml]\ncommonAnnotations: {kustomize.toolkit.fluxcd.io/substitute: disabled}\n',
  );
  expect(await set('release', 'spec.values.password', 'a$$b')).toMatchObject({ status: 0 });
  box.write('app/kustomization.yaml', 'resources: [release.yaml]\n');
  box.write('sync.yaml', sync());
  expect(await set('release', 'spec.values.password', host)).toMatchObject({ status: 0 });
});
