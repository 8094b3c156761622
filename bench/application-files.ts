import { secretText, valueFor } from './secrets.js';
import type { Files } from './workload.js';

const BASE_COMPONENTS = ['web', 'worker', 'cache', 'proxy'];
const OVERLAY_COMPONENTS = ['metrics', 'backup'];

/**
 * Makes the files of one application: a base with a Secret, and an overlay with a patch and a generator. They are 18,
 * and 20 once the Secret and the generator have their stores.
 */
export function applicationFiles(name: string, values: Readonly<Record<string, string>>): Record<string, string> {
  const base = { ...componentFiles(name, BASE_COMPONENTS), 'secret.yaml': secretText(name, values) };
  const overlay = { ...componentFiles(name, OVERLAY_COMPONENTS), 'settings.yaml': configMapText(name) };
  return {
    ...inFolder(`apps/${name}/base`, { ...base, 'kustomization.yaml': kustomizationText(Object.keys(base)) }),
    ...inFolder(`apps/${name}/prod`, {
      ...overlay,
      'replicas.yaml': `${headText('apps/v1', 'Deployment', `${name}-web`)}spec:\n  replicas: 3\n`,
      'kustomization.yaml': kustomizationText(['../base', ...Object.keys(overlay)]) + overlayFields(name),
      'README.md': `# ${name}\n\nThis is the production overlay.\n`,
    }),
  };
}

export function inFolder(folder: string, files: Files): Files {
  return Object.fromEntries(Object.entries(files).map(([name, text]) => [`${folder}/${name}`, text]));
}

function componentFiles(name: string, components: readonly string[]): Record<string, string> {
  const files = components.flatMap((component) => [
    [`${component}-deployment.yaml`, deploymentText(`${name}-${component}`, name)],
    [`${component}-service.yaml`, serviceText(`${name}-${component}`)],
  ]);
  return Object.fromEntries(files);
}

export function kustomizationText(resources: readonly string[]): string {
  const items = resources.map((resource) => `  - ${resource}\n`).join('');
  return `apiVersion: kustomize.config.k8s.io/v1beta1\nkind: Kustomization\nresources:\n${items}`;
}

function overlayFields(name: string): string {
  return `namePrefix: prod-
patches:
  - path: replicas.yaml
secretGenerator:
  - name: ${name}-api
    literals:
      - token=${valueFor(name, 'api-token')}
`;
}

function headText(apiVersion: string, kind: string, name: string): string {
  return `apiVersion: ${apiVersion}\nkind: ${kind}\nmetadata:\n  name: ${name}\n  namespace: bench\n`;
}

function configMapText(name: string): string {
  return `${headText('v1', 'ConfigMap', name)}data:\n  app.ini: |\n    [server]\n    name = ${name}\n    port = 8080\n`;
}

function serviceText(name: string): string {
  return `${headText('v1', 'Service', name)}spec:
  selector:
    app: ${name}
  ports:
    - name: http
      port: 80
      targetPort: 8080
`;
}

export function deploymentText(name: string, secretName: string): string {
  return `${headText('apps/v1', 'Deployment', name)}spec:
  selector:
    matchLabels:
      app: ${name}
  template:
    metadata:
      labels:
        app: ${name}
    spec:
      containers:
        - name: main
          image: registry.example.com/${name}:1.2.3
          ports:
            - containerPort: 8080
          envFrom:
            - secretRef:
                name: ${secretName}
          resources:
            requests: {cpu: 100m, memory: 128Mi}
          readinessProbe:
            httpGet:
              path: /healthz
              port: 8080
`;
}
