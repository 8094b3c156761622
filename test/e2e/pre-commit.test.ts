import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { lacks, runReadme, sandboxWith } from '../support/examples.js';
import { shows } from '../support/hosts.js';
import { load, secretYaml, stringSecretYaml } from '../support/manifests.js';
import { ROOT, succeeded } from '../support/sandbox.js';

const HOOKS = readFileSync(join(ROOT, '.pre-commit-hooks.yaml'), 'utf8');

describe.skipIf(lacks('pre-commit'))('pre-commit', () => {
  it("runs the CI example, and its workflow's check", async () => {
    const box = sandboxWith(['pre-commit']);
    const { steps, after } = await runReadme(box, 'ci');
    const [, commit, sarif] = steps;
    expect(commit.stderr).toContain(
      'manifests/secret.yaml:8: error: Secret prod/db stringData.password: a plain value',
    );
    expect(shows(commit.stderr + sarif.stdout, 'fake-password')).toBe(false);

    const [, , check, upload] = load(box.read('examples/ci/workflow.yaml'))[0].jobs.check.steps;
    expect((await box.exec('bash', ['-ec', check.run], after)).status).toBe(1);
    expect(box.read(join(after.cwd, upload.with.sarif_file))).toBe(sarif.stdout);
    const [result, ...others] = JSON.parse(sarif.stdout).runs[0].results;
    expect(others).toEqual([]);
    expect(result.locations[0].physicalLocation).toMatchObject({
      artifactLocation: { uri: 'manifests/secret.yaml' },
      region: { startLine: 8 },
    });
  });

  it('passes an ordinary repository, and stops a plain value', async () => {
    const box = sandboxWith(['pre-commit'], {
      git: false,
      files: {
        '../hooks/.pre-commit-hooks.yaml': HOOKS,
        'secret.yaml': stringSecretYaml('db', { password: 'ref+vault://secret/db#/password' }),
        'package.json': '{"name": "app"}',
        'tsconfig.json': '{\n  // A comment.\n  "compilerOptions": {},\n}\n',
        'empty.yaml': '',
        'chart/values.yaml': 'password: ref+vault://secret/db#/password\n',
        'chart/templates/pod.yaml': '{{- if .Values.pod }}\napiVersion: v1\nkind: Pod\n{{- end }}\n',
      },
    });
    const sh = (command) => box.exec('sh', ['-ec', command]);
    const hooks = succeeded(await sh('cd ../hooks; git init -q; git add .; git commit -qm hooks; git rev-parse HEAD'));
    const repos = [{ repo: box.path('../hooks'), rev: hooks.stdout.trim(), hooks: [{ id: 'secretref-check-system' }] }];
    box.write('.pre-commit-config.yaml', JSON.stringify({ repos }));
    const first = succeeded(await sh('git init -q; pre-commit install; git add .; git commit -m first'));
    expect(first.stderr).toMatch(/no plain values in Secrets\.+Passed/);

    box.write('-with a space.YML', secretYaml('other', { password: 'plain-password' }));
    const { status, stderr } = await sh('git add .; git commit -m second');
    expect(status).toBe(1);
    expect(stderr).toContain('-with a space.YML:7: error: Secret prod/other data.password: a plain value');
    expect(shows(stderr, 'plain-password')).toBe(false);
  });

  it('offers the same check as a hook that pre-commit builds', () => {
    const [[built, system]] = load(HOOKS);
    expect(built).toMatchObject({ id: 'secretref-check', language: 'node', entry: system.entry, files: system.files });
  });
});
