import { describe, expect, it } from 'vitest';
import { HAS_API_SERVER } from '../support/api-server.js';
import { CHART_YAML, deploySandbox, HELMS, installHelm, useCluster } from '../support/cluster.js';
import { lacks } from '../support/examples.js';
import { AWKWARD, ofKind, shows } from '../support/hosts.js';
import { load, secretYaml, stringSecretYaml } from '../support/manifests.js';
import { adoptProject, deployedGeneratedSecret, SHOP_VALUES, writeShop } from '../support/shop.js';
import { yaml } from '../support/yaml.js';

const VERBS = ['apply', 'apply --server-side'];
const withoutInit = (box) => box.shOk('kubectl secretref sanitize --in-place && test ! -e .secretref');
/** A work tree without a project file must deploy as one with it does. */
const SETUPS = VERBS.flatMap((verb) => [
  { verb, setup: 'after init', adopt: adoptProject },
  { verb, setup: 'with no project file', adopt: withoutInit },
]);

describe.skipIf(!HAS_API_SERVER || lacks('kubectl', 'kustomize'))('a project against an API server', () => {
  const cluster = useCluster();

  async function shop() {
    const box = await deploySandbox(cluster);
    writeShop(box);
    const deploy = (verb) => box.shOk(`kubectl secretref hydrate -k overlays/prod | kubectl ${verb} -f -`);
    return Object.assign(box, { deploy });
  }

  /** Every object of the shop, with its resourceVersion, which any write changes. */
  async function objectsIn({ namespace }) {
    const paths = [
      'api/v1/namespaces/N/secrets',
      'api/v1/namespaces/N/configmaps',
      'apis/apps/v1/namespaces/N/deployments',
    ];
    const lists = await Promise.all(paths.map((path) => cluster.api('GET', `/${path.replace('N', namespace)}`)));
    return lists.flatMap(({ items }) => items);
  }

  it.for(VERBS)('adopting a live namespace changes nothing in it: %s', async (verb) => {
    const box = await shop();
    await box.shOk(`kustomize build overlays/prod | kubectl ${verb} -f -`);
    const before = await objectsIn(box);
    expect(before).toHaveLength(5);
    const reapplied = await box.shOk(`kustomize build overlays/prod | kubectl ${verb} -f -`);

    await adoptProject(box);
    const committed = (await box.shOk('git grep -h "" HEAD')).stdout;
    expect(SHOP_VALUES.filter((value) => shows(committed, value))).toEqual([]);
    const { stdout } = await box.deploy(verb);
    expect(stdout).toBe(reapplied.stdout);
    // kustomize wraps long base64, and kubectl calls such a Secret configured on every apply, with us or without.
    if (verb === 'apply') expect(stdout.match(/^(?!secret\/tls-).* unchanged$/gm)).toHaveLength(4);
    expect(await objectsIn(box)).toEqual(before);
  });

  it.for(SETUPS)('a key is added, rotated and removed: $verb, $setup', async ({ verb, adopt }) => {
    const box = await deploySandbox(cluster);
    box.write('app/db.yaml', secretYaml('db', { a: 'one', b: 'two' }, box.namespace));
    await adopt(box);
    async function deployAfter(edit) {
      box.write('app/db.yaml', edit(box.read('app/db.yaml')));
      await box.shOk('kubectl secretref sanitize --in-place --overwrite');
      await box.shOk(`kubectl secretref hydrate -f app | kubectl ${verb} -f -`);
      return box.held('db');
    }
    expect(await deployAfter((text) => text)).toEqual({ a: 'one', b: 'two' });
    expect(await deployAfter((text) => `${text}  c: ${btoa('three')}\n`)).toEqual({ a: 'one', b: 'two', c: 'three' });
    expect(await deployAfter((text) => text.replace(/"a": .*/, `a: ${btoa('new')}`))).toEqual({
      a: 'new',
      b: 'two',
      c: 'three',
    });
    expect(await deployAfter((text) => text.replace(/ {2}"b": .*\n/, ''))).toEqual({ a: 'new', c: 'three' });
  });

  it.for(SETUPS)("a generated Secret's rotation changes the Deployment: $verb, $setup", async ({ verb, adopt }) => {
    const box = await shop();
    await adopt(box);
    await box.deploy(verb);
    const before = await deployedGeneratedSecret(cluster, box.namespace);
    expect(before).toMatchObject({ generation: 1, values: { TOKEN: 'prod-token' } });

    const committed = box.read('overlays/prod/app.env');
    box.write('overlays/prod/app.env', committed.replace(/TOKEN=.*/, 'TOKEN=rotated-token'));
    await box.shOk('kubectl secretref sanitize --in-place --overwrite');
    // Only the store has changed, so kustomize alone would make the same name again.
    expect(box.read('overlays/prod/app.env')).toBe(committed);
    await box.deploy(verb);
    const after = await deployedGeneratedSecret(cluster, box.namespace);
    expect(after).toMatchObject({ generation: 2, values: { ...before.values, TOKEN: 'rotated-token' } });
    expect(after.name).not.toBe(before.name);
  });

  it.for(VERBS)(
    'the cluster refuses a Secret whose hydrate was forgotten, and takes the hard values after it: %s',
    async (verb) => {
      const box = await deploySandbox(cluster);
      box.write('app/db.yaml', secretYaml('db', AWKWARD, box.namespace));
      await adoptProject(box);
      await box.shOk(`kubectl secretref hydrate -f app | kubectl ${verb} -f -`);
      expect(await box.sh(`kubectl ${verb} -f app`)).toMatchObject({
        status: 1,
        stderr: expect.stringContaining('base64'),
      });
      expect(await cluster.secret(box.namespace, 'db')).toEqual(AWKWARD);
    },
  );

  it("check --no-refs stops a generator's references, which the cluster would take", async () => {
    const box = await shop();
    await adoptProject(box);
    const { status, stderr } = await box.sh('kustomize build overlays/prod | kubectl secretref check --no-refs');
    expect({ status, stderr }).toEqual({ status: 1, stderr: expect.stringContaining('data.TOKEN') });
  });

  for (const version of HELMS) {
    it.skipIf(lacks(version.helm))(
      `${version.helm} deploys the same from a values file that --key has sanitized`,
      async () => {
        const template =
          'apiVersion: v1\nkind: Secret\nmetadata:\n  name: db\nstringData:\n  all: {{ toJson .Values | quote }}\n';
        const values = yaml`
        db:
          password: 'a@b/c"d' # from ops
          pin: "0123"
          port: 5432
          tls: true
      `;
        const files = { 'chart/Chart.yaml': CHART_YAML, 'chart/templates/db.yaml': template, 'values.yaml': values };
        const box = await deploySandbox(cluster, { files });
        await installHelm(box, version);
        await box.shOk('helm install app ./chart -n $NS -f values.yaml');
        const before = await box.held('db');

        await box.ok(['init']);
        const keys = ['password', 'pin', 'port', 'tls'].flatMap((key) => ['--key', `db.${key}`]);
        await box.ok(['sanitize', '-f', 'values.yaml', '--in-place', ...keys]);
        expect(box.read('values.yaml').match(/ref\+sops/g)).toHaveLength(4);
        await box.shOk('helm upgrade app ./chart -n $NS -f secretref://values.yaml');
        expect(await box.held('db')).toEqual(before);
      },
    );
  }

  it.skipIf(lacks('flux', 'sops'))(
    'flux builds a project that init set up for it, and sops opens what it builds on',
    async () => {
      const box = await deploySandbox(cluster);
      box.write('apps/shop/db.yaml', secretYaml('db', AWKWARD, box.namespace));
      // biome-ignore lint/suspicious/noTemplateCurlyInString: Flux's own syntax
      box.write('apps/shop/settings.yaml', stringSecretYaml('settings', { region: '${REGION}' }));
      box.write(
        'clusters/prod/shop.yaml',
        yaml`
        apiVersion: kustomize.toolkit.fluxcd.io/v1
        kind: Kustomization
        metadata: {name: shop, namespace: flux-system}
        spec:
          interval: 10m
          path: ./apps/shop
          prune: true
          sourceRef: {kind: GitRepository, name: flux-system}
          targetNamespace: ${box.namespace}
          decryption: {provider: sops, secretRef: {name: sops-age}}
          postBuild: {substitute: {REGION: north}}
      `,
      );
      const build = async () =>
        (
          await box.shOk(
            'flux build kustomization shop --path apps/shop --kustomization-file clusters/prod/shop.yaml --dry-run',
          )
        ).stdout;
      const outline = (stream) => load(stream).map(({ metadata, data }) => [metadata, Object.keys(data ?? {})]);
      const before = await build();

      await adoptProject(box);
      expect(box.read('apps/shop/db.yaml')).toContain('ENC[AES256_GCM');
      const after = await build();
      expect(outline(after)).toEqual(outline(before));
      // flux masks a Secret that it sees as its to decrypt.
      expect(new Set(Object.values(ofKind(after, 'Secret').data))).toEqual(new Set([btoa('**SOPS**')]));
      expect(load(after)[1].stringData).toEqual({ region: 'north' });

      await box.shOk('sops decrypt apps/shop/db.yaml | kubectl apply --server-side -f -');
      expect(await cluster.secret(box.namespace, 'db')).toEqual(AWKWARD);
    },
  );
});
