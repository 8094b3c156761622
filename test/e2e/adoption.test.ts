import { symlinkSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { lacks } from '../support/examples.js';
import {
  built,
  expectRefusal,
  expectSameBuilds,
  filesHolding,
  hydrated,
  kustomizeTree,
} from '../support/kustomize-tree.js';
import { load, secretBytes } from '../support/manifests.js';
import { succeeded } from '../support/sandbox.js';
import { yaml } from '../support/yaml.js';

const secret = (name, field, values) =>
  `apiVersion: v1\nkind: Secret\nmetadata:\n  name: ${name}\n${field}:\n${Object.entries(values)
    .map(([key, value]) => `  ${key}: ${field === 'data' ? btoa(value) : value}\n`)
    .join('')}`;

const POD = yaml`
  apiVersion: v1
  kind: Pod
  metadata:
    name: shop
  spec:
    containers:
      - name: shop
        image: example.com/shop
        env:
          - {name: COPY, value: none}
        envFrom:
          - secretRef: {name: app}
`;
const BASE = {
  'base/kustomization.yaml': 'resources: [app.yaml, pod.yaml]\n',
  'base/app.yaml': secret('app', 'data', { A: 'hidden-a', B: 'hidden-b' }),
  'base/pod.yaml': POD,
};
const overlay = (text) => ({ ...BASE, 'prod/kustomization.yaml': `resources: [../base]\n${text}` });
const VALUES = ['hidden-a', 'hidden-b', 'hidden-c', 'hidden-d'];

/** These need no project, since the only plain values are in Secrets. */
const OVER_DATA = {
  'a patch file that sets a key': {
    ...overlay('patches:\n  - path: app.yaml\n'),
    'prod/app.yaml': secret('app', 'data', { C: 'hidden-c' }),
  },
  'a patch that removes a key with null': overlay(yaml`
    patches:
      - patch: |
          apiVersion: v1
          kind: Secret
          metadata: {name: app}
          data: {A: null}
  `),
  'a JSON patch that removes one key and moves another': overlay(yaml`
    patches:
      - target: {kind: Secret, name: app}
        patch: |
          - {op: remove, path: /data/A}
          - {op: move, from: /data/B, path: /data/MOVED}
  `),
  'a replacement that copies a key': overlay(yaml`
    replacements:
      - source: {kind: Secret, name: app, fieldPath: data.A}
        targets:
          - select: {kind: Secret, name: app}
            fieldPaths: [data.B]
          - select: {kind: Pod}
            fieldPaths: [spec.containers.0.env.0.value]
  `),
};

const IN_A_PROJECT = {
  ...OVER_DATA,
  'a generator that merges into a Secret': overlay(yaml`
    secretGenerator:
      - name: app
        behavior: merge
        literals: [C=hidden-c, A=hidden-d]
  `),
  'a generator that replaces a Secret': overlay(yaml`
    secretGenerator:
      - name: app
        behavior: replace
        literals: [C=hidden-c]
  `),
  'a patch file that gives a key another value': {
    ...overlay('patchesStrategicMerge: [app.yaml]\n'),
    'prod/app.yaml': secret('app', 'data', { A: 'hidden-c' }),
  },
  'inline patches of each kind': overlay(yaml`
    patches:
      - patch: |
          apiVersion: v1
          kind: Secret
          metadata:
            name: app
          data:
            A: ${btoa('hidden-c')} # for prod
      - target: {kind: Secret}
        patch: |-
          - op: add
            path: /stringData
            value: {D: hidden-d}
      - target: {kind: Secret, name: app}
        patch: '[{"op": "replace", "path": "/data/A", "value": "${btoa('hidden-d')}"}]'
  `),
  'JSON patches in files': {
    ...overlay(yaml`
      patchesJson6902:
        - {target: {version: v1, kind: Secret, name: app}, path: one.json}
      patches:
        - {target: {kind: Secret, name: app}, path: two.patch}
    `),
    'prod/one.json': `[{"op": "add", "path": "/data/C", "value": "${btoa('hidden-c')}"}]\n`,
    'prod/two.patch': `- op: replace\n  path: /data/A\n  value: ${btoa('hidden-d')}\n`,
  },
  'a component': {
    ...overlay('components: [../mail]\nnamePrefix: prod-\nnamespace: shop\n'),
    'mail/kustomization.yaml': yaml`
      apiVersion: kustomize.config.k8s.io/v1alpha1
      kind: Component
      secretGenerator:
        - name: app
          behavior: merge
          envs: [mail.env]
    `,
    'mail/mail.env': 'C=hidden-c\n',
  },
  'literals with quotes and signs': {
    'prod/pod.yaml': POD,
    'prod/kustomization.yaml': yaml`
      resources: [pod.yaml]
      secretGenerator:
        - name: app
          literals:
            - A="hidden-a" # quoted
            - B='hidden-b"
            - "C=hidden-c=#: \n"
            - |
              D=hidden-d
              second line
            - EMPTY=
            - LONG=${'hidden-a'.repeat(20)}
    `,
  },
  'env files with quotes, comments, CRLF and a byte order mark': {
    'prod/pod.yaml': POD,
    'prod/kustomization.yaml': 'resources: [pod.yaml]\nsecretGenerator:\n  - name: app\n    envs: [.env, more.txt]\n',
    'prod/.env': '\uFEFFA="hidden-a"\r\n# a note\r\n\r\n  B=hidden-b # kept \r\nEMPTY=\r\nBARE\r\n',
    'prod/more.txt': "C='hidden-c'=\nD= hidden-d",
  },
  'whole files of text, YAML and bytes': {
    'prod/pod.yaml': POD,
    'prod/kustomization.yaml':
      'resources: [pod.yaml]\nsecretGenerator:\n  - name: app\n    type: Opaque\n    files: [tls.key, store=keys/app.p12, config.yaml, .dockerconfigjson=auth.json, empty]\n',
    'prod/tls.key': `-----BEGIN KEY-----\r\n${'hidden-a'.repeat(12)}\r\n-----END KEY-----\r\n`,
    'prod/keys/app.p12': Buffer.concat([Buffer.from([0, 255, 254, 10]), Buffer.from('hidden-b')]),
    'prod/config.yaml': 'password: hidden-c\nbroken: [\n',
    'prod/auth.json': '{"auths": {"example.com": {"password": "hidden-d"}}}',
    'prod/empty': '',
  },
  'a generator given as a plugin config': {
    'prod/pod.yaml': POD,
    'prod/kustomization.yaml': 'resources: [pod.yaml]\ngenerators: [generator.yaml]\n',
    'prod/generator.yaml':
      'apiVersion: builtin\nkind: SecretGenerator\nmetadata: {name: app}\nliterals: [A=hidden-a]\nenvs: [b.env]\n',
    'prod/b.env': 'B=hidden-b\n',
  },
  'a generator without a hash, and a patch on a generated Secret': {
    'prod/pod.yaml': POD,
    'prod/kustomization.yaml': yaml`
      resources: [pod.yaml]
      secretGenerator:
        - {name: plain, literals: [A=${'hidden-a'.repeat(12)}], options: {disableNameSuffixHash: true}}
        - {name: app, literals: [B=hidden-b]}
      patches:
        - patch: |
            apiVersion: v1
            kind: Secret
            metadata: {name: app}
            data: {C: ${btoa('hidden-c'.repeat(12))}}
            stringData: {D: hidden-d}
    `,
  },
  'a block that ends the file without a line break': {
    'prod/kustomization.yaml': 'resources: [app.yaml]\n',
    'prod/app.yaml': 'apiVersion: v1\nkind: Secret\nmetadata: {name: app}\nstringData:\n  A: |\n    hidden-a\n    more',
  },
};

describe.skipIf(lacks('kustomize'))('after init and sanitize, the build is the same with', () => {
  it.for(Object.entries(IN_A_PROJECT))('%s', async ([, files]) => {
    const box = await kustomizeTree(files);
    await expectSameBuilds(box, 'base/app.yaml' in files ? ['base', 'prod'] : ['prod']);
    expect(filesHolding(box, VALUES)).toEqual([]);
    succeeded(await box.exec('git', ['add', '--all']));
    await box.ok(['check', '--strict', '--resolve']);
  });
});

describe.skipIf(lacks('kustomize'))('without a project file, a Secret keeps its field under', () => {
  it.for(Object.entries(OVER_DATA))('%s', async ([, files]) => {
    const box = await kustomizeTree(files);
    await expectSameBuilds(box, ['prod'], { init: false });
    expect(filesHolding(box, VALUES)).toEqual([]);
  });

  it("a generator's merge, even when only the base is sanitized", async () => {
    const box = await kustomizeTree(IN_A_PROJECT['a generator that merges into a Secret']);
    const before = await built(box, 'prod');
    await box.ok(['keygen']);
    await box.ok(['sanitize', '-f', 'base', '--in-place']);
    expect(await hydrated(box, 'prod')).toEqual(before);
    await box.ok(['sanitize', '-f', '.', '--in-place']);
    expect(await hydrated(box, 'prod')).toEqual(before);
    expect(filesHolding(box, VALUES)).toEqual([]);
  });
});

describe.skipIf(lacks('kustomize'))('sanitize refuses a value that the build looks into:', () => {
  it.for([
    [
      'a replacement splits it',
      yaml`
        replacements:
          - source: {kind: Secret, name: app, fieldPath: data.A, options: {delimiter: W, index: 0}}
            targets: [{select: {kind: Pod}, fieldPaths: [spec.containers.0.env.0.value]}]
      `,
      /base\/app\.yaml:6.*data\.A.*a replacement of prod\/kustomization\.yaml splits it/,
    ],
    [
      'a JSON patch tests it',
      `patches:\n  - target: {kind: Secret}\n    patch: '[{"op": "test", "path": "/data/B", "value": "${btoa('hidden-b')}"}]'\n`,
      /base\/app\.yaml:7.*data\.B.*a JSON patch of prod\/kustomization\.yaml tests it/,
    ],
    [
      'a configMapGenerator reads its file too',
      'secretGenerator: [{name: mail, envs: [mail.env]}]\nconfigMapGenerator: [{name: mail, envs: [mail.env]}]\n',
      /prod\/mail\.env.*a configMapGenerator of prod\/kustomization\.yaml also reads this file/,
    ],
  ])('%s', async ([, text, message]) => {
    const box = await kustomizeTree({ ...overlay(text), 'prod/mail.env': 'C=hidden-c\n' });
    expect(await built(box, 'prod')).toBeDefined();
    const stderr = await expectRefusal(box);
    expect(stderr).toMatch(message);
    expect(stderr).not.toContain('hidden-');
  });
});

describe.skipIf(lacks('kustomize'))('generated names', () => {
  const files = IN_A_PROJECT['env files with quotes, comments, CRLF and a byte order mark'];

  it('follow a rotation as they would have followed an edit, on a pipe too', async () => {
    const edited = await kustomizeTree({ ...files, 'prod/more.txt': 'C=rotated\nD= hidden-d' });
    const box = await kustomizeTree(files);
    await expectSameBuilds(box, ['prod']);
    box.write('prod/more.txt', box.read('prod/more.txt').replace(/^C=.*/, 'C=rotated'));
    await box.ok(['sanitize', '--in-place', '--overwrite']);

    const { stdout: input } = succeeded(await box.exec('kustomize', ['build', 'prod']));
    expect(load((await box.ok(['hydrate'], { input })).stdout)).toEqual(await built(edited, 'prod'));
    const unhashed = load((await box.ok(['hydrate', '--rehash=false'], { input })).stdout);
    expect(unhashed.map(({ metadata }) => metadata.name)).toEqual(load(input).map(({ metadata }) => metadata.name));
  });

  it('follow a ConfigMap with a reference in it, with --rehash and no project', async () => {
    const generator = (value) => ({
      'pod.yaml': POD.replace('secretRef', 'configMapRef'),
      'kustomization.yaml': `resources: [pod.yaml]\nconfigMapGenerator: [{name: app, literals: ["A=${value}"]}]\n`,
    });
    const box = await kustomizeTree(generator('ref+echo://a<b>&ü'));
    const { stdout } = await box.ok(['hydrate', '-k', '.', '--rehash']);
    expect(load(stdout)).toEqual(await built(await kustomizeTree(generator('a<b>&ü')), '.'));
  });
});

describe.skipIf(lacks('kustomize'))('one tree', () => {
  it('gives dev and prod a store each, from any folder and without .git', async () => {
    const box = await kustomizeTree({
      'apps/dev/kustomization.yaml': 'resources: [db.yaml]\n',
      'apps/dev/db.yaml': secret('db', 'stringData', { A: 'hidden-a' }),
      'apps/prod/kustomization.yaml': 'resources: [db.yaml]\n',
      'apps/prod/db.yaml': secret('db', 'stringData', { A: 'hidden-b' }),
    });
    await expectSameBuilds(box, ['apps/dev', 'apps/prod']);
    expect(box.read('apps/prod/db.yaml')).toContain('A: ref+sops://apps/prod/db.enc#/');

    succeeded(
      await box.exec('sh', [
        '-c',
        'git add -A && mkdir ../archive && git archive $(git write-tree) | tar -xC ../archive',
      ]),
    );
    for (const [cwd, ...source] of [
      ['apps/dev', '-k', '../prod'],
      ['../archive/apps/prod', '-f', 'db.yaml'],
      ['..', '-k', 'archive/apps/prod'],
    ]) {
      const [db] = load((await box.ok(['hydrate', ...source], { cwd })).stdout);
      expect(db.stringData).toEqual({ A: 'hidden-b' });
    }
  });

  it('sanitizes a file once that two generators reach, one through a link', async () => {
    const generator = 'secretGenerator: [{name: app, envs: [app.env]}]\n';
    const box = await kustomizeTree({
      'dev/kustomization.yaml': generator,
      'dev/app.env': 'A=hidden-a\n',
      'prod/kustomization.yaml': generator,
    });
    symlinkSync('../dev/app.env', box.path('prod/app.env'));
    await expectSameBuilds(box, ['dev']);
    const { stdout } = await box.ok(['hydrate', '-k', 'prod', '--', '--load-restrictor', 'LoadRestrictionsNone']);
    expect(secretBytes(load(stdout)[0]).A.toString()).toBe('hidden-a');
  });

  it('never gives one folder the store of the same name in another', async () => {
    const files = Object.fromEntries(
      ['a', 'b'].flatMap((name) => [
        [`${name}/kustomization.yaml`, 'resources: [db.yaml]\n'],
        [`${name}/db.yaml`, secret(name, 'stringData', { A: 'ref+file://values.yaml#/pw' })],
        [`${name}/values.yaml`, `pw: of-${name}\n`],
      ]),
    );
    const box = await kustomizeTree({ ...files, 'kustomization.yaml': 'resources: [a, b]\n' });
    const result = await box.run(['hydrate', '-k', '..'], { cwd: 'a' });
    expect(result).toMatchObject({ status: 1, stdout: '' });
    expect(result.stderr).toMatch(/values\.yaml.*b\/values\.yaml/);
  });
});

describe.skipIf(lacks('kustomize'))('a build that fails', () => {
  it.for([
    ['a missing file', 'resources: [absent.yaml]\n', /absent\.yaml/],
    [
      'a patch without a target',
      'patches:\n  - patch: |\n      apiVersion: v1\n      kind: Secret\n      metadata: {name: nobody}\n      stringData: {A: hidden-a}\n',
      /patch.*nobody/,
    ],
    ['a literal without a key', 'secretGenerator: [{name: app, literals: [hidden-a]}]\n', /literal/],
    ['a chart', 'helmCharts: [{name: shop}]\n', /-- --enable-helm/],
  ])('names %s, and no value', async ([, text, cause]) => {
    const box = await kustomizeTree({ 'kustomization.yaml': text });
    const result = await box.run(['hydrate', '-k', '.']);
    expect(result).toMatchObject({ status: 1, stdout: '', stderr: expect.stringMatching(cause) });
    expect(result.stderr).not.toContain('hidden-');
  });
});
