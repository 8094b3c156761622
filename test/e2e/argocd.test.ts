import { readdirSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { mountPlugin } from '../support/argocd.js';
import { CHART_YAML } from '../support/cluster.js';
import { lacks, runReadme, sandboxWith } from '../support/examples.js';
import { shows, textsIn } from '../support/hosts.js';
import { load, secretYaml, stringSecretYaml } from '../support/manifests.js';
import { startOpenBao } from '../support/openbao.js';
import { succeeded } from '../support/sandbox.js';
import { serve } from '../support/servers.js';
import { ageKey } from '../support/sops.js';
import { tool } from '../support/tools.js';

const withParameters = (...parameters) => ({ ARGOCD_APP_PARAMETERS: JSON.stringify(parameters) });
const withValuesFiles = (...array) => withParameters({ name: 'values-files', array });
const withBlock = (name, block) => withParameters({ name, string: JSON.stringify(block) });

const secret = (path) => stringSecretYaml('db', { password: `ref+vault://secret/${path}#/password` }, 'team-b');

describe.skipIf(lacks('bao', 'kubectl'))('the Argo CD plugin', () => {
  let bao: Awaited<ReturnType<typeof startOpenBao>>;
  beforeAll(async () => {
    bao = await startOpenBao();
    for (const path of ['apps/team-a/own', 'apps/team-b/own', 'shared/smtp'])
      await bao.api('POST', `secret/data/${path}`, { data: { password: `value-of-${path}` } });
  });
  afterAll(() => bao.stop());

  /** A repository as the sidecar gets it, with no .git. `generate` runs the plugin's command in an app's folder. */
  function sidecar(files = {}) {
    const box = sandboxWith([], { files, env: bao.env, git: false });
    if (tool('helm4')) box.link('helm', tool('helm4'));
    const [program, ...args] = mountPlugin(join(box.base, 'config'));
    const app = { ARGOCD_APP_NAME: 'db', ARGOCD_APP_NAMESPACE: 'team-a', SECRETREF_TEAM_KEYS: join(box.base, 'keys') };
    const generate = (env = {}, cwd = 'app', flags = []) =>
      box.exec(program, [...args, ...flags], { cwd, env: { ...app, ARGOCD_APP_SOURCE_PATH: cwd, ...env } });
    return { box, generate };
  }
  const generate = (files, env = {}) => sidecar(files).generate(env);

  it('runs the example', async () => {
    const { steps } = await runReadme(sandboxWith(['bao'], { env: bao.env }), 'argocd');
    expect(textsIn(steps[0].stdout)).toEqual({ db: { password: 'fake-password' } });
    expect(steps[1]).toMatchObject({ stdout: '', stderr: expect.stringContaining('refused') });
  });

  it.for([
    ['manifests', { 'app/secret.yaml': secret('shared/smtp'), 'app/values.yaml': 'a: b' }, 'db', 'shared/smtp'],
    [
      'a kustomization',
      {
        'app/secret.yaml': secret('apps/team-a/own'),
        'app/kustomization.yaml': '{namePrefix: k-, resources: [secret.yaml]}',
      },
      'k-db',
      'apps/team-a/own',
    ],
    [
      'a chart',
      { 'app/templates/secret.yaml': secret('apps/team-a/own'), 'app/Chart.yaml': CHART_YAML },
      'db',
      'apps/team-a/own',
    ],
  ])('prints only the hydrated resources of %s', async ([, files, name, path], { skip }) => {
    skip('app/Chart.yaml' in files && lacks('helm4'));
    const { stdout } = succeeded(await generate(files));
    expect(load(stdout)).toHaveLength(1);
    expect(textsIn(stdout)).toEqual({ [name]: { password: `value-of-${path}` } });
  });

  it.skipIf(lacks('helm4'))('fails when helm does, so that nothing is pruned', async () => {
    const result = await generate({ 'app/Chart.yaml': CHART_YAML, 'app/templates/a.yaml': '{{ fail "no" }}' });
    expect(result).toMatchObject({ status: 1, stdout: '' });
  });

  it.for([
    ["the resource's own namespace", {}],
    ["the app's variables", { ARGOCD_ENV_SECRETREF_ALLOW: '*', PARAM_ALLOW: '*' }],
    ["the app's parameters", withParameters({ name: 'allow', string: '*' })],
    ['a wildcard as the destination', { ARGOCD_APP_NAMESPACE: '*' }],
    ['no destination', { ARGOCD_APP_NAMESPACE: '' }],
  ])("does not open another team's path for %s", async ([, env]) => {
    const policy = '{apiVersion: secretref.dev/v1, kind: Policy, rules: [{allow: ["*"]}]}';
    const files = { 'app/secret.yaml': secret('apps/team-b/own'), 'app/policy.yaml': policy };
    const { status, stdout, stderr } = await generate(files, env);
    expect({ status, stdout }).toEqual({ status: 1, stdout: '' });
    expect(stderr).toMatch(/refused|valid destination namespace|is unknown/);
    expect(shows(stderr, 'value-of-apps/team-b/own')).toBe(false);
  });

  describe.skipIf(lacks('helm4'))('values files', () => {
    const chart = {
      'app/Chart.yaml': CHART_YAML,
      'app/templates/secret.yaml': stringSecretYaml('"{{ .Release.Name }}"', {}).concat(
        '  password: {{ .Values.password | toJson }}\n',
      ),
    };

    it('are resolved in order, for an app whose name has its namespace before it', async () => {
      const files = {
        ...chart,
        'app/first.yaml': 'password: first\n',
        'env/a b.yaml': 'password: |+\n  ref+vault://secret/shared/smtp#/password\n\n',
      };
      const env = {
        ARGOCD_APP_NAME: 'team-a_db',
        ...withValuesFiles('first.yaml', '../env/a b.yaml'),
      };
      const { stdout } = succeeded(await generate(files, { ...env, ARGOCD_APP_SOURCE_PATH: './app/' }));
      expect(textsIn(stdout)).toEqual({ db: { password: 'value-of-shared/smtp\n\n' } });
    });

    it('must lie in the repository, and stay within the policy', async () => {
      const { box, generate } = sidecar({
        ...chart,
        'app/theirs.yaml': 'password: ref+vault://secret/apps/team-b/own#/password\n',
      });
      box.write('../outside.yaml', 'password: outside\n');
      const outside = [
        '../../outside.yaml',
        box.path('../outside.yaml'),
        '--set=password=x',
        'http://127.0.0.1:9/a',
        '',
      ];
      for (const file of [...outside, 'theirs.yaml']) {
        const stderr = expect.stringContaining(
          file === 'theirs.yaml' ? 'refused' : "not a file in the app's repository",
        );
        expect(await generate(withValuesFiles(file)), file).toMatchObject({ status: 1, stdout: '', stderr });
      }
    });

    it("do not show in helm's message when the chart fails", async () => {
      const files = {
        ...chart,
        'app/templates/a.yaml': '{{ fail .Values.password }}',
        'app/v.yaml': 'password: ref+vault://secret/shared/smtp#/password\n',
      };
      const result = await generate(files, withValuesFiles('v.yaml'));
      expect(result).toMatchObject({ status: 1, stdout: '', stderr: expect.stringContaining('run it yourself') });
      expect(shows(result.stderr, 'value-of-shared/smtp')).toBe(false);
    });
  });

  it.for([
    ['a store at the root', []],
    ['an encrypted Secret', ['--encrypt']],
  ])("opens %s only with the key of the app's own team", async ([, flags]) => {
    const [ours, theirs] = [await ageKey(), await ageKey()];
    const { box, generate } = sidecar({ 'deep/app/db.yaml': secretYaml('db', { password: 'hunter22' }) });
    box.write('../keys/team-a', ours.identity);
    box.write('../keys/team-b', theirs.identity);
    await box.ok(['sanitize', '-f', 'deep/app', '--in-place', ...flags], ours);
    expect(textsIn(succeeded(await generate({}, 'deep/app')).stdout)).toEqual({ db: { password: 'hunter22' } });

    // A key that the sidecar has by another way must not count either.
    box.write('../home/.config/sops/age/keys.txt', ours.identity);
    for (const namespace of ['team-b', 'team-without-key']) {
      const result = await generate({ ARGOCD_APP_NAMESPACE: namespace, ...ours.env }, 'deep/app');
      expect(result).toMatchObject({
        status: 1,
        stdout: '',
        stderr: expect.stringContaining(ours.recipient.slice(0, 12)),
      });
    }
  });

  describe.skipIf(lacks('kustomize', 'helm4'))('a project', () => {
    const CHART = {
      'Chart.yaml': CHART_YAML,
      'templates/db.yaml': `${stringSecretYaml('db', {})}  password: {{ .Values.password | toJson }}\n`,
    };
    const APPS = {
      manifests: { 'db.yaml': secretYaml('db', { password: 'hunter22' }) },
      generator: {
        'kustomization.yaml': 'secretGenerator: [{name: db, envs: [db.env], options: {disableNameSuffixHash: true}}]\n',
        'db.env': 'password=hunter22\n',
      },
      chart: { ...CHART, 'values.yaml': 'password: hunter22\n' },
    };
    const VALUES_FILE = withValuesFiles('values.yaml');

    /** A project in `root` with each of `APPS`, sanitized to `to`. */
    async function project(root, to) {
      const { box, generate } = sidecar();
      const key = await ageKey();
      box.write('../keys/team-a', key.identity);
      box.write('../keys/team-b', (await ageKey()).identity);
      const values = [{ path: '**/values.yaml', keys: ['password'] }];
      box.write(join(root, '.secretref'), JSON.stringify({ version: 1, destinations: [{ to }], values }));
      for (const [app, files] of Object.entries(APPS)) {
        for (const [name, text] of Object.entries(files)) box.write(join(root, 'apps', app, name), text);
      }
      await box.ok(['sanitize', '--in-place'], { cwd: root, env: key.env });
      expect(shows(JSON.stringify(box.tree()), 'hunter22')).toBe(false);
      return { box, generate: (app, env = {}) => generate({ ...VALUES_FILE, ...env }, join(root, 'apps', app)) };
    }

    it.for([
      ['.', 'sops://{file}.enc', 'age1'],
      ['deploy', 'sops://{file}.enc', 'age1'],
      ['.', 'vault://secret/apps/team-a/{file}', 'refused'],
    ])('in %s with its values in %s serves its own team and no other', async ([root, to, refusal]) => {
      const { generate } = await project(root, to);
      for (const app of Object.keys(APPS)) {
        expect(textsIn(succeeded(await generate(app)).stdout), app).toEqual({ db: { password: 'hunter22' } });
        const foreign = await generate(app, { ARGOCD_APP_NAMESPACE: 'team-b' });
        expect(foreign, app).toMatchObject({ status: 1, stdout: '', stderr: expect.stringContaining(refusal) });
      }
    });

    it("gives an app none of the sidecar's files or variables", async () => {
      const { box, generate } = sidecar();
      const keyFile = box.path('../keys/team-b');
      box.write(keyFile, 'KEY=key-of-team-b\n');
      box.write('.secretref', 'version: 1\n');
      const generator = (settings) => ({ 'kustomization.yaml': `secretGenerator: [{name: db, ${settings}}]\n` });
      const reference = (text) => ({ 'db.yaml': stringSecretYaml('db', { password: text }) });
      const template = `${stringSecretYaml('db', {})}  key: {{ .Files.Get "link" | toJson }}\n`;
      const cases = [
        [reference(`ref+file://${keyFile}`), /refused/],
        [reference(`ref+sops://${keyFile}`), /refused/],
        [reference('ref+envsubst://$VAULT_TOKEN'), /refused/],
        [reference('ref+vault://secret/apps/team-a/../team-b/own#/password'), /refused|"\.\."/],
        [generator(`files: [${keyFile}]`), /outside its kustomization/],
        [generator('envs: [../../keys/team-b]'), /outside its kustomization/],
        [generator('files: [link]'), /leads out/, 'link'],
        [{}, /leads out/, 'db.yaml'],
        [CHART, /leads out/, 'values.yaml'],
        [{ ...CHART, 'templates/db.yaml': template }, /leads out/, 'link'],
      ];
      for (const [index, [files, message, link]] of cases.entries()) {
        const app = `app-${index}`;
        for (const [name, text] of Object.entries({ README: '', ...files })) box.write(join(app, name), text);
        if (link) symlinkSync(keyFile, box.path(join(app, link)));
        const result = await generate({}, app);
        expect(result, app).toMatchObject({ status: 1, stdout: '', stderr: expect.stringMatching(message) });
        expect(result.stderr).not.toContain('key-of-team-b');
        rmSync(box.path(app), { recursive: true });
      }

      // Before version 5, kustomize took the value of a bare name from its own environment.
      box.write('app/kustomization.yaml', generator('envs: [db.env]')['kustomization.yaml']);
      box.write('app/db.env', 'VAULT_TOKEN\n');
      symlinkSync('..', box.path('app/link-within'));
      expect(Object.values(textsIn(succeeded(await generate()).stdout))).toEqual([{ VAULT_TOKEN: '' }]);
    });
  });

  it("does not use the sidecar's Vault login on a file that is encrypted with a transit key", async () => {
    await bao.api('POST', 'sys/mounts/transit', { type: 'transit' });
    await bao.api('POST', 'transit/keys/team-b', {});
    const { box, generate } = sidecar({ 'app/db.yaml': secretYaml('db', { password: 'hunter22' }) });
    const key = ['--recipient', `${bao.url}/v1/transit/keys/team-b`, '--allow', '*'];
    await box.ok(['sanitize', '-f', 'app', '--in-place', '--encrypt', ...key]);
    expect(await generate()).toMatchObject({ status: 1, stdout: '', stderr: expect.stringContaining('--allow') });
  });

  it("keeps the sidecar's cloud credentials from the stores, and every login from helm and kustomize", async () => {
    const { box, generate } = sidecar({
      'app/db.yaml': stringSecretYaml('db', { seen: 'ref+exec://env' }),
      'overlay/kustomization.yaml': '{}',
      'chart/Chart.yaml': CHART_YAML,
    });
    const env = { GOOGLE_APPLICATION_CREDENTIALS: 'key.json', GOOGLE_CLOUD_PROJECT: 'kept', PARAM_X: 'x' };
    const flags = ['--allow', 'exec://env', '--keep-env', 'GOOGLE_CLOUD_PROJECT'];
    const namesIn = (text) => text.match(/^(?:AWS|GOOGLE|AZ|SOPS|PARAM|KUBE|HOME|VAULT)\w*/gm).sort();
    expect(namesIn(textsIn(succeeded(await generate(env, 'app', flags)).stdout).db.seen)).toEqual([
      'AWS_EC2_METADATA_DISABLED',
      'GOOGLE_CLOUD_PROJECT',
      'HOME',
      'SOPS_AGE_KEY_FILE',
      'VAULT_ADDR',
      'VAULT_TOKEN',
    ]);

    for (const [app, program] of Object.entries({ overlay: 'kustomize', chart: 'helm' })) {
      rmSync(join(box.bin, program), { force: true });
      box.write(`../bin/${program}`, `#!/bin/sh\nenv > '${box.path(program)}'\n`, 0o755);
      await generate(env, app, flags);
      expect(namesIn(box.read(program)), program).toEqual(['HOME']);
    }
  });

  it('fails with the cause where it cannot render what the app asks for', async () => {
    const { box, generate } = sidecar({
      'tabs/db.yaml': 'apiVersion: v1\nkind: ConfigMap\nmetadata:\n\tname: a\n',
      'jsonnet/main.jsonnet': '{}',
      'typo/db.yaml': 'apiVersion: v1\nkind: ConfigMap\nmetadata: {name: a}\n---\napiVersion: v1\nknd: Secret\n',
      'app/Chart.yaml': CHART_YAML,
      'overlay/kustomization.yaml': '{}',
    });
    box.write('../outside/Chart.yaml', CHART_YAML);
    const cases = [
      ['jsonnet', {}, 'cannot render jsonnet'],
      ['typo', {}, 'db.yaml: error: document 2 has no kind'],
      ['tabs', {}, /db.yaml:4: error: .*a tab/],
      ['typo', withBlock('directory', { include: '{a' }), 'is malformed'],
      ['app', withBlock('helm', { valuesFiles: [] }), /"helm.valuesFiles" is unknown.*valueFiles/],
      ['app', withParameters({ name: 'helm', string: 'a: [' }), 'the parameter "helm", line 1'],
      ['app', withParameters({ name: 'helm', string: '' }, { name: 'directory', string: '' }), 'only one'],
      ['app', withBlock('helm', { valueFiles: ['$values/prod.yaml'] }), 'another source'],
      ['app', withBlock('helm', { valueFiles: ['../../outside/*.yaml'] }), "not a file in the app's repository"],
      ['app', withBlock('helm', { fileParameters: [{ name: 'a', path: '../../outside/Chart.yaml' }] }), 'not a file'],
      ['app', withBlock('helm', { fileParameters: [{ name: 'a=/etc/hosts,b', path: 'Chart.yaml' }] }), 'backslash'],
      ['overlay', withBlock('kustomize', { components: ['../../outside'] }), "not in the app's repository"],
    ];
    for (const [app, env, cause] of cases) {
      const { status, stdout, stderr } = await generate(env, app);
      expect({ failed: status > 0, stdout }, stderr).toEqual({ failed: true, stdout: '' });
      expect(stderr).toMatch(cause);
    }
    expect(await generate(withBlock('directory', { exclude: '*.jsonnet', include: null }), 'jsonnet')).toMatchObject({
      status: 0,
    });
  });

  describe.for(['helm3', 'helm4'])('with %s', (helm) => {
    const SHARED = 'ref+vault://secret/shared/smtp#/password';
    const OWN = 'ref+vault://secret/apps/team-a/own#/password';
    const printing = (name, value) => `${stringSecretYaml(name, {})}  value: {{ ${value} | quote }}\n`;
    const dependingOn = (repository) =>
      `${CHART_YAML}dependencies: [{name: lib, version: 0.1.0, repository: "${repository}"}]\n`;
    function chartSidecar(files) {
      const made = sidecar(files);
      rmSync(join(made.box.bin, 'helm'), { force: true });
      made.box.link('helm', tool(helm));
      return made;
    }

    it.skipIf(lacks(helm))('resolves each kind of value before the chart sees it, and leaves no file', async () => {
      const { box, generate } = chartSidecar({
        'app/Chart.yaml': CHART_YAML,
        // Upper case shows that the chart had the value, and not the reference.
        'app/templates/db.yaml': printing('db', '.Values | toJson | upper'),
        'app/a,"b".yaml': 'plain: plain\n',
        'app/file.yaml': `file: ${SHARED}\n`,
        // The app may not read the defaults that it overrides.
        'app/values.yaml': `db: {default: "${OWN}", list: [on, "${OWN}"], other: 1}\n${['plain', 'inline', 'set', 'text'].map((key) => `${key}: ref+vault://secret/apps/team-b/own#/password\n`).join('')}`,
        'app/a,b.txt': 'text',
        'app/key.txt': `key ${OWN}`,
      });
      const settings = {
        valueFiles: ['a,"b".yaml', 'file.yaml'],
        values: `inline: ${OWN}`,
        parameters: [{ name: 'set', value: `a\\,b ${SHARED}` }],
        fileParameters: [
          { name: 'text', path: 'a,b.txt' },
          { name: 'key', path: 'key.txt' },
        ],
      };
      const { stdout } = succeeded(await generate(withBlock('helm', settings)));
      expect(JSON.parse(textsIn(stdout).db.value.toLowerCase())).toEqual({
        db: { default: 'value-of-apps/team-a/own', list: [true, 'value-of-apps/team-a/own'], other: 1 },
        plain: 'plain',
        file: 'value-of-shared/smtp',
        inline: 'value-of-apps/team-a/own',
        set: 'a,b value-of-shared/smtp',
        text: 'text',
        key: 'key value-of-apps/team-a/own',
      });
      expect(textsIn(stdout).db.value).toContain('VALUE-OF-SHARED');
      expect(readdirSync(box.env.TMPDIR)).toEqual([]);
    });

    it.skipIf(lacks(helm, 'kustomize'))(
      "inflates a kustomization's chart for the cluster, if the operator allows",
      async () => {
        const { generate } = chartSidecar({
          'app/kustomization.yaml': `helmCharts: [{name: app, releaseName: a, valuesInline: {password: "${SHARED}"}}]\n`,
          'app/charts/app/Chart.yaml': CHART_YAML,
          'app/charts/app/values.yaml': 'password: none\n',
          'app/charts/app/templates/db.yaml': printing('db', 'cat .Capabilities.KubeVersion.Minor .Values.password'),
        });
        const env = { KUBE_VERSION: '1.29.1', KUBE_API_VERSIONS: 'v1,apps/v1' };
        expect(await generate(env)).toMatchObject({ status: 1, stdout: '' });
        const { stdout } = succeeded(await generate(env, 'app', ['--enable-helm']));
        expect(textsIn(stdout).db.value).toBe('29 value-of-shared/smtp');
      },
    );

    it.skipIf(lacks(helm))("gives someone else's chart only the references that the app gave it", async () => {
      const lib = {
        'Chart.yaml': CHART_YAML.replace('app', 'lib'),
        'values.yaml': `password: ${OWN}\n`,
        'templates/lib.yaml': printing('lib', '.Values.password'),
      };
      const { box, generate } = chartSidecar({
        ...Object.fromEntries(Object.entries(lib).map(([name, text]) => [`lib/${name}`, text])),
        'local/Chart.yaml': dependingOn('file://../lib'),
        'outside/Chart.yaml': dependingOn('file://../../lib'),
      });
      const repository = await serve(({ url }, response) => response.end(box.bytes(`../served${url}`)));
      onTestFinished(repository.stop);
      succeeded(await box.exec('helm', ['package', 'lib', '--destination', '../served']));
      succeeded(await box.exec('helm', ['repo', 'index', '../served', '--url', repository.url]));
      box.write('app/Chart.yaml', dependingOn(repository.url));
      const refused = { status: 1, stdout: '', stderr: expect.stringContaining('a chart or remote base asks for it') };
      const deployed = async (...call) => textsIn(succeeded(await generate(...call)).stdout).lib.value;

      expect(await generate()).toMatchObject(refused);
      // The first run has left a lock file, from which helm builds in another way.
      rmSync(box.path('app/charts'), { recursive: true });
      box.write('app/values.yaml', `lib: {password: "${SHARED}"}\n`);
      expect(await deployed()).toBe('value-of-shared/smtp');
      expect(await deployed({}, 'local')).toBe('value-of-apps/team-a/own');
      expect((await generate({}, 'outside')).stderr).toContain("not in the app's repository");

      const packaged = { ARGOCD_APP_SOURCE_PATH: '', ARGOCD_APP_REVISION: '0.1.0' };
      box.write('lib/kustomization.yaml', `secretGenerator: [{name: lib, literals: ["value=${OWN}"]}]\n`);
      expect(await generate(packaged, 'lib')).toMatchObject(refused);
      const given = withBlock('helm', { valuesObject: { password: SHARED } });
      expect(await deployed({ ...packaged, ...given }, 'lib')).toBe('value-of-shared/smtp');
      const list = withBlock('helm', { parameters: [{ name: 'password', value: `{${SHARED},b}` }] });
      expect(await deployed({ ...packaged, ...list }, 'lib')).toBe('[value-of-shared/smtp b]');
      expect((await generate({ ...packaged, ...withValuesFiles('values.yaml') }, 'lib')).stderr).toContain('own file');
      box.write('lib/.argocd-source.yaml', '{}');
      expect((await generate({ ...packaged, ...given }, 'lib')).stderr).toContain('could ask for any value');
    });
  });
});
