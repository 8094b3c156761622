import { secretYaml, stringSecretYaml } from './manifests.js';
import { teamSandbox } from './sops-team.js';

const KUSTOMIZATION = `secretGenerator:
  - name: app
    literals: [PIN=4711]
    envs: [app.env]
    files: [tls.key=server.pem]
patches:
  - target: {kind: Secret, name: other}
    patch: |
      - op: add
        path: /stringData/extra
        value: Patch9Value3
`;

const RELEASE = `apiVersion: example.com/v1
kind: Mailer
metadata:
  name: mail
spec:
  smtp:
    password: Custom5Resource
`;

/** A project with a value at each kind of site, as file, key and value. `HEAD~1` has them in clear. */
export async function everySite() {
  const box = await teamSandbox({
    '.secretref': 'version: 1\ndestinations:\n  - path: "sealed/**"\n    encrypt: true\n  - to: "sops://{file}.enc"\n',
    'db.yaml': secretYaml('db', { password: 'Data1Password' }),
    'app/kustomization.yaml': KUSTOMIZATION,
    'app/app.env': 'TOKEN=Env4Token8Value\n',
    'app/server.pem': 'a whole\nfile\n',
    'values.yaml': 'db:\n  password: Values6Password\n  url: postgres://app:Url2Password@db/app\n',
    'mail.yaml': RELEASE,
    'sealed/db.yaml': stringSecretYaml('sealed', { password: 'Sealed3Password' }),
    'sealed/kustomization.yaml': 'secretGenerator:\n  - name: api\n    envs: [api.env]\n',
    'sealed/api.env': 'KEY=Sealed8EnvValue\n',
  });
  await box.commit();
  await box.ok(['sanitize', '--in-place', '--found', '--yes']);
  await box.commit();
  const sites = [
    ['db.yaml', 'password', 'Data1Password'],
    ['app/kustomization.yaml', 'PIN', '4711'],
    ['app/kustomization.yaml', 'extra', 'Patch9Value3'],
    ['app/app.env', 'TOKEN', 'Env4Token8Value'],
    ['app/server.pem', 'tls.key', 'a whole\nfile\n'],
    ['values.yaml', 'db.password', 'Values6Password'],
    ['values.yaml', 'db.url.password', 'Url2Password'],
    ['mail.yaml', 'spec.smtp.password', 'Custom5Resource'],
    ['sealed/db.yaml', 'password', 'Sealed3Password'],
    ['sealed/api.env', 'KEY', 'Sealed8EnvValue'],
  ];
  return { box, sites };
}
