import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { copyExample, lacks, runReadme, sandboxWith } from '../support/examples.js';
import { ofKind, shows, textsIn } from '../support/hosts.js';
import { load, stringSecretYaml } from '../support/manifests.js';
import { startOpenBao } from '../support/openbao.js';
import { succeeded } from '../support/sandbox.js';
import { tool } from '../support/tools.js';

const secret = (path) => stringSecretYaml('db', { password: `ref+vault://secret/${path}#/password` }, 'team-b');
const CHART = 'apiVersion: v2\nname: app\nversion: 0.1.0\n';

describe.skipIf(lacks('bao', 'kubectl'))('the Argo CD plugin', () => {
  let bao: Awaited<ReturnType<typeof startOpenBao>>;
  beforeAll(async () => {
    bao = await startOpenBao();
    for (const path of ['apps/team-a/own', 'apps/team-b/own', 'shared/smtp'])
      await bao.api('POST', `secret/data/${path}`, { data: { password: `value-of-${path}` } });
  });
  afterAll(() => bao.stop());

  /** Runs the plugin's generate command as the sidecar does: in the app's directory of a copy with no file modes. */
  function generate(files, env = {}) {
    const box = sandboxWith([], { files, env: bao.env, git: false });
    if (tool('helm4')) box.link('helm', tool('helm4'));
    const example = box.path(copyExample(box, 'argocd'));
    const [{ spec: pod }] = load(box.read(join(example, 'repo-server-patch.yaml'))).map(({ spec }) => spec.template);
    const { mountPath } = pod.containers[0].volumeMounts.find(({ name }) => name === 'secretref-config');
    const [{ spec }] = load(box.read(join(example, 'config/plugin.yaml')));
    const [program, ...args] = spec.generate.command.map((word) => word.replace(mountPath, join(example, 'config')));
    return box.exec(program, args, {
      cwd: 'app',
      env: { ARGOCD_APP_NAME: 'db', ARGOCD_APP_NAMESPACE: 'team-a', ...env },
    });
  }

  it('runs the example', async () => {
    const { steps } = await runReadme(sandboxWith(['bao'], { env: bao.env }), 'argocd');
    expect(Object.keys(ofKind(steps[0].stdout, 'ConfigMap').data)).toEqual([
      'generate.sh',
      'plugin.yaml',
      'policy.yaml',
    ]);
    expect(textsIn(steps[1].stdout)).toEqual({ db: { password: 'fake-password' } });
    expect(steps[2]).toMatchObject({ stdout: '', stderr: expect.stringContaining('refused') });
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
      { 'app/templates/secret.yaml': secret('apps/team-a/own'), 'app/Chart.yaml': CHART },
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
    const result = await generate({ 'app/Chart.yaml': CHART, 'app/templates/a.yaml': '{{ fail "no" }}' });
    expect(result).toMatchObject({ status: 1, stdout: '' });
  });

  it.for([
    ["the resource's own namespace", {}],
    [
      "the app's variables",
      { ARGOCD_ENV_SECRETREF_ALLOW: '*', PARAM_ALLOW: '*', ARGOCD_APP_PARAMETERS: '[{"name":"allow","string":"*"}]' },
    ],
    ['a wildcard as the destination', { ARGOCD_APP_NAMESPACE: '*' }],
    ['no destination', { ARGOCD_APP_NAMESPACE: '' }],
  ])("does not open another team's path for %s", async ([, env]) => {
    const policy = '{apiVersion: secretref.dev/v1, kind: Policy, rules: [{allow: ["*"]}]}';
    const files = { 'app/secret.yaml': secret('apps/team-b/own'), 'app/policy.yaml': policy };
    const { status, stdout, stderr } = await generate(files, env);
    expect({ status, stdout }).toEqual({ status: 1, stdout: '' });
    expect(stderr).toMatch(/refused|valid destination namespace/);
    expect(shows(stderr, 'value-of-apps/team-b/own')).toBe(false);
  });
});
