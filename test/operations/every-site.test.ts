import { expect, test } from 'vitest';
import { adoptedSandbox, PROJECT } from '../support/everyday.js';
import { load, secretsIn, secretYaml, stringSecretYaml } from '../support/manifests.js';
import { succeeded } from '../support/sandbox.js';
import { as, realSops, SOPS } from '../support/sops.js';
import { tool } from '../support/tools.js';
import { yaml } from '../support/yaml.js';

const KUSTOMIZE = tool('kustomize');
const needsTools = test.skipIf(!SOPS || !KUSTOMIZE);

const release = (values) =>
  `apiVersion: helm.toolkit.fluxcd.io/v2\nkind: HelmRelease\nmetadata:\n  name: app\nspec:\n  values:\n    ${values}\n`;

/** The values of these files go to stores. */
const STORED = {
  '.secretref': yaml`
    ${PROJECT}values:
      - path: values.yaml
        keys: ["**.password", "env[*].value"]
      - path: app/store.yaml
        keys: [spec.token]
  `,
  'app/kustomization.yaml': yaml`
    resources: [data.yaml, text.yaml, store.yaml]
    generatorOptions: {disableNameSuffixHash: true}
    secretGenerator:
      - name: generated
        literals:
          - literal=old-literal
        envs: [app.env]
        files: [whole=whole.txt]
    patches:
      - path: patch.yaml
      - patch: |-
          apiVersion: v1
          kind: Secret
          metadata: {name: text, namespace: prod}
          stringData:
            inline: old-inline
      - target: {kind: Secret, name: text}
        patch: |-
          - op: add
            path: /stringData/operation
            value: old-operation
  `,
  'app/data.yaml': secretYaml('data', { encoded: 'old-encoded' }),
  'app/text.yaml': stringSecretYaml('text', { text: 'old-text', kept: 'kept-text' }),
  'app/patch.yaml': stringSecretYaml('text', { patched: 'old-patched' }),
  'app/app.env': '# kept\nline=old-line\n',
  'app/whole.txt': 'old-whole',
  'app/store.yaml': 'apiVersion: example.com/v1\nkind: Store\nmetadata:\n  name: store\nspec:\n  token: old-token\n',
  'values.yaml': 'grafana.ini:\n  password: old-password\nenv:\n  - name: DB\n    value: old-value\n',
};

/** These are encrypted where they stand, by the real sops with these flags. */
const SEALED = {
  'sealed/secret.yaml': [
    `${secretYaml('sealed', { encoded: 'old-encoded' })}stringData:\n  text: old-text\n`,
    ['--encrypted-regex', '^(data|stringData)$'],
  ],
  'sealed/app.env': ['# kept\nline=old-line\n', []],
  'sealed/whole.txt': ['old-whole', []],
  'sealed/config.yaml': ['db:\n  yaml: old-yaml\n', []],
  'sealed/config.json': ['{"db": {"json": "old-json"}}\n', []],
  'sealed/config.ini': ['[db]\nini = old-ini\n', []],
  'sealed/release.yaml': [release('token: old-token'), ['--encrypted-regex', '^values$']],
  'secrets.yaml': ['grafana.ini:\n  password: old-password\nenv:\n  - name: DB\n    value: old-value\n', []],
};
const SEALED_KUSTOMIZATION = yaml`
  resources: [secret.yaml, release.yaml]
  generatorOptions: {disableNameSuffixHash: true}
  secretGenerator:
    - name: generated
      envs: [app.env]
      files: [whole=whole.txt, config.yaml, config.json, config.ini]
`;

