import { checkAppsAreStored, checkCount, checkPrintedSecrets } from './check-output.js';
import { CHART_FILE, withPlatform } from './job-workloads.js';
import { withManifestEach } from './secrets.js';
import { ERRORS_FILE } from './time-run.js';
import { adopt, RESTORE_COMMIT, START_PROJECT } from './work-folder.js';
import type { WorkFolder, Workload, WorkloadInput } from './workload.js';

type SizelessWorkload = Omit<Workload, 'prepare'>;

const RENDER = 'kpt fn render apps --allow-exec';
/** The platform's files are no templates, since Prometheus' rules have braces of their own. */
const PLATFORM_TEMPLATE = '{{ range .Files.Glob "files/*" }}\n---\n{{ toString . }}\n{{ end }}\n';

const SANITIZE: SizelessWorkload = {
  name: 'sanitize',
  description: '`sanitize --in-place`',
  setUp: (folder) => void folder.run(START_PROJECT),
  reset: RESTORE_COMMIT,
  command: 'kubectl-secretref sanitize --in-place',
  check: checkAppsAreStored,
  peer: {
    name: 'a loop of `sops encrypt`',
    command: "for file in $(grep -l '^kind: Secret' apps/*); do sops encrypt -i --encrypted-regex Data$ $file; done",
    check: checkAppsAreStored,
  },
};

const KPT: SizelessWorkload = {
  name: 'kpt',
  description: '`kpt fn render`',
  setUp(folder) {
    folder.write({
      'apps/Kptfile': kptfileText('kubectl-secretref sanitize', 'kubectl-secretref check'),
      '../Kptfile': kptfileText('cat', 'cat'),
    });
    // kpt takes neither a kustomization nor a List, since they have no name.
    folder.run(`rm -f $(grep -lE '^kind: (Kustomization|.*List)$' apps/*) && ${START_PROJECT}`);
  },
  reset: RESTORE_COMMIT,
  command: RENDER,
  check: checkAppsAreStored,
  peer: {
    name: '`cat` as both functions',
    command: `cp ../Kptfile apps && ${RENDER}`,
    check: checkCount(ERRORS_FILE, /\[PASS\] "cat"/g, () => 2),
  },
};

const HELMFILE: SizelessWorkload = {
  name: 'helmfile',
  description: '`hydrate --helmfile`',
  setUp: moveAppsIntoChart,
  command: 'kubectl-secretref hydrate --helmfile helmfile.yaml',
  check: checkPrintedSecrets,
  peer: {
    name: '`helmfile template \\| vals eval`',
    command: 'helmfile template | vals eval -s',
    check: checkPrintedSecrets,
  },
};

/** Makes further whole jobs, each on one Secret and on the project of the main jobs. */
export function hostWorkloads(manifests: string | undefined): Workload[] {
  const sizes: Record<string, (scale: number) => WorkloadInput> = {
    small: withManifestEach,
    large: (scale) => withPlatform(manifests, 30 * scale),
  };
  return [SANITIZE, KPT, HELMFILE].flatMap((workload) =>
    Object.entries(sizes).map(([size, prepare]) => ({ ...workload, name: `${workload.name}-${size}`, prepare })),
  );
}

function kptfileText(mutator: string, validator: string): string {
  const pipeline = `pipeline:\n  mutators:\n    - exec: ${mutator}\n  validators:\n    - exec: ${validator}\n`;
  return `apiVersion: kpt.dev/v1\nkind: Kptfile\nmetadata:\n  name: apps\n${pipeline}`;
}

function moveAppsIntoChart(folder: WorkFolder): void {
  adopt(folder);
  folder.write({
    'helmfile.yaml': 'releases:\n  - name: shop\n    namespace: bench\n    chart: ./chart\n',
    'chart/Chart.yaml': CHART_FILE,
    'chart/templates/platform.yaml': PLATFORM_TEMPLATE,
  });
  folder.run("rm -f apps/kustomization.yaml && mkdir chart/files && mv $(grep -l 'ref+' apps/*.yaml) chart/templates");
  folder.run("find apps -name '*.yaml' -exec mv {} chart/files ';'");
}
