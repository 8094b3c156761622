import { join } from 'node:path';
import { inFolder, kustomizationText } from './application-files.js';
import { checkAppsAreStored, checkCount, checkNoFindings, checkPrintedSecrets, countKeys } from './check-output.js';
import { platformFiles } from './platform-workloads.js';
import { KEYS, mapText, valueFor, valuesFor, withManifestEach } from './secrets.js';
import { ERRORS_FILE, OUTPUT_FILE } from './time-run.js';
import { adopt, RESTORE_COMMIT } from './work-folder.js';
import type { Files, Values, WorkFolder, Workload, WorkloadInput } from './workload.js';

const BUILD = 'kustomize build --enable-alpha-plugins --enable-exec';
/** sops tells a format by the file's extension, and does not know `.enc`. */
const AS_YAML = '--input-type yaml --output-type yaml';
const PASSWORD_PATH = `'["bench"]["app-0"]["password"]'`;
const TEAMMATE = 'age1d552jf34c5vfn9xtdpd3k64lk8zdxzqn4aac8wde337j3t8fgsesp35ah7';
export const ADD_TEAMMATE = {
  reset: RESTORE_COMMIT,
  command: `kubectl-secretref keys add ${TEAMMATE}`,
  check: checkTeammateIsAdded,
};
export const CHART_FILE = 'apiVersion: v2\nname: shop\nversion: 1.0.0\n';
const SECRETS_TEMPLATE = `{{- range $name, $values := .Values.secrets }}
---
apiVersion: v1
kind: Secret
metadata:
  name: {{ $name }}
stringData: {{ toJson $values }}
{{- end }}
`;

/** Makes the jobs of a team's day, each on one project: a platform, and 30 Secrets with a store each. */
export function jobWorkloads(manifests: string | undefined): Workload[] {
  const project = { prepare: (scale: number) => withPlatform(manifests, 30 * scale), setUp: adopt };
  return [
    {
      ...project,
      name: 'kustomize',
      description: '`hydrate -k`',
      command: 'kubectl-secretref hydrate -k apps',
      check: checkPrintedSecrets,
      peer: {
        name: '`kustomize build \\| vals eval`',
        command: 'kustomize build apps | vals eval -s',
        check: checkPrintedSecrets,
      },
    },
    {
      ...project,
      name: 'function',
      description: '`hydrate` under kustomize',
      setUp(folder) {
        adopt(folder);
        folder.write({ ...overlayFiles('kubectl-secretref'), ...overlayFiles('cat') });
      },
      command: `${BUILD} with-kubectl-secretref`,
      check: checkPrintedSecrets,
      peer: {
        name: '`cat` as the function',
        command: `${BUILD} with-cat`,
        check: checkCount(OUTPUT_FILE, /#\/bench\/app-/g, countKeys),
      },
    },
    {
      ...project,
      name: 'helm',
      description: '`helm -f secretref://`',
      setUp: addChart,
      command: 'helm template chart -f secretref://values.yaml',
      check: checkPrintedSecrets,
      peer: {
        name: '`vals eval \\| helm`',
        command: 'vals eval -f values.yaml | helm template chart -f -',
        check: checkPrintedSecrets,
      },
    },
    {
      ...project,
      name: 'check',
      description: 'the whole project',
      command: 'kubectl-secretref check',
      check: checkNoFindings,
      peer: {
        name: '`gitleaks dir`',
        command: 'gitleaks dir --exit-code 0',
        check: checkCount(ERRORS_FILE, /scanned ~[1-9]/g, () => 1),
      },
    },
    {
      ...project,
      ...ADD_TEAMMATE,
      name: 'keys-add',
      description: 'a second reader',
      peer: {
        name: 'a loop of `sops updatekeys`',
        command: `sed -i '/age:/s/$/,${TEAMMATE}/' .sops.yaml && for store in apps/*.enc; do sops updatekeys -y --input-type yaml $store; done`,
        check: checkTeammateIsAdded,
      },
    },
    {
      ...project,
      name: 'get',
      description: 'one value',
      command: 'kubectl-secretref get -f apps/app-0.yaml password',
      check: checkPasswordIsPrinted,
      peer: {
        name: '`sops decrypt --extract`',
        command: `sops decrypt ${AS_YAML} --extract ${PASSWORD_PATH} apps/app-0.enc`,
        check: checkPasswordIsPrinted,
      },
    },
    {
      ...project,
      name: 'set',
      description: 'one value',
      reset: RESTORE_COMMIT,
      command: 'printf rotated-4f9c2e71 | kubectl-secretref set -f apps/app-0.yaml password',
      check: checkPasswordIsRotated,
      peer: {
        name: '`sops set`',
        command: `sops set ${AS_YAML} apps/app-0.enc ${PASSWORD_PATH} '"rotated-4f9c2e71"'`,
        check: checkPasswordIsRotated,
      },
    },
  ];
}

/** Makes a kustomization of the platform's manifests and `count` Secrets. */
export function withPlatform(manifests: string | undefined, count: number): WorkloadInput {
  const { files: secrets, expected } = withManifestEach(count);
  const files = { ...secrets, ...inFolder('apps', platformFiles(manifests)) };
  const resources = Object.keys(files).map((path) => path.slice('apps/'.length));
  return { files: { ...files, 'apps/kustomization.yaml': kustomizationText(resources) }, expected };
}

function overlayFiles(program: string): Files {
  const annotation = `config.kubernetes.io/function: 'exec: {path: ${program}}'`;
  return inFolder(`with-${program}`, {
    'kustomization.yaml': `${kustomizationText(['../apps'])}transformers:\n  - hydrate.yaml\n`,
    'hydrate.yaml': `apiVersion: secretref.dev/v1\nkind: Hydrate\nmetadata:\n  name: hydrate\n  annotations:\n    ${annotation}\n`,
  });
}

/** Adds a chart that only makes the Secrets, so that helm's own time hides as little of ours as it can. */
function addChart(folder: WorkFolder, scale: number): void {
  adopt(folder);
  const secrets = Object.keys(valuesFor(30 * scale)).map((name) => {
    const references = KEYS.map((key) => [key, `ref+sops://apps/${name}.enc#/bench/${name}/${key}`]);
    return `  ${name}:\n${mapText(Object.fromEntries(references), '    ')}`;
  });
  folder.write({
    'chart/Chart.yaml': CHART_FILE,
    'chart/templates/secrets.yaml': SECRETS_TEMPLATE,
    'values.yaml': `secrets:\n${secrets.join('')}`,
  });
  const major = /^v(\d)/.exec(folder.run('helm version --short'))?.[1];
  folder.run(`helm plugin install '${join(__dirname, `../helm-plugins/secretref-values-helm${major}`)}'`);
}

function checkTeammateIsAdded(folder: WorkFolder, expected: Values): void {
  if (folder.run(`grep -L ${TEAMMATE} apps/*.enc || true`) !== '') throw new Error('a store lacks the new reader');
  checkAppsAreStored(folder, expected);
}

function checkPasswordIsPrinted(folder: WorkFolder): void {
  if (folder.read(OUTPUT_FILE) !== valueFor('app-0', 'password')) throw new Error('the password is wrong');
}

function checkPasswordIsRotated(folder: WorkFolder, expected: Values): void {
  checkAppsAreStored(folder, { ...expected, 'app-0': { ...expected['app-0'], password: 'rotated-4f9c2e71' } });
}