/** Each site as its file and key. Its value is `old-` and the key's last word. A third item is the file for `unset`. */
const STORED_SITES = [
  ['app/data.yaml', 'encoded'],
  ['app/text.yaml', 'text'],
  ['app/patch.yaml', 'patched'],
  ['app/kustomization.yaml', 'inline'],
  ['app/kustomization.yaml', 'operation'],
  ['app/kustomization.yaml', 'literal'],
  ['app/app.env', 'line'],
  ['app/whole.txt', 'whole', 'app/kustomization.yaml'],
  ['app/store.yaml', 'spec.token'],
  ['values.yaml', 'grafana.ini.password'],
  ['values.yaml', 'env[name=DB].value'],
];
const SEALED_SITES = [
  ['sealed/secret.yaml', 'encoded'],
  ['sealed/secret.yaml', 'text'],
  ['sealed/app.env', 'line'],
  ['sealed/whole.txt', 'whole', 'sealed/kustomization.yaml'],
  ['sealed/config.yaml', 'db.yaml'],
  ['sealed/config.json', 'db.json'],
  ['sealed/config.ini', 'db.ini'],
  ['sealed/release.yaml', 'spec.values.token'],
  ['secrets.yaml', 'grafana.ini.password'],
  ['secrets.yaml', 'env[name=DB].value'],
];

const wordOf = (key) => key.split('.').at(-1);
const valuesOf = (sites, prefix) => sites.map(([, key]) => `${prefix}-${wordOf(key)}`).sort();
const valuesIn = (text) => (text.match(/\b(?:old|new)-\w+/g) ?? []).sort();

async function sealedSandbox() {
  const box = await adoptedSandbox({});
  for (const [name, [text, flags]] of Object.entries(SEALED)) {
    box.write(name, text);
    await realSops(box, 'encrypt', '--in-place', ...flags, name);
  }
  box.write('sealed/kustomization.yaml', SEALED_KUSTOMIZATION);
  await box.commit();
  return box;
}

/** All that a build with the real kustomize deploys, with the Secrets decoded. */
async function built(box, folder, options = {}) {
  const { stdout } = succeeded(await box.exec(KUSTOMIZE, ['build', folder]));
  const hydrated = (await box.ok(['hydrate'], { input: stdout, ...options })).stdout;
  const secrets = Object.values(secretsIn(hydrated)).flatMap(Object.values);
  return [...secrets, JSON.stringify(load(hydrated).filter(({ kind }) => kind !== 'Secret'))].join('\n');
}

const KINDS = [
  {
    kind: 'stored',
    sites: STORED_SITES,
    makeSandbox: () => adoptedSandbox(STORED),
    deployed: async (box, options = {}) =>
      `${await built(box, 'app', options)} ${await box.hydrate('values.yaml', options)}`,
  },
  {
    kind: 'encrypted in place',
    sites: SEALED_SITES,
    makeSandbox: sealedSandbox,
    async deployed(box, options = {}) {
      const isEncrypted = box.read('secrets.yaml').includes('ENC[');
      const values = isEncrypted
        ? box.exec(SOPS, ['decrypt', 'secrets.yaml'], options)
        : box.run(['hydrate', '-f', 'secrets.yaml'], options);
      const { stdout } = succeeded(await values);
      return `${await built(box, 'sealed', options)} ${JSON.stringify(load(stdout))}`;
    },
  },
];

needsTools.each(KINDS)(
  'get, set and unset work on every site that is $kind',
  async ({ sites, makeSandbox, deployed }) => {
    const box = await makeSandbox();
    const requireSopsOpens = () =>
      Promise.all(
        Object.keys(SEALED).flatMap((name) => (name in box.workTree() ? realSops(box, 'decrypt', name) : [])),
      );

    const got = await Promise.all(sites.map(([file, key]) => box.ok(['get', '-f', file, key])));
    expect(got.map(({ stdout }) => stdout)).toEqual(sites.map(([, key]) => `old-${wordOf(key)}`));

    for (const [file, key] of sites) await box.ok(['set', '-f', file, key], { input: `new-${wordOf(key)}` });
    expect(valuesIn(await deployed(box))).toEqual(valuesOf(sites, 'new'));
    expect(valuesIn(Object.values(box.workTree()).join())).toEqual([]);
    await requireSopsOpens();

    const stores = () => Object.entries(box.workTree()).filter(([name]) => name.endsWith('.enc'));
    const storesBefore = stores();
    for (const [file, key, declaringFile = file] of sites) {
      if (declaringFile !== file) expect(await box.refused(['unset', '-f', file, key])).toContain(declaringFile);
      await box.ok(['unset', '-f', declaringFile, key]);
    }
    const left = await deployed(box);
    expect(valuesIn(left)).toEqual([]);
    expect(left.includes('kept-text')).toBe('app/text.yaml' in box.workTree());
    expect(stores()).toEqual(storesBefore);
    await requireSopsOpens();
  },
);

