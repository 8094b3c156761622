import { describe, expect, it } from 'vitest';
import { lacks } from '../support/examples.js';
import { ofKind } from '../support/hosts.js';
import {
  built,
  expectRefusal,
  expectSameBuilds,
  filesHolding,
  hydrated,
  kustomizeTree,
} from '../support/kustomize-tree.js';
import { secretYaml, stringSecretYaml } from '../support/manifests.js';
import type { Files, Sandbox } from '../support/project.js';
import { NOWHERE, succeeded } from '../support/sandbox.js';
import { realSops } from '../support/sops.js';
import { tool } from '../support/tools.js';
import { yaml } from '../support/yaml.js';

const ENCRYPTING = { '.secretref': 'version: 1\ndestinations: [{encrypt: true}]\n' };
const VALUES = ['hidden-a', 'hidden-b', 'hidden-c', 'hidden-d'];
const KUBECONFIG = yaml`
  apiVersion: v1
  kind: Config
  current-context: none
  contexts: [{name: none, context: {cluster: none}}]
  clusters: [{name: none, cluster: {server: "${NOWHERE}"}}]
`;
const POD = yaml`
  apiVersion: v1
  kind: Pod
  metadata: {name: shop}
  spec:
    containers:
      - {name: shop, image: shop, envFrom: [{secretRef: {name: app}}]}
`;

const TREE: Files = {
  ...ENCRYPTING,
  'base/pod.yaml': POD,
  'base/kustomization.yaml': yaml`
    resources: [pod.yaml]
    secretGenerator:
      - name: app
        envs: [.env]
        files: [tls.key, store=app.p12, token=token.json]
  `,
  'base/.env':
    '\uFEFFA="hidden-a"\r\n# OLD=hidden-d\r\n#\r\n\r\n  B=hidden-b # kept \r\nEMPTY=\r\nBARE\r\nLINES=a\\nb\r\nKEY_unencrypted=hidden-a',
  'base/tls.key': `\t-----BEGIN KEY-----\r\n${'hidden-a'.repeat(12)}\r\n`,
  'base/app.p12': Buffer.concat([Buffer.from([0, 255, 254, 10]), Buffer.from('hidden-b')]),
  'base/token.json': '{"token": "hidden-c"}',
  'prod/kustomization.yaml':
    'resources: [../base]\nsecretGenerator: [{name: app, behavior: merge, envs: [more.txt]}]\n',
  'prod/more.txt': 'A=hidden-c\nC=hidden-d\n',
  'prod/db.yaml': secretYaml('db', { password: 'hidden-a' }),
};

/** Flux's controller decrypts each of these where it stands, in this format, and then builds. */
async function decryptAsFlux(box: Sandbox, formatsByFile: Record<string, string>): Promise<void> {
  for (const [file, format] of Object.entries(formatsByFile)) {
    const { stderr } = await realSops(
      box,
      'decrypt',
      '--in-place',
      '--input-type',
      format,
      '--output-type',
      format,
      file,
    );
    expect(stderr).toBe('');
  }
}

