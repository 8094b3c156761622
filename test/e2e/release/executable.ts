import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { fakeVault } from '../../support/fake-vault.js';
import { expectMainJob, expectRoundTrip, VERSION } from '../../support/packaging.js';
import { sandbox, succeeded } from '../../support/sandbox.js';
import { sendJson, serve } from '../../support/servers.js';
import { tool } from '../../support/tools.js';

const KUSTOMIZE = tool('kustomize');

export function executableTests(release) {
  const runner =
    (box) =>
    (args, options = {}) =>
      box.exec(release.program, args, { ...options, env: { PATH: '/nonexistent', ...options.env } });

  test("takes every argument for itself, Node's flags too, and ignores NODE_OPTIONS", async () => {
    const run = runner(sandbox());
    expect((await run(['--version'], { env: { NODE_OPTIONS: '--require=./absent.js' } })).stdout).toBe(`${VERSION}\n`);
    expect(await run(['--eval', '1'])).toMatchObject({ status: 2, stderr: expect.stringContaining('unknown option') });
  });

  test.skipIf(!KUSTOMIZE)("does the README's main job with no Node on PATH", async () => {
    const box = sandbox();
    for (const name of ['node', 'kubectl-secretref']) rmSync(join(box.bin, name));
    box.link('kubectl-secretref', release.program);
    for (const name of ['git', 'sh']) box.link(name, tool(name));
    await expectMainJob(box, (args) => runner(box)(args, { env: { PATH: box.bin } }), KUSTOMIZE);
  });

  test('reads from AWS, with the SDK that it carries', async () => {
    const aws = await serve((_request, response) => sendJson(response, 200, { Name: 'db', SecretString: 'hunter2' }));
    onTestFinished(aws.stop);
    const result = await runner(sandbox({ env: { AWS_ENDPOINT_URL: aws.url } }))(['get', 'ref+awssecrets://db']);
    expect(result).toMatchObject({ status: 0, stdout: 'hunter2', stderr: '' });
  });

  test('sanitizes into Vault and hydrates from it', async () => {
    const vault = await fakeVault();
    onTestFinished(vault.stop);
    const box = sandbox({ env: vault.env });
    await expectRoundTrip(box, runner(box), 'db', 'vault://kv/{namespace}/{name}');
  });

  test('reads from a cluster, with the client that it carries', async () => {
    const secret = { apiVersion: 'v1', kind: 'Secret', metadata: { name: 'db' }, data: { password: btoa('hunter2') } };
    const api = await serve((_request, response) => sendJson(response, 200, secret));
    onTestFinished(api.stop);
    const box = sandbox();
    const config = {
      'current-context': 'test',
      contexts: [{ name: 'test', context: { cluster: 'test', user: 'test' } }],
      clusters: [{ name: 'test', cluster: { server: api.url, 'insecure-skip-tls-verify': true } }],
      users: [{ name: 'test', user: { token: 'testing' } }],
    };
    box.write(box.env.KUBECONFIG, JSON.stringify(config));
    const result = await runner(box)(['get', 'ref+k8s://v1/Secret/prod/db/password']);
    expect(result).toMatchObject({ status: 0, stdout: 'hunter2', stderr: '' });
  });

  test('completes when it is called as kubectl_complete-secretref', async () => {
    const box = sandbox();
    box.link('kubectl_complete-secretref', release.program);
    const { stdout } = succeeded(await box.exec('kubectl_complete-secretref', ['hydrate', '--as']));
    expect(stdout).toMatch(/^--as-data\t.*\n:4\n$/);
  });
}
