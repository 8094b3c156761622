import { tool } from '../../support/tools.js';

export const [KPT, KUSTOMIZE] = [tool('kpt'), tool('kustomize')];

export const image = (name) => `localhost/secretref-${name}:test`;

/** `render` runs one image over `app/secret.yaml`, and leaves the result on stdout. */
export const CONTAINER_HOSTS = [
  { name: 'kpt fn render', program: KPT, render: kptRender },
  { name: 'kustomize build', program: KUSTOMIZE, render: kustomizeBuild },
];

export function kustomizeBuild(box, name, kind, spec, manifest, container = {}, flags = []) {
  const call = JSON.stringify({ container: { image: image(name), ...container } });
  box.write('app/secret.yaml', manifest);
  box.write('app/function.yaml', config(kind, spec, { 'config.kubernetes.io/function': call }));
  box.write('app/kustomization.yaml', 'resources: [secret.yaml]\ntransformers: [function.yaml]\n');
  return box.exec(KUSTOMIZE, ['build', '--enable-alpha-plugins', ...flags, 'app']);
}

function kptRender(box, name, kind, spec, manifest) {
  box.write('app/secret.yaml', manifest);
  box.write('app/function.yaml', config(kind, spec, { 'config.kubernetes.io/local-config': 'true' }));
  box.write(
    'app/Kptfile',
    `apiVersion: kpt.dev/v1
kind: Kptfile
metadata:
  name: app
pipeline:
  mutators:
    - image: ${image(name)}
      configPath: function.yaml
`,
  );
  return box.exec(KPT, ['fn', 'render', 'app', '--image-pull-policy=never', '--truncate-output=false', '-o', 'unwrap']);
}

function config(kind, spec, annotations) {
  return `apiVersion: secretref.dev/v1
kind: ${kind}
metadata:
  name: function
  annotations: ${JSON.stringify(annotations)}
spec: ${JSON.stringify(spec)}
`;
}
