import { existsSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { Report } from '../../core/report.js';
import { reportHelmfileMistakes } from '../../functions/pipeline/helmfiles.js';
import { createClusterScopeTest } from '../../manifest/cluster-scope.js';
import { ResourceEditor } from '../../manifest/edit/editor.js';
import { readResources } from '../../manifest/read.js';
import type { Resource } from '../../manifest/resource.js';
import { applyEdits, type Edit, type Source } from '../../manifest/source.js';
import { readIfItGives } from '../../project/given/charts.js';
import { givenByHelmfile } from '../../project/given/find-given.js';
import { type Input, streamSource } from '../../project/input.js';
import { ProjectModel } from '../../project/model.js';
import type { HelmfileRun } from '../../project/routes/helmfile-index.js';
import { readHelmfileRun } from '../../project/routes/helmfile-index.js';
import { HelmfileJudge } from '../../resolver/helmfile-references.js';
import { type ProgramResult, runProgram } from '../../system/run-program.js';
import { withTemporaryFolder } from '../../system/temporary-folder.js';
import { Workspace } from '../../system/workspace.js';
import { nodeAt } from '../../yaml/tree.js';
import { findReleaseSpans, type HelmfileInvocation, withoutReleaseMarks, wrapHelm } from './helm-wrapper.js';

const UNKNOWN_RELEASE =
  process.platform === 'win32'
    ? "on Windows a resource that names no namespace cannot get its release's; deploy with helmfile sync and the post-renderer"
    : "helmfile did not run the helm on PATH, so a resource that names no namespace cannot get its release's; " +
      'if the helmfile sets helmBinary, repeat it after -- as --helm-binary';

export interface HelmfileRequest {
  /** A file, or a directory of them. */
  readonly path: string;
  /** The flags for `helmfile template`. */
  readonly args: readonly string[];
  /** What to do about a helmfile that resolves references itself. */
  readonly onVals: 'refuse' | 'warn' | 'accept';
}

const RESOLVES_ITSELF =
  'this helmfile does not honour HELMFILE_DISABLE_VALS, so references in its values arrive as plain values, outside ' +
  "our policy; keep them in the charts' own files and pass --allow-helmfile-vals";

/** Fails on purpose, showing what became of a reference. That needs no helm, no chart and no environment. */
const PROBE = 'releases:\n  - name: {{ fail (print "<" (fetchSecretValue "ref+echo://probe") ">") }}\n';
const PASSED_THROUGH = '<ref+echo://probe>';

/** Renders every release of a helmfile, with each resource in the namespace that `helmfile sync` would put it in. */
export async function templateHelmfile({ path, args, onVals }: HelmfileRequest, report: Report): Promise<Input> {
  if (!existsSync(path)) throw new SecretRefError('failed', `the helmfile ${path} does not exist`);
  if (args.some((arg) => arg.startsWith('--output-dir'))) {
    throw new SecretRefError('usage', "helmfile's --output-dir would leave us nothing to read; put it before --");
  }
  if (onVals === 'refuse' && !(await passesReferencesThrough())) throw new SecretRefError('refused', RESOLVES_ITSELF);

  const invocation = { args: [`--file=${path}`, 'template', ...args], env: process.env };
  const folder = statSync(path).isDirectory() ? path : dirname(path);
  const model = new ProjectModel(new Workspace(process.cwd(), [folder]));
  const run = readHelmfileRun(path, model);
  const [{ status, stdout }, given, isResolvedByHelmfile] = await Promise.all([
    withTemporaryFolder((scratch) => runHelmfile(wrapHelm(scratch, invocation))),
    givenByHelmfile(run, args, model),
    // A warning stops nothing, so helmfile is probed beside the real run.
    onVals === 'warn' && passesReferencesThrough().then((passes) => !passes),
  ]);
  if (isResolvedByHelmfile) report.warn('refused', RESOLVES_ITSELF);
  const reportTo = (each: Report): void => reportMistakes(run, new HelmfileJudge(model.workspace, status === 0), each);
  const rehearsal = new Report();
  reportTo(rehearsal);
  if (rehearsal.failed && (onVals === 'accept' ? !(await passesReferencesThrough()) : isResolvedByHelmfile)) {
    reportTo(report);
    return { sources: [], others: [], folders: [folder] };
  }
  // The name leaves out `args`, which may set values.
  const name = `helmfile -f ${path} template`;
  // It prints release by release, so what came before a failure looks complete.
  if (status !== 0) {
    throw new SecretRefError(
      'failed',
      `"${name}" failed; its messages can quote values, so run it yourself to see why`,
    );
  }
  const rendered = streamSource(`<${name}>`, stdout, report, folder);
  const sources = rendered.map((source) => ({
    ...source,
    ...given,
    text: addReleaseNamespaces(source, report),
    isResolvedByHelmfile,
  }));
  return { sources, others: [], folders: [folder] };
}

/** Reports the references in the helmfile's values that it gets wrong when it resolves them itself. */
function reportMistakes({ helmfiles }: HelmfileRun, judge: HelmfileJudge, report: Report): void {
  for (const { takes, ...helmfile } of helmfiles) {
    for (const { path, role, isCertain } of takes) {
      const source = isCertain && (role === 'values' || role === 'state') ? readIfItGives(path) : undefined;
      const place = { name: relative('.', path), path, folder: dirname(path) };
      if (source) reportHelmfileMistakes(report, { ...source, ...place }, [{ ...helmfile, isCertain }], judge);
    }
  }
}

/** Judges by behaviour, since builds from source have no version and a helmfile ignores variables that it does not know. */
function passesReferencesThrough(): Promise<boolean> {
  return withTemporaryFolder(async (scratch) => {
    const file = join(scratch, 'helmfile.yaml.gotmpl');
    writeFileSync(file, PROBE);
    const { stderr } = await runHelmfile({ args: [`--file=${file}`, 'build'], env: process.env });
    return stderr.includes(PASSED_THROUGH);
  });
}

async function runHelmfile(invocation: HelmfileInvocation): Promise<ProgramResult> {
  // The strict variable wins over the other, and makes every reference an error.
  const env = { ...invocation.env, HELMFILE_DISABLE_VALS: 'true', HELMFILE_DISABLE_VALS_STRICT: undefined };
  const result = await runProgram('helmfile', invocation.args, { env, maxBytes: LIMITS.inputBytes });
  if (!result) throw new SecretRefError('failed', '--helmfile needs helmfile on PATH');
  return result;
}

/**
 * Gives each resource that names no namespace the one of its release, as `helm install` does and `helm template` does
 * not. Returns the text without the wrapper's marks.
 */
function addReleaseNamespaces(source: Source, report: Report): string {
  const { resources, errors } = readResources(source, () => true);
  for (const { code, message } of errors)
    report.error(code, `a resource cannot get its release's namespace: ${message}`);

  const releases = findReleaseSpans(source.text);
  const isClusterScoped = createClusterScopeTest(resources);
  const edits = resources.flatMap((resource) => {
    if (resource.namespace || resource.kind === undefined || isClusterScoped(resource)) return [];
    const release = releases.find(({ start, end }) => start <= resource.root.start && resource.root.start < end);
    if (!release) report.error('invalid-input', UNKNOWN_RELEASE);
    return release?.namespace ? setNamespace(resource, release.namespace) : [];
  });
  return withoutReleaseMarks(applyEdits(source.text, edits));
}

function setNamespace(resource: Resource, namespace: string): Edit[] {
  const metadata = nodeAt(resource.root, 'metadata');
  if (metadata?.kind !== 'map' || metadata.pairs.length === 0) return [];
  const pairNamed = (key: string) => metadata.pairs.findLast(({ name }) => name === key);
  const editor = new ResourceEditor(resource);
  const emptyPair = pairNamed('namespace');
  if (emptyPair) editor.replace({ node: emptyPair.value, parent: metadata }, namespace);
  else editor.add(metadata, { key: 'namespace', value: namespace }, pairNamed('name'));
  return editor.edits();
}
