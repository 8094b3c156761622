import { describe, expect, it } from 'vitest';
import { PASSWORD, secret } from '../support/flux-trees.js';
import { refusalOf } from '../support/project.js';
import { keyedSandbox } from '../support/sops.js';

const URL = 'https://example.com/shop/deploy.git';
const REFERENCE = 'ref+vault://kv/db#/password';
const REFERRING = secret().replace(PASSWORD, REFERENCE);
const CHART = 'apiVersion: v2\nname: shop\nversion: 1.0.0\n';
const application = (name, spec) =>
  `apiVersion: argoproj.io/v1alpha1\nkind: Application\nmetadata: {name: ${name}}\nspec:\n  ${spec}\n`;
const syncing = (path, more = '', url = URL) => application(path, `source: {repoURL: "${url}", path: ${path}${more}}`);
const set = (name, generator, path) =>
  application(
    name,
    `generators: [${generator}]\n  template: {spec: {source: {repoURL: "${URL}", path: "${path}"}}}`,
  ).replace('Application', 'ApplicationSet');

async function failingApps(files) {
  const { findings } = JSON.parse((await (await keyedSandbox({ files })).run(['check', '-o', 'json'])).stdout);
  return findings
    .filter(({ severity }) => severity === 'error')
    .map(({ resource, message }) => resource?.name ?? message);
}

describe('a tree that Argo CD deploys', () => {
  it('has sanitize name the Application, and check fail until it names the plugin', async () => {
    const box = await keyedSandbox({
      files: { 'app.yaml': syncing('shop', ', directory: {recurse: true}'), 'shop/db/db.yaml': secret() },
    });
    const { stderr } = await box.ok(['sanitize', '--in-place']);
    expect(stderr).toMatch(
      /\napp\.yaml:5: Argo CD Application shop: .*plugin: \{name: secretref\}.*directory: block.*\n$/,
    );
    expect(await refusalOf(box, ['check', '-f', 'shop/db/db.yaml'])).toContain(
      'app.yaml:5: error: Application shop: it would deploy a reference of shop/db/db.yaml',
    );
    box.write('app.yaml', syncing('shop', ', plugin: {name: secretref}'));
    await box.ok(['check']);
  });

  it('fails for the Applications that take a reference, and for no other', async () => {
    const failing = await failingApps({
      'apps.yaml': [
        syncing('flat'),
        syncing('nested'),
        syncing('excluding', ', directory: {recurse: true, exclude: "{*/db.yaml,other}"}'),
        syncing('overlay'),
        syncing('function'),
        syncing('chart'),
        syncing('listed', ', helm: {valueFiles: [../env/prod.yaml]}'),
        syncing('by-url', ', helm: {valueFiles: ["secretref://values.yaml"]}'),
        syncing('overridden'),
        syncing('other-plugin', ', plugin: {name: vals}'),
        syncing('elsewhere', '', 'https://example.com/others/deploy.git'),
        application(
          'foreign',
          `sources: [{repoURL: "https://example.com/charts", chart: db, helm: {valueFiles: [$own/env/db.yaml]}}, {repoURL: "${URL}", ref: own}]`,
        ),
      ].join('---\n'),
      ...Object.fromEntries(
        ['flat', 'nested/db', 'excluding/a/b', 'base', 'overridden', 'other-plugin', 'elsewhere'].map((folder) => [
          `${folder}/db.yaml`,
          REFERRING,
        ]),
      ),
      'base/kustomization.yaml': 'resources: [db.yaml]\n',
      'overlay/kustomization.yaml': 'resources: [../base]\n',
      'function/kustomization.yaml': 'resources: [../base]\ntransformers: [hydrate.yaml]\n',
      'function/hydrate.yaml': 'apiVersion: secretref.dev/v1\nkind: Hydrate\nmetadata: {name: hydrate}\n',
      ...Object.fromEntries(['chart', 'listed', 'by-url'].map((folder) => [`${folder}/Chart.yaml`, CHART])),
      ...Object.fromEntries(
        ['chart/values', 'by-url/values', 'listed/values-unused', 'env/prod', 'env/db'].map((name) => [
          `${name}.yaml`,
          `password: ${REFERENCE}\n`,
        ]),
      ),
      'overridden/.argocd-source.yaml': 'plugin: {name: secretref}\n',
    });
    expect(failing.sort()).toEqual(['chart', 'flat', 'foreign', 'listed', 'overlay']);
  });

  it('follows the generators of ApplicationSets as far as the tree shows them', async () => {
    const git = (more) => `{git: {repoURL: "${URL}", ${more}}}`;
    const failing = await failingApps({
      'sets.yaml': [
        set('folders', git('directories: [{path: "apps/*"}]'), '{{path}}'),
        set('excluded', git('directories: [{path: "apps/*"}, {path: apps/db, exclude: true}]'), '{{ .path.path }}'),
        set('files', git('files: [{path: "config/**/app.json"}]'), 'apps/{{ .app.name }}'),
        set('list', '{list: {elements: [{app: web}, {app: db}]}}', 'apps/{{app}}'),
        set(
          'matrix',
          `{matrix: {generators: [{clusters: {}}, ${git('directories: [{path: "apps/*"}]')}]}}`,
          'apps/{{.path.basename}}',
        ),
        set('unknown', '{clusters: {}}', 'apps/{{name}}'),
      ].join('---\n'),
      'config/prod/app.json': '{"app": {"name": "db"}}',
      'apps/db/db.yaml': REFERRING,
      'apps/web/web.yaml': 'apiVersion: v1\nkind: Service\nmetadata: {name: web}\n',
    });
    expect(failing).toEqual(['folders', 'files', 'list', 'matrix']);
  });

  it('says nothing where a patch or discovery may bring a plugin in, or the project says so', async () => {
    const files = { 'apps/app.yaml': syncing('shop'), 'shop/db.yaml': REFERRING };
    const patch = `resources: [app.yaml]\npatches: [{target: {kind: Application}, patch: '[{"op": "add", "path": "/spec/source/plugin", "value": {}}]'}]\n`;
    const discovering =
      'kind: ConfigManagementPlugin\nspec:\n  discover: {fileName: "*.yaml"}\n  generate: {command: [cat]}\n';
    const variants = [
      {},
      { 'apps/kustomization.yaml': patch },
      { 'plugin.yaml': discovering },
      { '.secretref': 'version: 1\nresolved: [shop/**]\n' },
    ];
    expect(await Promise.all(variants.map((more) => failingApps({ ...files, ...more })))).toEqual([
      ['shop'],
      [],
      [],
      [],
    ]);
  });
});

