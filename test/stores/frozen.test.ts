import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { forTest } from '../support/cloud-fakes.js';
import { fakeKeyVault } from '../support/fake-key-vault.js';
import { fakeSecretManager } from '../support/fake-secret-manager.js';
import { startFakeSecretsManager } from '../support/fake-secrets-manager.js';
import { fakeVault } from '../support/fake-vault.js';
import { secretsIn } from '../support/manifests.js';
import { ROOT, readTree, sandbox } from '../support/sandbox.js';
import { sendJson, serve } from '../support/servers.js';
import { hydrated } from '../support/sops.js';

/** What the first release made of `plain.yaml` in each store: the manifests, and the entries that they point to. */
const FROZEN = readTree(join(ROOT, 'test/fixtures/stores-v1'));
const PLAIN = FROZEN['plain.yaml'];

interface FrozenEntry {
  readonly path: string;
  readonly version?: string;
  readonly text: string;
}

type Holding = (entries: readonly FrozenEntry[]) => Promise<ReturnType<typeof sandbox>>;

const inVault: Holding = async (entries) => {
  const vault = await forTest(fakeVault({ mounts: { 'secret/': 2, 'kv1/': 1 } }));
  for (const { path, text } of entries) vault.put(path, JSON.parse(text));
  return sandbox({ env: vault.env });
};

/** Each gives a sandbox whose store holds the entries. */
const STORES: Record<string, Holding> = {
  'vault-kv2': inVault,
  'vault-kv1': inVault,
  async awssecrets(entries) {
    const fake = await forTest(startFakeSecretsManager());
    for (const { path, version, text } of entries) fake.put(path, text, version);
    return sandbox({ env: fake.env });
  },
  async awsssm(entries) {
    const all = entries.map(({ path, version, text }) => ({ Name: `/${path}`, Version: Number(version), Value: text }));
    const named = (name: string) => all.find(({ Name, Version }) => name === Name || name === `${Name}:${Version}`);
    const server = await forTest(
      serve((_request, response, body) => {
        const { Name, Names } = JSON.parse(body);
        if (Name && !named(Name)) return sendJson(response, 400, { __type: 'ParameterVersionNotFound' });
        sendJson(response, 200, Names ? { Parameters: Names.map(named) } : { Parameter: named(Name) });
      }),
    );
    return sandbox({ env: { AWS_ENDPOINT_URL: server.url } });
  },
  async s3(entries) {
    const server = await forTest(
      serve((request, response) => {
        const { pathname, searchParams } = new URL(request.url, 'http://s3');
        const entry = entries.find(
          ({ path, version }) => pathname === `/${path}` && (searchParams.get('versionId') ?? version) === version,
        );
        if (entry) response.writeHead(200, { 'x-amz-version-id': entry.version }).end(entry.text);
        else response.writeHead(404).end('<Error><Code>NoSuchKey</Code></Error>');
      }),
    );
    return sandbox({ env: { AWS_ENDPOINT_URL: server.url } });
  },
  async gcpsecrets(entries) {
    const fake = await forTest(fakeSecretManager());
    for (const { path, text } of entries) fake.add(path, text);
    return fake.prepare(sandbox());
  },
  async azurekeyvault(entries) {
    const fake = await forTest(fakeKeyVault());
    for (const { path, version, text } of entries) fake.add(path, text, { version });
    return fake.prepare(sandbox());
  },
};

describe.each(Object.keys(STORES))('what the first release stored in %s', (store) => {
  test.each(['single', 'per-secret'])('is read, and found again by sanitize, in the layout %s', async (layout) => {
    const { to, entries } = JSON.parse(FROZEN[join(store, `${layout}.json`)]);
    const manifests = FROZEN[join(store, `${layout}.yaml`)];
    const box = await STORES[store](entries);
    expect(await hydrated(box, manifests)).toEqual(secretsIn(PLAIN));
    // That release moved text to stringData.
    expect((await box.ok(['sanitize', '--to', to, '--field', 'stringData'], { input: PLAIN })).stdout).toBe(manifests);
  });
});

test.each(['per-secret.yaml', 'single-json.yaml', 'key-groups.yaml', 'encrypted.yaml', 'encrypted.json'])(
  'what the first release encrypted with SOPS opens: %s',
  async (name) => {
    const files = readTree(join(ROOT, 'test/fixtures/stores-v1/sops'));
    const box = sandbox({ files, env: { SOPS_AGE_KEY_FILE: join(ROOT, 'test/fixtures/sops-v1/throw-away-key.txt') } });
    expect(await hydrated(box, files[name])).toEqual(secretsIn(PLAIN));
  },
);
