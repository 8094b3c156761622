import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { copyExample, lacks, runReadme, sandboxWith } from '../support/examples.js';
import { ofKind, shows, textsIn } from '../support/hosts.js';
import { ageKey } from '../support/sops.js';
import { tool } from '../support/tools.js';

const FILE = ['--helmfile', 'helmfile.yaml.gotmpl'];
/** Found apart from the product's probe: a helmfile that knows the variable has its name in it. */
const HONOURS = !lacks('helmfile') && readFileSync(tool('helmfile')).includes('HELMFILE_DISABLE_VALS');

const release = (environment, name) => ({
  license: 'fake-license',
  password: `fake-${environment}-${name}-password`,
  salt: `fake-salt-of-${name}`,
});
const releases = (environment) => ({ api: release(environment, 'api'), web: release(environment, 'web') });

describe.for(['helm3', 'helm4'])('helmfile with %s', (helm) => {
  const absent = lacks('helmfile', helm, 'kubectl');

  function withHelmfile() {
    const box = sandboxWith(['helmfile'], { env: { HELMFILE_UPGRADE_NOTICE_DISABLED: 'true' } });
    box.link('helm', tool(helm));
    return box;
  }

  async function example() {
    const box = withHelmfile();
    Object.assign(box.env, (await ageKey()).env);
    const cwd = copyExample(box, 'helmfile');
    return { box, cwd, run: (...args) => box.run(args, { cwd }), ok: (...args) => box.ok(args, { cwd }) };
  }

  it.skipIf(absent)('runs the example', async () => {
    const box = withHelmfile();
    const { steps, after } = await runReadme(box, 'helmfile');
    expect(textsIn(steps[0].stdout)).toEqual(releases('dev'));
    expect(textsIn(steps[1].stdout)).toEqual({ api: release('prod', 'api') });
    expect(steps[1].stderr).toMatch(HONOURS ? /^$/ : /^warning: .* plain values/);

    const tree = box.tree(join(after.cwd, 'rendered'));
    expect(Object.keys(tree)).toEqual(['prod/prod_secret_api.yaml', 'prod/prod_secret_web.yaml']);
    const stored = (key) => `ref+sops://secrets.enc?encode=base64#/prod/api/${key}`;
    expect(ofKind(tree['prod/prod_secret_api.yaml'], 'Secret').data).toEqual({
      license: btoa('ref+file://fake-store.yaml#/license'),
      password: HONOURS ? btoa('ref+file://fake-store.yaml#/prod/api') : stored('password'),
      salt: stored('salt'),
    });
    expect(textsIn((await box.ok(['hydrate', '-f', 'rendered'], after)).stdout)).toEqual(releases('prod'));
  });

  it.skipIf(absent || !HONOURS)("puts helmfile's inline references under our policy", async () => {
    const { box, cwd, run } = await example();
    const file = join(cwd, FILE[1]);
    box.write(file, box.read(file).replace(/ref\+file.*/, 'ref+envsubst://$AWS_REGION'));
    box.env.HELMFILE_DISABLE_VALS_STRICT = 'true';
    const result = await run('hydrate', ...FILE, '--', '-e', 'dev');
    expect(result).toMatchObject({ status: 1, stdout: '', stderr: expect.stringContaining("--allow 'envsubst://") });
  });

  it.skipIf(absent)('hydrates each environment, in a pipe and with --helmfile', async () => {
    const { box, cwd, ok } = await example();
    const piped = await box.exec('helmfile', ['-f', FILE[1], '-e', 'dev', 'template'], { cwd });
    expect(textsIn((await box.ok(['hydrate'], { input: piped.stdout, cwd })).stdout)).toEqual(releases('dev'));
    const { stdout, stderr } = await ok('hydrate', ...FILE, '--', '-e', 'prod');
    expect(textsIn(stdout)).toEqual(releases('prod'));
    expect(stderr).toMatch(HONOURS ? /^$/ : /^warning: this helmfile does not honour HELMFILE_DISABLE_VALS/);
  });

  it.skipIf(absent || HONOURS)('sanitizes with a helmfile that is too old only when allowed to', async () => {
    const { box, cwd, run, ok } = await example();
    const sanitize = ['sanitize', ...FILE, '--output-dir', 'rendered'];
    const refused = await run(...sanitize, '--', '-e', 'prod');
    expect(refused).toMatchObject({ status: 1, stderr: expect.stringContaining('--allow-helmfile-vals') });
    expect(existsSync(box.path(join(cwd, 'rendered')))).toBe(false);

    await ok(...sanitize, '--allow-helmfile-vals', '--', '-e', 'prod');
    await ok('check', '-f', 'rendered');
    expect(textsIn((await ok('hydrate', '-f', 'rendered')).stdout)).toEqual(releases('prod'));
  });

  it.skipIf(absent || HONOURS)(
    'check blames such a helmfile, and does not advise a sanitize that would refuse',
    async () => {
      const { status, stderr } = await (await example()).run('check', ...FILE, '--', '-e', 'prod');
      expect(status).toBe(1);
      expect(stderr).toContain('prod/api data.password: a plain value, or a reference that helmfile has resolved');
      expect(stderr).not.toContain('run sanitize');
    },
  );

  it.skipIf(absent)('prints nothing when a later release fails', async () => {
    const { box, cwd, run } = await example();
    const template = '{{ if eq .Release.Name "web" }}{{ fail "plain-password" }}{{ end }}';
    box.write(join(cwd, 'chart/templates/late.yaml'), template);
    const direct = await box.exec('helmfile', ['-f', FILE[1], '-e', 'dev', 'template'], { cwd });
    expect(direct).toMatchObject({ status: 1, stdout: expect.stringContaining('name: api') });
    expect(direct.stderr).toContain('plain-password');
    const { status, stdout, stderr } = await run('hydrate', ...FILE, '--', '-e', 'dev');
    expect({ status, stdout }).toEqual({ status: 1, stdout: '' });
    expect(shows(stderr, 'plain-password')).toBe(false);
  });
});