it("names a subchart's whole string as the key to set in the parent", async () => {
  const box = await keyedSandbox({
    files: {
      'Chart.yaml': CHART,
      'charts/db/Chart.yaml': CHART.replace('shop', 'db'),
      'charts/db/values.yaml': `url: mysql://app:${PASSWORD}@db\npassword: other-${PASSWORD}\n`,
    },
  });
  const refusal = await refusalOf(box, ['sanitize', '--in-place', '--found', '--yes']);
  expect(refusal).toMatch(/set db\.url in values\.yaml .*blank only that value here/);
  expect(refusal).toContain('set db.password in values.yaml');
});

describe('the scripts of a tree', () => {
  it('are listed once, with the line and the edit, and never quoted', async () => {
    const box = await keyedSandbox({
      files: {
        'base/db.yaml': secret(),
        'base/kustomization.yaml': 'resources: [db.yaml]\n',
        'overlays/prod/kustomization.yaml': 'resources: [../../base]\n',
        'plain/db.yaml': secret(),
        'other/app.yaml': 'apiVersion: v1\nkind: Service\nmetadata: {name: web}\n',
        'values.yaml': `password: ${PASSWORD}\n`,
        '.secretref': 'version: 1\nvalues: [{path: values.yaml, keys: [password]}]\n',
        Makefile:
          'deploy:\n\tkubectl apply -k overlays/$(ENV)\n\tkubectl apply -f other\n# kubectl apply -f plain\n\tls plain\n',
        'scripts/up.sh':
          'helm upgrade shop repo/shop \\\n  --set token=fake-in-script -f "$DIR/../values.yaml"\ncd plain && kubectl apply -f .\nenvsubst < plain/db.yaml | kubectl apply -f -\n',
        '.github/workflows/deploy.yml':
          'jobs:\n  a:\n    steps:\n      - run: kustomize build ./overlays/prod/ | kubectl apply -f -\n      - run: kubectl secretref hydrate -f plain\n',
      },
    });
    const stepsOf = ({ stderr }) =>
      stderr
        .split('\n')
        .filter((line) => line.includes('before you deploy'))
        .sort();
    const first = await box.ok(['sanitize', '--in-place']);
    expect(stepsOf(first)).toEqual([
      expect.stringMatching(/^\.github\/workflows\/deploy\.yml:4: .*hydrate -k/),
      expect.stringMatching(/^Makefile:2: .*hydrate -k/),
      expect.stringMatching(/^scripts\/up\.sh:1: .*secretref:\/\//),
      expect.stringMatching(/^scripts\/up\.sh:3: .*hydrate -f/),
      expect.stringMatching(/^scripts\/up\.sh:4: .*let envsubst read/),
    ]);
    expect(first.stderr).not.toContain('fake-');
    box.write('base/db.yaml', `${box.read('base/db.yaml')}  token: fake-later\n`);
    expect(stepsOf(await box.ok(['sanitize', '--in-place']))).toEqual([]);
  });
});
