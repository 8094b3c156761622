import { createHash } from 'node:crypto';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { HAS_API_SERVER } from '../support/api-server.js';
import { HAS_ARGOCD, startArgoCd } from '../support/argocd.js';
import { CHART_YAML, deploySandbox, heldTexts, useCluster } from '../support/cluster.js';
import { lacks } from '../support/examples.js';
import { faultProxy } from '../support/fault-proxy.js';
import { AWKWARD, shows } from '../support/hosts.js';
import { secretYaml, stringSecretYaml } from '../support/manifests.js';
import { startDevServer, VAULT } from '../support/openbao.js';
import { scratchFolder } from '../support/packaging.js';
import { PROGRAM } from '../support/sandbox.js';
import { serve } from '../support/servers.js';
import { adoptProject, deployedGeneratedSecret, writeShop } from '../support/shop.js';
import { tool } from '../support/tools.js';
import { yaml } from '../support/yaml.js';

describe.skipIf(!HAS_API_SERVER || !HAS_ARGOCD || lacks('vault', 'kustomize', 'helm3'))('a real Argo CD', () => {
  const cluster = useCluster();
  const sidecar = scratchFolder();
  let [argo, vault, proxy] = [null, null, null];

  beforeAll(async () => {
    vault = await startDevServer(VAULT);
    proxy = await faultProxy(vault.url);
    const [bin, keys] = ['bin', 'keys'].map((name) => join(sidecar.path, name));
    for (const folder of [bin, keys]) mkdirSync(folder);
    const programs = {
      'kubectl-secretref': PROGRAM,
      node: process.execPath,
      kustomize: tool('kustomize'),
      helm: tool('helm3'),
    };
    for (const [name, target] of Object.entries(programs)) symlinkSync(target, join(bin, name));
    const env = {
      ...vault.env,
      VAULT_ADDR: proxy.url,
      PATH: bin + delimiter + process.env.PATH,
      SECRETREF_TEAM_KEYS: keys,
    };
    argo = await startArgoCd(cluster, env);
  });
  afterAll(async () => {
    await Promise.all([argo, proxy, vault].map((each) => each?.stop()));
    sidecar.remove();
  });

  /** A team's repository, namespace and age key. `deploy` commits everything and makes an Application of a folder. */
  async function team() {
    const box = await deploySandbox(cluster, { env: vault.env });
    writeFileSync(join(sidecar.path, 'keys', box.namespace), box.key.identity);
    const commit = () => box.shOk('git add -A && git commit -q --allow-empty -m change');
    async function deploy(path, settings = {}) {
      await commit();
      const { namespace = box.namespace } = settings;
      return argo.application(`app-${namespace}`, { repository: box.dir, path, namespace, ...settings });
    }
    return Object.assign(box, { commit, deploy });
  }

  async function expectSynced(application) {
    const { phase, message } = await application.sync();
    expect(phase, message).toBe('Succeeded');
  }

  it('syncs a plain app from Vault, syncs a rotation, and prunes nothing while Vault fails', async () => {
    const box = await team();
    const path = `apps/${box.namespace}/db`;
    await vault.api('POST', `secret/data/${path}`, { data: { password: 'first-password' } });
    box.write(
      'apps/db/secret.yaml',
      stringSecretYaml('db', { password: `ref+vault://secret/${path}#/password` }, box.namespace),
    );
    box.write('apps/db/extra.yaml', secretYaml('extra', { empty: '' }, box.namespace));
    await box.ok(['pin', '-f', 'apps', '--in-place']);
    const application = await box.deploy('apps/db');
    await expectSynced(application);
    expect(await box.held('db')).toEqual({ password: 'first-password' });

    await vault.api('POST', `secret/data/${path}`, { data: { password: 'second-password' } });
    await box.ok(['pin', '-f', 'apps', '--in-place', '--update']);
    await box.commit();
    await expectSynced(application);
    expect(await box.held('db')).toEqual({ password: 'second-password' });

    await box.shOk('rm apps/db/extra.yaml');
    await box.commit();
    proxy.fault = () => ({ status: 503, body: JSON.stringify({ errors: ['Vault is sealed'] }) });
    onTestFinished(() => void delete proxy.fault);
    const { phase, status } = await application.sync();
    expect(phase).toBe('Error');
    const shown = status.conditions.find(({ type }) => type === 'ComparisonError').message;
    expect(shown).toMatch(/secret\.yaml:\d+: error: Secret .*db stringData\.password: ref\+vault:.* sealed/);
    expect(await box.held('db')).toEqual({ password: 'second-password' });
    expect(await box.held('extra')).toBeDefined();

    // This shows that the sync would have pruned.
    delete proxy.fault;
    await expectSynced(application);
    expect(await box.held('extra')).toBeUndefined();
  });

  it("syncs a project's overlay from its SOPS stores, and a rotation changes the Deployment", async () => {
    const box = await team();
    writeShop(box);
    await adoptProject(box);
    const application = await box.deploy('overlays/prod');
    await expectSynced(application);
    expect(await box.held('db')).toEqual({ user: 'base-user', password: 'prod-password' });
    const before = await deployedGeneratedSecret(cluster, box.namespace);
    expect(before.values).toEqual({ SALT: 'base-salt', TOKEN: 'prod-token', EXTRA: 'merged-extra' });

    box.write('overlays/prod/app.env', box.read('overlays/prod/app.env').replace(/TOKEN=.*/, 'TOKEN=rotated-token'));
    await box.ok(['sanitize', '--in-place', '--overwrite']);
    await box.commit();
    await expectSynced(application);
    const after = await deployedGeneratedSecret(cluster, box.namespace);
    expect(after.values).toEqual({ ...before.values, TOKEN: 'rotated-token' });
    expect(await box.held(before.name)).toBeUndefined();
  });

  it("syncs a chart with the app's values files, resolved before the chart sees them", async () => {
    const box = await team();
    await box.ok(['sanitize'], { input: secretYaml('db', { password: 'a@b/c"d' }, 'store') });
    box.write('charts/app/Chart.yaml', CHART_YAML);
    box.write('charts/app/values.yaml', 'password: chart-default\n');
    box.write('env/prod.yaml', 'password: ref+sops://secrets.enc#/store/db/password\n');
    box.write(
      'charts/app/templates/secret.yaml',
      yaml`
        apiVersion: v1
        kind: Secret
        metadata:
          name: db
        stringData:
          hash: {{ .Values.password | sha256sum | quote }}
      `,
    );
    const parameters = [{ name: 'values-files', array: ['values.yaml', '../../env/prod.yaml'] }];
    await expectSynced(await box.deploy('charts/app', { parameters }));
    expect(await box.held('db')).toEqual({ hash: createHash('sha256').update('a@b/c"d').digest('hex') });
  });

  it('gives a chart from a helm repository only what the app gave it', async () => {
    const box = await team();
    const reference = `ref+vault://secret/apps/${box.namespace}/db#/password`;
    await vault.api('POST', `secret/data/apps/${box.namespace}/db`, { data: { password: 'hunter22' } });
    box.write('chart/Chart.yaml', CHART_YAML);
    box.write('chart/values.yaml', `password: ${reference}\n`);
    box.write('chart/templates/db.yaml', stringSecretYaml('db', { password: '{{ .Values.password }}' }, box.namespace));
    const repository = await serve(({ url }, response) => response.end(box.bytes(`../served${url}`)));
    onTestFinished(repository.stop);
    box.link('helm', tool('helm3'));
    await box.shOk(`helm package chart --destination ../served && helm repo index ../served --url ${repository.url}`);
    const source = { repoURL: repository.url, chart: 'app', targetRevision: '0.1.0', plugin: { name: 'secretref' } };
    const application = await box.deploy(undefined, { source });
    const { status } = await application.sync();
    expect(JSON.stringify(status.conditions)).toContain('a chart or remote base asks for it');

    const parameters = [{ name: 'helm', string: `valuesObject: {password: "${reference}"}` }];
    await application.change({ spec: { source: { plugin: { parameters } } } });
    await expectSynced(application);
    expect(await box.held('db')).toEqual({ password: 'hunter22' });
  });

  describe('renders an app without references as Argo CD does:', () => {
    const configMap = (name, data = '') =>
      `{apiVersion: v1, kind: ConfigMap, metadata: {name: ${name}}, data: {${data}}}\n`;
    const FOLDER = {
      'app/a.yaml': `# first\n---\napiVersion: v1\nkind: ConfigMap\nmetadata:\n  name: a\nimmutable: no\n---\n---\n${configMap('a2')}`,
      'app/b.yml': `---\n{apiVersion: v1, kind: List, items: [${configMap('b')}]}`,
      'app/c.json': JSON.stringify({ apiVersion: 'v1', kind: 'ConfigMap', metadata: { name: 'c' }, data: { a: 'no' } }),
      'app/.hidden.yaml': `---\n${configMap('hidden')}`,
      'app/windows.yaml': Buffer.from(`\uFEFF---\r\n${configMap('windows')}`, 'utf16le'),
      'app/upper.YAML': `---\n${configMap('upper')}`,
      'app/skipped.yaml': `# +argocd:skip-file-rendering\n${configMap('skipped')}`,
      'app/values.yaml': 'replicas: 2\n',
      'app/broken.yaml': 'a: [\n',
      'app/sub/d.yaml': `---\n${configMap('d')}`,
      'app/sub/old/e.yaml': `---\n${configMap('e')}`,
      'app/.dot/f.yaml': `---\n${configMap('f')}`,
    };
    const OVERLAY = {
      'base/kustomization.yaml': 'resources: [web.yaml]\nconfigMapGenerator: [{name: settings, literals: [a=b]}]\n',
      'base/web.yaml': yaml`
        apiVersion: apps/v1
        kind: Deployment
        metadata: {name: web}
        spec:
          selector: {matchLabels: {app: web}}
          template:
            metadata: {labels: {app: web}}
            spec: {containers: [{name: web, image: web, envFrom: [{configMapRef: {name: settings}}]}]}
      `,
      'extra/kustomization.yaml':
        'apiVersion: kustomize.config.k8s.io/v1alpha1\nkind: Component\nresources: [extra.yaml]\n',
      'extra/extra.yaml': `---\n${configMap('extra')}`,
      'app/kustomization.yaml': 'resources: [../base]\n',
      'app/Chart.yaml': CHART_YAML,
    };
    const CHART = {
      'app/Chart.yaml': `${CHART_YAML}kubeVersion: ">=1.30.0"\ndependencies: [{name: lib, version: 0.1.0, repository: "file://../lib"}]\n`,
      'app/values.yaml': 'from: chart\nremoved: true\n',
      'app/templates/facts.yaml': yaml`
        apiVersion: v1
        kind: ConfigMap
        metadata:
          name: facts
        data:
          release: {{ .Release | toJson | quote }}
          values: {{ .Values | toJson | quote }}
          version: {{ .Capabilities.KubeVersion.Version }}
          apis: {{ .Capabilities.APIVersions | sortAlpha | toJson | sha256sum | quote }}
        {{- if .Capabilities.APIVersions.Has "argoproj.io/v1alpha1/Application" }}
        ---
        {apiVersion: v1, kind: ConfigMap, metadata: {name: capable}}
        {{- end }}
      `,
      'app/crds/crd.yaml': yaml`
        apiVersion: v1
        kind: ConfigMap
        metadata: {name: from-crds}
      `,
      'lib/Chart.yaml': CHART_YAML.replace('app', 'lib'),
      'lib/templates/lib.yaml': `---\n${configMap('lib')}`,
      'env/z.yaml': 'from: z\nz: 0123\nremoved: null\n',
      'env/nested/a.yaml': 'from: nested\n',
      'note.txt': 'line\n',
    };
    const kustomize = {
      namePrefix: 'p-',
      images: ['web=example.com/web:$ARGOCD_APP_NAME'],
      replicas: [{ name: 'web', count: 3 }],
      commonLabels: { team: `\${ARGOCD_APP_NAMESPACE}` },
      labelWithoutSelector: true,
      commonAnnotations: { note: 'costs $5: yes' },
      patches: [{ target: { kind: 'Deployment' }, patch: '- {op: add, path: /spec/paused, value: true}' }],
      components: ['../extra', '../missing'],
      ignoreMissingComponents: true,
    };
    const helm = {
      releaseName: 'shop',
      valueFiles: ['/env/**/*.yaml', 'missing.yaml'],
      ignoreMissingValueFiles: true,
      valuesObject: { inline: { on: 'yes', port: 80 } },
      parameters: [
        { name: 'port', value: '8080' },
        { name: 'text', value: '8080', forceString: true },
        { name: 'hosts', value: 'a,b $$ $ARGOCD_APP_NAME $HOME' },
        { name: 'list', value: '{a,b}' },
      ],
      fileParameters: [{ name: 'note', path: '../note.txt' }],
      kubeVersion: '1.31.2-eks-1',
      apiVersions: ['example.com/v1'],
      skipCrds: true,
    };
    const directory = { recurse: true, include: '{*.yaml,c.js?n}', exclude: 'sub/old*' };

    it.for([
      ['a folder with subfolders', FOLDER, {}, 'a a2 b c hidden windows'],
      ['a folder with settings', FOLDER, { directory }, 'a a2 c d f hidden windows'],
      ['an overlay', OVERLAY, {}, 'settings-HASH web'],
      ['an overlay with settings', OVERLAY, { kustomize }, 'p-extra p-settings-HASH p-web'],
      ['a chart with capabilities and a local dependency', CHART, {}, 'capable facts from-crds lib'],
      ['a chart with settings', CHART, { helm }, 'facts lib'],
    ])('%s', async ([, files, source, names]) => {
      const box = await team();
      for (const [name, content] of Object.entries(files)) box.write(name, content);
      const application = await box.deploy('app', { source });
      /** What Argo CD applied, as kubectl notes it in each resource. */
      async function syncAndRead() {
        await expectSynced(application);
        const { items } = JSON.parse((await box.shOk('kubectl get configmap,deployment -n "$NS" -o json')).stdout);
        const applied = ({ annotations }) =>
          JSON.parse(annotations['kubectl.kubernetes.io/last-applied-configuration']);
        return Object.fromEntries(items.map(({ metadata }) => [metadata.name, applied(metadata)]));
      }
      const without = await syncAndRead();
      expect(
        Object.keys(without)
          .sort()
          .join(' ')
          .replace(/-\w{10}\b/, '-HASH'),
      ).toBe(names);

      // The plugin is named in the repository, which shows that Argo CD's override files reach it.
      const parameters = Object.entries(source).map(([name, block]) => ({ name, string: JSON.stringify(block) }));
      box.write('app/.argocd-source.yaml', JSON.stringify({ plugin: { name: 'secretref', parameters } }));
      await application.change({ spec: { source: { helm: null, kustomize: null, directory: null } } });
      await box.commit();
      expect(await syncAndRead()).toEqual(without);
      expect((await application.change({})).status.sourceType).toBe('Plugin');
    });
  });

  it("syncs the hard values of a team's store, which another team's app cannot read", async () => {
    const box = await team();
    box.write('app/db.yaml', secretYaml('db', AWKWARD, '""'));
    await box.ok(['sanitize', '-f', 'app', '--in-place']);
    await expectSynced(await box.deploy('app'));
    expect(await cluster.secret(box.namespace, 'db')).toEqual(AWKWARD);

    const { namespace } = await team();
    const { phase, status } = await (await box.deploy('app', { namespace })).sync();
    expect(phase).toBe('Error');
    expect(JSON.stringify(status.conditions)).toContain(box.key.recipient.slice(0, 12));
    expect(shows(JSON.stringify(status), String(AWKWARD.dollars))).toBe(false);
    expect(await heldTexts(cluster, namespace, 'db')).toBeUndefined();
  });
});
