import { existsSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { join, relative, resolve, sep } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { valueAt } from '../../core/value.js';
import type { StageServices } from '../../functions/pipeline/stage.js';
import { isVendorFolder } from '../../project/given/charts.js';
import { givenByInputs } from '../../project/given/find-given.js';
import type { Input } from '../../project/input.js';
import { streamSource } from '../../project/input.js';
import { isWithin, realPath } from '../../system/paths.js';
import type { ProgramResult } from '../../system/run-program.js';
import { withTemporaryFolder } from '../../system/temporary-folder.js';
import { parseValue } from '../../yaml/to-value.js';
import type { ArgoApplication } from './application.js';
import { capabilityFlags } from './application.js';
import type { HelmValue } from './helm-values.js';
import { readHelmValues } from './helm-values.js';
import { withoutLogins } from './isolation.js';
import { enabledFlags, outputOf, runTool } from './run-tool.js';

const CHART_FILES = ['Chart.yaml', 'requirements.yaml'];
const MISSING_DEPENDENCY = /found in (?:Chart|requirements)\.yaml, but missing in charts/;

/** Renders the chart in the working directory as Argo CD does, with the app's values resolved before it sees them. */
export async function renderChart(app: ArgoApplication, services: StageServices): Promise<Input> {
  const values = await readHelmValues(app, services);
  if (services.report.failed) return { sources: [], others: [], folders: [] };

  return withTemporaryFolder(async (scratch) => {
    const output = await withoutLogins(async () => {
      // helm keeps its caches and its list of repositories in the home folder, and no two apps may share those.
      const env = { ...process.env, HOME: scratch };
      const first = await runTemplate(app, values, scratch, env);
      if (first.status === 0 || !MISSING_DEPENDENCY.test(first.stderr)) return first;
      await buildDependencies(app, scratch, env);
      return runTemplate(app, values, scratch, env);
    });
    const seesValues = values.some(({ isResolved }) => isResolved);
    const sources = streamSource(
      '<helm template>',
      outputOf('helm template', output, seesValues),
      services.report,
      '.',
    );
    // References in the app's values are resolved by now, except for those in a list of --set.
    const texts = values.flatMap(
      ({ flag, operand }) => (/^--set(?:-string)?=/.test(flag) && operand?.split(/[{,}]/)) || [],
    );
    const given = givenByInputs({ charts: app.isPackagedChart ? [] : findOwnCharts(app), texts });
    return { sources: sources.map((source) => ({ ...source, given })), others: [], folders: ['.'] };
  });
}

/** Resolved values reach helm through named pipes, so that they are neither on the disk nor among its arguments. */
async function runTemplate(
  app: ArgoApplication,
  values: readonly HelmValue[],
  scratch: string,
  env: NodeJS.ProcessEnv,
): Promise<ProgramResult> {
  const pipes = mkdtempSync(join(scratch, 'pipes-'));
  const ended = new AbortController();
  const flags: string[] = [];
  const writers: Promise<ProgramResult>[] = [];
  try {
    for (const [index, { flag, operand, content }] of values.entries()) {
      const pipe = join(pipes, String(index));
      flags.push(flag + (content === undefined ? operand : pipe));
      if (content === undefined) continue;
      outputOf('mkfifo', await runTool('mkfifo', ['-m', '600', pipe]));
      // A writer waits until helm opens its pipe, which a failing helm never does. Only a process can be stopped then.
      const writer = runTool('sh', ['-c', 'exec cat > "$0"', pipe], { input: content, signal: ended.signal });
      writer.catch(() => {});
      writers.push(writer);
    }
    const settings = app.helm ?? {};
    const namespace = settings.namespace || app.namespace;
    flags.push(
      ...(namespace ? [`--namespace=${namespace}`] : []),
      ...capabilityFlags(app, '--'),
      ...enabledFlags({
        '--include-crds': !settings.skipCrds,
        '--skip-tests': settings.skipTests,
        '--skip-schema-validation': settings.skipSchemaValidation,
      }),
    );
    // Argo CD passes the name to --name-template, which would run it as a template.
    const result = await runTool('helm', ['template', ...flags, '--', settings.releaseName || app.name, '.'], { env });
    // A writer that was killed has left helm with only some of the values.
    for (const writer of result.status === 0 ? writers : []) outputOf('cat', await writer);
    return result;
  } finally {
    ended.abort();
  }
}

/** The app's chart, and those of its repository that it depends on. */
function findOwnCharts(app: ArgoApplication): string[] {
  const charts = new Set([realPath(process.cwd())]);
  for (const chart of charts) {
    for (const url of CHART_FILES.flatMap((name) => repositoriesIn(join(chart, name)))) {
      const folder = folderOf(url, chart);
      if (folder && isWithin(app.root, folder) && !relative(app.root, folder).split(sep).some(isVendorFolder))
        charts.add(folder);
    }
  }
  return [...charts];
}

async function buildDependencies(app: ArgoApplication, scratch: string, env: NodeJS.ProcessEnv): Promise<void> {
  const repositories = CHART_FILES.flatMap(repositoriesIn);
  // With a lock file helm follows that, and its digest is no obstacle to whoever writes both.
  const locked = ['Chart.lock', 'requirements.lock'].flatMap(repositoriesIn);
  const outside = [...repositories, ...locked].find((url) => !isWithin(app.root, folderOf(url, '.') ?? app.root));
  if (outside) throw new SecretRefError('refused', `the dependency ${outside} is not in the app's repository`);

  // helm builds from a lock file only if it knows each repository. The operator's list, with its logins, comes first.
  const urls = [...new Set(repositories.filter((url) => /^https?:\/\//.test(url)))];
  const list = join(scratch, 'repositories.yaml');
  writeFileSync(list, JSON.stringify({ repositories: urls.map((url, index) => ({ name: `r${index}`, url })) }));
  const result = await runTool('helm', ['dependency', 'build'], { env: { HELM_REPOSITORY_CONFIG: list, ...env } });
  outputOf('helm dependency build', result);
}

function repositoriesIn(file: string): string[] {
  const dependencies = existsSync(file) ? valueAt(parseValue(readFileSync(file), file), ['dependencies']) : [];
  const repositories = Array.isArray(dependencies) ? dependencies.map((each) => valueAt(each, ['repository'])) : [];
  return repositories.filter((url) => typeof url === 'string');
}

/** Where a `file://` repository of a chart leads. */
function folderOf(url: string, chart: string): string | undefined {
  return url.startsWith('file://') ? realPath(resolve(chart, url.slice('file://'.length))) : undefined;
}
