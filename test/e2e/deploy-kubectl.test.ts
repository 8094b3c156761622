import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { HAS_API_SERVER } from '../support/api-server.js';
import { deploySandbox, useCluster } from '../support/cluster.js';
import { lacks } from '../support/examples.js';
import { HARD_VALUES } from '../support/hard-values.js';
import { AWKWARD, functionConfig, shows } from '../support/hosts.js';
import { secretYaml } from '../support/manifests.js';
import { ROOT } from '../support/sandbox.js';

const KUBECTL_PAGE = readFileSync(join(ROOT, 'docs/hosts/kubectl.md'), 'utf8');
/** The command of the kubectl page that ends in this kubectl verb. */
const documented = (verb) =>
  KUBECTL_PAGE.match(new RegExp(`^kubectl secretref hydrate -f manifests \\| kubectl ${verb} .*-f -`, 'm'))[0];

const HARD = {
  ...AWKWARD,
  // sanitize takes the text of a reference for a reference.
  ...Object.fromEntries(
    HARD_VALUES.filter((value) => !value.startsWith('ref+')).map((value, n) => [`hard-${n}`, Buffer.from(value)]),
  ),
};

describe.skipIf(!HAS_API_SERVER || lacks('kubectl'))('kubectl against an API server', () => {
  const cluster = useCluster();

  /** A repository without a project file, with one sanitized Secret in `manifests`. */
  async function sanitized(values, ...flags) {
    const box = await deploySandbox(cluster);
    async function change(changed) {
      box.write('manifests/db.yaml', secretYaml('db', changed, box.namespace));
      await box.ok(['sanitize', '-f', 'manifests', '--in-place', '--overwrite', ...flags]);
    }
    await change(values);
    return Object.assign(box, { change });
  }

  it.for(['apply', 'apply --server-side'])('%s delivers the hard values', async (verb) => {
    const box = await sanitized(HARD);
    await box.shOk(`kubectl secretref hydrate -f manifests | kubectl ${verb} -f -`);
    expect(await cluster.secret(box.namespace, 'db')).toEqual(HARD);
  });

  it.skipIf(lacks('kustomize'))('kustomize build delivers them, with hydrate as a transformer', async () => {
    const box = await sanitized(HARD);
    box.write('manifests/hydrate.yaml', functionConfig('Hydrate'));
    box.write(
      'manifests/kustomization.yaml',
      '{namePrefix: built-, resources: [db.yaml], transformers: [hydrate.yaml]}',
    );
    await box.shOk('kustomize build --enable-alpha-plugins --enable-exec manifests | kubectl apply --server-side -f -');
    expect(await cluster.secret(box.namespace, 'built-db')).toEqual(HARD);
  });

  it.skipIf(lacks('kpt'))('a package that kpt fn render has sanitized delivers them', async () => {
    const box = await deploySandbox(cluster);
    const pipeline = {
      mutators: [{ exec: 'kubectl-secretref sanitize' }],
      validators: [{ exec: 'kubectl-secretref check' }],
    };
    box.write(
      'app/Kptfile',
      `apiVersion: kpt.dev/v1\nkind: Kptfile\nmetadata:\n  name: app\npipeline: ${JSON.stringify(pipeline)}\n`,
    );
    box.write('app/db.yaml', secretYaml('db', HARD, box.namespace));
    await box.shOk('kpt fn render app --allow-exec');
    expect(shows(box.read('app/db.yaml'), String(AWKWARD.dollars))).toBe(false);
    await box.shOk('kubectl secretref hydrate -f app | kubectl apply --server-side -f -');
    expect(await cluster.secret(box.namespace, 'db')).toEqual(HARD);
  });

  describe('kubectl diff', () => {
    const PASSWORDS = ['first-password', 'second-password'];
    const shown = ({ stdout, stderr }) => PASSWORDS.filter((password) => shows(stdout + stderr, password));
    const applyClientSide = 'kubectl secretref hydrate -f manifests | kubectl apply -f -';

    it('shows that a key changes, and no value, with the documented pipes', async () => {
      const box = await sanitized({ password: PASSWORDS[0] });
      const created = await box.sh(documented('diff'));
      expect([created.status, shown(created)]).toEqual([1, []]);
      await box.shOk(documented('apply'));
      expect(await box.sh(documented('diff'))).toMatchObject({ status: 0, stdout: '' });

      await box.change({ password: PASSWORDS[1] });
      for (const command of [documented('diff'), documented('diff').replace(' --server-side', '')]) {
        const rotated = await box.sh(command);
        expect(rotated.stdout).toMatch(/^\+ +password: '\*\*\* \(after\)'/m);
        expect(shown(rotated), command).toEqual([]);
      }
    });

    it('shows values after a client-side apply, until its annotation is removed as the docs say', async () => {
      const box = await sanitized({ password: PASSWORDS[0] });
      await box.shOk(applyClientSide);
      await box.shOk(documented('apply'));
      await box.change({ password: PASSWORDS[1] });
      expect(shown(await box.sh(documented('diff')))).not.toEqual([]);

      await box.shOk(`${KUBECTL_PAGE.match(/^kubectl annotate .*/m)[0]} -n $NS`);
      expect(shown(await box.sh(documented('diff')))).toEqual([]);
      await box.shOk(documented('apply'));
      const { metadata } = await cluster.api('GET', `/api/v1/namespaces/${box.namespace}/secrets/db`);
      expect(metadata.annotations).toBeUndefined();
      expect(await box.held('db')).toEqual({ password: PASSWORDS[1] });
    });
  });

  it('a hydrate that fails leaves the cluster as it was', async () => {
    const box = await sanitized({ password: 'first-password' });
    await box.shOk(documented('apply'));
    await box.change({ password: 'second-password' });
    box.write(
      'manifests/z.yaml',
      box.read('manifests/db.yaml').replace('name: db', 'name: z').replace('db/password', 'db/typo'),
    );
    expect((await box.sh(documented('apply'))).status).toBe(1);
    expect([await box.held('db'), await box.held('z')]).toEqual([{ password: 'first-password' }, undefined]);
  });

  it('a removed key stays under stringData, and goes with --as-data', async () => {
    for (const [flag, left] of [
      ['', { a: 'one', b: 'two' }],
      ['--as-data', { a: 'one' }],
    ]) {
      const box = await sanitized({ a: 'one', b: 'two' }, '--field', 'stringData');
      const deploy = () =>
        box.shOk(`kubectl secretref hydrate -f manifests ${flag} | kubectl apply --server-side -f -`);
      await deploy();
      await box.change({ a: 'one' });
      await deploy();
      expect(await box.held('db')).toEqual(left);
    }
  });
});