needsTools.each(KINDS)(
  'ls, check, keys and move work on every site that is $kind',
  async ({ sites, makeSandbox, deployed }) => {
    const box = await makeSandbox();
    const before = await deployed(box);
    expect(valuesIn(before)).toEqual(valuesOf(sites, 'old'));
    await box.ok(['check', '--resolve', '--strict']);

    // A row's key ends in what `get` takes, for a file that it names.
    const rows = await box.list();
    expect(rows.filter(({ state }) => state !== 'used')).toEqual([]);
    const got = await Promise.all(
      rows.map(({ key, uses }) => box.ok(['get', '-f', uses[0].file, key.split('/').at(-1)])),
    );
    expect(valuesIn(got.map(({ stdout }) => stdout).join(' '))).toEqual(valuesOf(sites, 'old'));

    await box.ok(['keys', 'add', box.bob.recipient]);
    expect(await deployed(box, as(box.bob))).toBe(before);

    // What helm-secrets or Flux may decrypt moves only when it is named.
    const named = ['secrets.yaml', 'sealed/release.yaml'].filter((name) => name in box.workTree());
    box.write('.secretref', `${box.read('.secretref')}resolved: [sealed/**]\n`);
    const move = ['move', '--in-place', '--to', 'sops://moved/{file}.enc'];
    const { stderr } = await box.ok(move);
    expect(named.filter((name) => box.read(name).includes('ENC[') && stderr.includes(name))).toEqual(named);
    if (named.length > 0) await box.ok([...move, ...named]);
    await box.commit();
    await box.ok(['prune', '--yes']);

    expect(await deployed(box)).toBe(before);
    const tree = Object.entries(box.workTree());
    expect(tree.filter(([name, text]) => !name.startsWith('moved/') && /ENC\[|old-/.test(text))).toEqual([]);
    await box.ok(['check', '--resolve', '--strict']);
  },
);

test('get and set name the keys that a reference to a map brings', async () => {
  const box = await adoptedSandbox();
  const map = 'ref+sops://db.enc#/prod/db';
  const secret = (name, body) => `apiVersion: v1\nkind: Secret\nmetadata: {name: ${name}}\n${body}\n`;
  const get = async (file, key) => (await box.ok(['get', '-f', file, key])).stdout;
  box.write('all.yaml', secret('all', `data: {user: c2hhZG93ZWQ=}\nstringData: ${map}`));
  box.write('values.yaml', `db: ${map}\nmore:\n  objref+sops://db.enc#/prod: ""\n`);
  expect(await get('all.yaml', 'password')).toBe('first-password');
  expect(await get('all.yaml', 'user')).toBe('admin-name');
  expect(await get('values.yaml', 'db.password')).toBe('first-password');
  expect(await get('values.yaml', 'more.db.user')).toBe('admin-name');
  expect(await box.refused(['get', '-f', 'values.yaml', 'db.token'])).toContain('has no key db.token');

  await box.ok(['set', '-f', 'all.yaml', 'password', '--shared'], { input: 'second' });
  await box.ok(['set', '-f', 'values.yaml', 'db.user', '--shared'], { input: 'other' });
  await box.ok(['set', '-f', 'db.yaml', 'token'], { input: 'joins the map' });
  expect((await box.deployed('all.yaml')).all).toEqual({ user: 'other', password: 'second', token: 'joins the map' });
  expect(await box.refused(['set', '-f', 'db.yaml', 'user', '--split'], { input: 'x' })).toContain('the whole map');
  await box.ok(['set', '-f', 'db.yaml', 'user', '--split', '--to', 'sops://own.enc'], { input: 'x' });

  await box.ok(['set', 'ref+sops://raw.enc#/tls/key', '--create'], { input: 'b2xk' });
  box.write('raw.yaml', secret('raw', 'data: ref+sops://raw.enc#/tls'));
  expect(await get('raw.yaml', 'key')).toBe('old');
  await box.ok(['set', '-f', 'raw.yaml', 'key'], { input: 'new' });
  expect((await box.deployed('raw.yaml')).raw).toEqual({ key: 'new' });
});
