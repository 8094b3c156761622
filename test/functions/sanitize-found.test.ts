import { describe, expect, test } from 'vitest';
import { load } from '../support/manifests.js';
import { passwordSecret, projectSandbox, refusalOf } from '../support/project.js';
import { atTerminal, SCRIPT } from '../support/sops-terminal.js';
import { yaml } from '../support/yaml.js';

const SANITIZE = ['sanitize', '--in-place'];
const FOUND = [...SANITIZE, '--found', '--yes'];
const configMap = (data: string, name = 'app'): string =>
  `apiVersion: v1\nkind: ConfigMap\nmetadata: {name: ${name}}\ndata:\n  ${data}\n`;
const hydratedFile = async (box, file: string) => load((await box.ok(['hydrate', '-f', file])).stdout);

describe('sanitize --found', () => {
  const APP = yaml`
    apiVersion: v1
    kind: ConfigMap
    metadata: {name: app}
    data:
      url: amqp://rabbit9:rabbit9@rabbit9 # the queue
      app.ini: |+
          [db]
          password = Hidden1ini

      config.json: '{"token": "Hidden2\"json"}'
      odd: postgres://app:Hidden3%2fx@db
    ---
    apiVersion: argoproj.io/v1alpha1
    kind: Application
    metadata: {name: shop}
    spec:
      source:
        helm:
          parameters: [{name: db.password, value: Hidden4param}]
          values: |
            smtp:
              password: "Hidden5: yaml" # quoted
  `;

  test('replaces only the span of each secret, and needs --yes where it cannot ask', async () => {
    const box = await projectSandbox({ 'app.yaml': APP });
    expect((await box.ok(SANITIZE)).stderr).toMatch(/app\.yaml:5: .*pass --found/);
    expect(await refusalOf(box, [...SANITIZE, '--found'])).toContain('pass --yes');
    expect(await refusalOf(box, [...SANITIZE, '--yes'], 2)).toContain('--found');
    expect((await box.ok([...SANITIZE, '--found', '--dry-run'])).stderr).toContain('would store');
    expect(box.read('app.yaml')).toBe(APP);

    const { stderr } = await box.ok(FOUND);
    expect(stderr).not.toContain('Hidden');
    const ref = (key: string, encode = '', name = 'app'): string =>
      `ref+sops://app.enc${encode && `?encode=${encode}`}#/default/${name}/${key}+`;
    expect(box.read('app.yaml')).toBe(
      APP.replace(':rabbit9@', `:${ref('data.url.password', 'url')}@`)
        .replace('Hidden1ini', ref('data.app.ini.db.password'))
        .replace('Hidden2\\"json', ref('data.config.json.token', 'json'))
        .replace('Hidden3%2fx', ref('data.odd.password', 'raw'))
        .replace('Hidden4param', `"${ref('spec.source.helm.parameters.db.password.value', '', 'shop')}"`)
        .replace('Hidden5: yaml', ref('spec.source.helm.values.smtp.password', 'json', 'shop')),
    );
    expect(await hydratedFile(box, 'app.yaml')).toEqual(load(APP));
  });

  test.skipIf(!SCRIPT)('asks at a terminal, and writes each no into the project file', async () => {
    const settings = '# ours\nversion: 1\npublic:\n  - {path: other.yaml, keys: [token]}\n';
    const values = 'a:\n  password: Hidden1yes\nb:\n  password: Sample2no\n';
    const box = await projectSandbox({
      '.secretref': settings,
      'values[1].yaml': values,
      'other.yaml': 'token: Sample3known\n',
    });
    const terminal = atTerminal(box, 'kubectl-secretref sanitize --in-place --found');
    for (const [count, answer] of ['maybe', 'y', 'n'].entries()) {
      await expect.poll(() => terminal.screen().split('[y/n]').length, { timeout: 60_000 }).toBe(count + 2);
      terminal.type(`${answer}\n`);
    }
    const { status, screen } = await terminal.done;
    expect(status).toBe(0);
    expect(screen).not.toMatch(/Hidden|Sample/);
    expect(box.read('values[1].yaml')).toMatch(/password: ref\+\S+\nb:\n {2}password: Sample2no\n$/);
    expect(box.read('.secretref')).toContain(settings);
    await box.ok(['check', '--strict']);
  });

  test('refuses where no reference would be resolved, or would give the same', async () => {
    const box = await projectSandbox({
      '.env': 'DB_PASSWORD=Hidden1env\n',
      'chart/Chart.yaml': 'apiVersion: v2\nname: app\nversion: 1.0.0\n',
      'chart/templates/app.yaml': configMap('host: {{ .Values.host }}\n  password: Hidden2template'),
      'app/cm.yaml': configMap('url: postgres://app:Hidden3split@db.old.svc'),
      'app/kustomization.yaml': yaml`
        resources: [cm.yaml, 'https://ci:Hidden4remote@git.example.com/base']
        replacements:
        - sourceValue: new
          targets: [{select: {kind: ConfigMap}, fieldPaths: [data.url], options: {delimiter: ., index: 1}}]
      `,
    });
    const stderr = await refusalOf(box, FOUND);
    expect(stderr).toMatch(/\.env:1: .*nothing would resolve/);
    expect(stderr).toMatch(/templates\/app\.yaml:6: .*put the value into a values file/);
    expect(stderr).toMatch(/cm\.yaml:5: .*the build looks into this value/);
    expect(stderr).toMatch(/kustomization\.yaml:1: .*kustomize itself reads/);
    expect(stderr).not.toContain('Hidden');
  });

  test('moves the secrets of env and key files that the project calls resolved', async () => {
    const files = {
      '.env': '\uFEFFHOST=db\r\nDB_PASSWORD="Hidden1env"\r\n',
      'tls.key': `-----BEGIN PRIVATE KEY-----\n${'Hidden2Key'.repeat(6)}\n${'Ab3/'.repeat(16)}\n-----END PRIVATE KEY-----\n`,
    };
    const box = await projectSandbox({ ...files, '.secretref': 'version: 1\nresolved: [.env, tls.key]\n' });
    await box.ok(FOUND);
    expect(box.read('.env') + box.read('tls.key')).not.toContain('Hidden');
    for (const [name, text] of Object.entries(files)) {
      expect((await box.ok(['vals', 'flatten', '-f', name])).stdout.replace('\uFEFF', '')).toBe(
        text.replace('\uFEFF', ''),
      );
    }
    await box.ok(['check', '--resolve']);
  });

  test('leaves a public key of a Secret, but for a password inside it', async () => {
    const secret = `${passwordSecret('Hidden1own')}  host: db.example.com\n  url: postgres://app:Hidden2url@db\n`;
    const box = await projectSandbox({
      '.secretref': 'version: 1\npublic: [{path: "**", keys: [host, url, URL]}]\n',
      'db.yaml': secret,
      'kustomization.yaml': 'resources: [db.yaml]\nsecretGenerator: [{name: api, envs: [api.env]}]\n',
      'api.env': 'TOKEN=Hidden3token\nURL=redis://:Hidden4env@cache\n',
    });
    await box.ok(FOUND);
    expect(box.read('db.yaml')).toMatch(/host: db\.example\.com\n {2}url: "?postgres:\/\/app:ref\+\S+\+@db"?\n/);
    expect(box.read('api.env')).toMatch(/^TOKEN=ref\+\S+\nURL=redis:\/\/:ref\+\S+\+@cache\n$/);
    expect(await hydratedFile(box, 'db.yaml')).toEqual(load(secret));
    expect((await box.ok(['get', '-f', 'api.env', 'URL.password'])).stdout).toBe('Hidden4env');
    await box.ok(['check', '--strict']);
  });

  test('encrypts the whole string where values are encrypted in place', async () => {
    const release = yaml`
      apiVersion: helm.toolkit.fluxcd.io/v2
      kind: HelmRelease
      metadata:
        name: shop
      spec:
        values:
          host: db
          url: postgres://app:Hidden1url@db
    `;
    const box = await projectSandbox({
      '.secretref': 'version: 1\ndestinations: [{encrypt: true}]\n',
      'shop.yaml': release,
    });
    await box.ok(FOUND);
    expect(box.read('shop.yaml')).toMatch(/host: db\n {4}url: "?ENC\[/);
    expect(await hydratedFile(box, 'shop.yaml')).toEqual(load(release));
  });
});

describe('the copies of a moved value', () => {
  test('stop a plain run, and then follow the key of their own environment', async () => {
    const copies = configMap(`url: postgres://app:hunter2@db\n  note: try hunter2\n  encoded: ${btoa('hunter2')}`);
    const overlay = (name: string) => ({
      [`${name}/kustomization.yaml`]: 'resources: [../base, db.yaml, app.yaml]\n',
      [`${name}/db.yaml`]: passwordSecret('hunter2'),
      [`${name}/app.yaml`]: copies,
    });
    const box = await projectSandbox({
      'base/kustomization.yaml': 'resources: [shared.yaml]\n',
      'base/shared.yaml': configMap('note: try hunter2', 'shared'),
      ...overlay('eu'),
      ...overlay('us'),
    });
    const stderr = await refusalOf(box, SANITIZE);
    for (const place of ['eu/app.yaml:5', 'us/app.yaml:7', 'base/shared.yaml:5']) expect(stderr).toContain(place);
    expect(stderr).not.toContain('hunter2');

    await box.ok(FOUND);
    expect(box.read('base/shared.yaml')).toContain('sops://base/shared.enc');
    await box.ok(['set', '-f', 'eu/db.yaml', 'password'], { input: 'n@w' });
    expect((await hydratedFile(box, 'eu/app.yaml'))[0].data).toEqual({
      url: 'postgres://app:n%40w@db',
      note: 'try n@w',
      encoded: btoa('n@w'),
    });
    expect(await hydratedFile(box, 'us/app.yaml')).toEqual(load(copies));
  });

  test('get a key of their own in the files of another environment', async () => {
    const box = await projectSandbox({
      'db-dev.yaml': passwordSecret('hunter2'),
      'app-prod.yaml': configMap('note: try hunter2'),
      'eu.yaml': 'password: Hidden1both\n',
      'us.yaml': 'password: Hidden1both\n',
    });
    await box.ok(FOUND);
    for (const name of ['app-prod', 'eu', 'us']) expect(box.read(`${name}.yaml`)).toContain(`sops://${name}.enc`);
  });

  test('leave the comments, and an old value there is stored', async () => {
    const box = await projectSandbox({
      'db.yaml': yaml`
        apiVersion: v1
        kind: Secret
        metadata: {name: db}
        data:
          # password: Hidden1old
          password: aHVudGVyMg== # hunter2
          # It was hunter2 at first, and still is hunter2.
          root-password: ${btoa('postgres')} # postgres
          # The postgres server.
      `,
      'kustomization.yaml': 'secretGenerator: [{name: api, envs: [api.env]}] # hunter2\n',
      'api.env': '# like hunter2\nA=b\n',
    });
    const { stderr } = await box.ok(SANITIZE);
    expect(stderr).toMatch(/db\.yaml:6: took the value of password out of this comment/);
    expect(Object.values(box.tree()).join() + stderr).not.toMatch(/hunter2|Hidden/);
    expect(box.read('db.yaml')).toMatch(/root-password: \S+ # <moved by sanitize>\n {2}# The postgres server/);
    const [, old] = /# password: (\S+)/.exec(box.read('db.yaml'));
    expect((await box.ok(['get', old])).stdout).toBe('Hidden1old');
  });

  test("are told apart inside a patch that has the Secret's value too", async () => {
    const kustomization = yaml`
      patches:
      - patch: |
          apiVersion: v1
          kind: Secret
          metadata: {name: db}
          stringData:
            password: hunter2 # was hunter2
          ---
          apiVersion: v1
          kind: ConfigMap
          metadata: {name: app}
          data:
            note: try hunter2
    `;
    const box = await projectSandbox({ 'kustomization.yaml': kustomization });
    expect(await refusalOf(box, SANITIZE)).toMatch(/^kustomization\.yaml:13: [^\n]*a copy of password[^\n]*\n$/);
    await box.ok(FOUND);
    const reference = 'ref+sops://kustomization.enc#/default/db/password';
    expect(box.read('kustomization.yaml')).toBe(
      kustomization
        .replace('hunter2 # was hunter2', `${reference} # was <moved by sanitize>`)
        .replace('hunter2', `${reference}+`),
    );
  });

  test('stop the run where they lie inside longer base64, which no reference can be a part of', async () => {
    const app = configMap(`greeting: ${Buffer.from('user:hunter2\n').toString('base64')}`);
    const box = await projectSandbox({ 'db.yaml': passwordSecret('hunter2'), 'app.yaml': app });
    expect(await refusalOf(box, SANITIZE)).toMatch(/^app\.yaml:\d+: [^\n]*a copy of password/);
    expect(await refusalOf(box, FOUND)).toMatch(/^app\.yaml:\d+: /);
    expect(box.read('app.yaml')).toBe(app);
  });

  test('are not sought for user names, public URLs, common words and what is public', async () => {
    const values =
      '  user: shop-admin7\n  url: https://shop.example.com\n  token: shop-db-1\n  api-token: Sample1known\n';
    const app = configMap(
      'who: shop-admin7\n  home: https://shop.example.com\n  engine: postgres\n  host: shop-db-1\n  demo: Sample1known',
    );
    const box = await projectSandbox({
      '.secretref': 'version: 1\npublic: [{path: app.yaml, keys: [data.demo]}]\n',
      'db.yaml': passwordSecret('postgres') + values,
      'app.yaml': app,
    });
    expect((await box.ok(SANITIZE)).stderr).not.toContain('app.yaml');
    expect(box.read('app.yaml')).toBe(app);
  });
});

describe('values beside the usual places', () => {
  test('an overridden value and a nested Secret are moved, and the value that wins keeps its name', async () => {
    const values = yaml`
      defaults: &defaults {password: Hidden1merged}
      db: {password: Hidden2first}
      db: {password: Hidden3wins}
      cache: {<<: *defaults, password: Hidden4own}
      extraObjects:
      - {apiVersion: v1, kind: Secret, metadata: {name: extra}, stringData: {a: Hidden5map}}
      - |
        kind: Secret
        stringData:
          b: Hidden6text
    `;
    const settings = 'version: 1\nvalues: [{path: named.yaml, keys: [db.password, cache.password]}]\n';
    const box = await projectSandbox({ '.secretref': settings, 'named.yaml': values });
    await box.ok(SANITIZE);
    expect(box.read('named.yaml')).not.toContain('Hidden');
    box.write('found.yaml', values);
    await box.ok(FOUND);
    for (const name of ['named', 'found']) {
      expect(box.read(`${name}.yaml`)).not.toContain('Hidden');
      expect(box.read(`${name}.yaml`)).toMatch(/\/overridden\.db\.password\+"\}\ndb: \S+ \S+\/db\.password\+"\}/);
      const [{ db, cache, extraObjects }] = await hydratedFile(box, `${name}.yaml`);
      expect([db.password, cache.password, extraObjects[0].stringData.a, extraObjects[1]]).toEqual([
        'Hidden3wins',
        'Hidden4own',
        'Hidden5map',
        'kind: Secret\nstringData:\n  b: Hidden6text\n',
      ]);
    }
  });

  test.each([
    ['in quotes', 'KEY="first line\nHidden second"\n'],
    ['as a PEM block', 'KEY=-----BEGIN PRIVATE KEY-----\nHidden\n-----END PRIVATE KEY-----\n'],
  ])("a value of several lines in a generator's env file is refused, %s", async (_name, env) => {
    const box = await projectSandbox({
      'kustomization.yaml': 'secretGenerator: [{name: a, envs: [a.env]}]\n',
      'a.env': env,
    });
    expect(await refusalOf(box, SANITIZE)).toMatch(/KEY goes on over several lines.*KEY=FILE/);
  });
});