describe.skipIf(lacks('kustomize', 'sops'))("a project that encrypts in place encrypts a generator's files", () => {
  it('so that hydrate -k, and kustomize after sops, build what was built before', async () => {
    const box = await kustomizeTree(TREE);
    const before = await built(box, 'prod');
    await expectSameBuilds(box, ['base', 'prod']);
    expect(filesHolding(box, VALUES)).toEqual([]);
    await box.ok(['check', '--strict']);

    await decryptAsFlux(box, {
      'base/.env': 'dotenv',
      'base/tls.key': 'binary',
      'base/app.p12': 'binary',
      'base/token.json': 'binary',
      'prod/more.txt': 'dotenv',
    });
    expect(await built(box, 'prod')).toEqual(before);
  });

  it.skipIf(lacks('flux'))('so that flux builds the tree, and shows no value', async () => {
    const box = await kustomizeTree({
      ...TREE,
      'sync.yaml': yaml`
        apiVersion: kustomize.toolkit.fluxcd.io/v1
        kind: Kustomization
        metadata: {name: shop, namespace: flux-system}
        spec: {path: ./base, prune: true, decryption: {provider: sops}}
      `,
    });
    await expectSameBuilds(box, ['base']);
    box.write(box.env.KUBECONFIG, KUBECONFIG);
    const args = ['build', 'kustomization', 'shop', '--path', 'base', '--kustomization-file', 'sync.yaml', '--dry-run'];
    const secret = ofKind(succeeded(await box.exec(tool('flux'), args)).stdout, 'Secret');
    // flux masks what it sees as its own to decrypt.
    for (const key of ['A', 'tls.key', 'store']) expect(atob(secret.data[key])).toMatch(/^\*\*SOPS\*\*$|^ENC\[/);
  });

  it('beside files whose values go to a store', async () => {
    const box = await kustomizeTree({
      ...TREE,
      '.secretref': 'version: 1\ndestinations: [{path: "**/.env", encrypt: true}, {to: "sops://{file}.enc"}]\n',
    });
    await expectSameBuilds(box, ['base', 'prod']);
    expect(filesHolding(box, VALUES)).toEqual([]);
    expect(box.read('base/.env')).toContain('sops_mac=');
    expect(box.read('prod/more.txt')).toContain('ref+sops://');
  });

  it.for([
    ['two env files', 'envs: [a.env, b.env]', /a\.env.*another env file.*join the files/],
    ['an env file that is named like YAML', 'envs: [env.yaml]', /env\.yaml.*end its name in \.env/],
    ['a key that sops would take for its own', 'envs: [sops.env]', /begins with sops_/],
    [
      'a key that Flux decrypts as JSON',
      'files: [.dockerconfigjson=auth]',
      /Flux parses \.dockerconfigjson.*sops encrypt/,
    ],
    ['a literal', 'literals: [A=hidden-a]', /literal cannot be encrypted in place/],
  ] as const)('and refuses %s', async ([, sources, message]) => {
    const box = await kustomizeTree({
      ...ENCRYPTING,
      'kustomization.yaml': `secretGenerator: [{name: app, ${sources}}]\n`,
      'a.env': 'A=hidden-a\n',
      'b.env': 'B=hidden-b\n',
      'env.yaml': 'A=hidden-a\n',
      'sops.env': 'sops_token=hidden-a\n',
      auth: '{"auths":{"example.com":{"password":"hidden-a"}}}',
    });
    const stderr = await expectRefusal(box);
    expect(stderr).toMatch(message);
    expect(stderr).not.toContain('hidden-');
  });

  it('and refuses a value that the build copies to another key', async () => {
    const box = await kustomizeTree({
      ...ENCRYPTING,
      'a.env': 'A=hidden-a\n',
      'kustomization.yaml': yaml`
        secretGenerator: [{name: app, envs: [a.env]}]
        patches:
          - target: {kind: Secret}
            patch: '[{"op": "copy", "from": "/data/A", "path": "/data/B"}]'
      `,
    });
    expect(await expectRefusal(box)).toMatch(/copies a value of this Secret/);
  });
});

describe.skipIf(lacks('kustomize', 'sops'))('hydrate -k on files that sops has encrypted one by one', () => {
  /** Gives the tree, and what it built while it was plain. */
  async function encryptedTree(files: Files): Promise<{ box: Sandbox; before: unknown }> {
    const box = await kustomizeTree(files);
    const before = await built(box, '.');
    await box.ok(['init']);
    for (const name of Object.keys(files).filter((each) => !each.endsWith('kustomization.yaml'))) {
      const selection = name.endsWith('.yaml') ? ['--encrypted-regex=^(data|stringData)$'] : [];
      await realSops(box, 'encrypt', '--in-place', ...selection, name);
    }
    return { box, before };
  }

  it('decrypts a base and its patch, each with its own data key', async () => {
    const { box, before } = await encryptedTree({
      'base.yaml': secretYaml('db', { user: 'hidden-a', password: 'hidden-b' }),
      'patch.yaml': secretYaml('db', { password: 'hidden-c' }),
      'kustomization.yaml': 'resources: [base.yaml]\npatches: [{path: patch.yaml}]\n',
    });
    expect(await hydrated(box, '.')).toEqual(before);
  });

  it('decrypts a patch on a generated Secret, and gives the name that the plain files gave', async () => {
    const { box, before } = await encryptedTree({
      'app.env': 'A=hidden-a\nB=hidden-b\n',
      'patch.yaml': secretYaml('app', { B: 'hidden-c'.repeat(12) }),
      'kustomization.yaml':
        'secretGenerator: [{name: app, namespace: prod, envs: [app.env]}]\npatches: [{path: patch.yaml}]\n',
    });
    expect(await hydrated(box, '.')).toEqual(before);
  });

  it('decrypts a generated key that a patch also sets under stringData', async () => {
    const { box, before } = await encryptedTree({
      'app.env': 'A=hidden-a\n',
      'patch.yaml': stringSecretYaml('app', { A: 'hidden-b' }),
      'kustomization.yaml':
        'secretGenerator: [{name: app, namespace: prod, envs: [app.env]}]\npatches: [{path: patch.yaml}]\n',
    });
    expect(await hydrated(box, '.')).toEqual(before);
  });

  it.for([
    [
      'two env files of one generator',
      'secretGenerator: [{name: app, envs: [a.env, b.env]}]\n',
      /reads two encrypted env files.*join the files/,
    ],
    [
      'a value that a patch has moved',
      `secretGenerator: [{name: app, envs: [a.env]}]\npatches: [{target: {kind: Secret}, patch: '[{"op": "move", "from": "/data/A", "path": "/data/B"}]'}]\n`,
      /data\.B.*does not decrypt here.*has moved it/,
    ],
  ] as const)('names the cause for %s', async ([, kustomization, cause]) => {
    const files = { 'a.env': 'A=hidden-a\n', 'b.env': 'B=hidden-b\n', 'kustomization.yaml': kustomization };
    const { box } = await encryptedTree(files);
    const result = await box.run(['hydrate', '-k', '.']);
    expect(result).toMatchObject({ status: 1, stdout: '', stderr: expect.stringMatching(cause) });
  });
});
