import { setImmediate as nextTurn } from 'node:timers/promises';
import { SecretRefError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import type { Report } from '../../core/report.js';
import type { Given } from '../../manifest/given.js';
import type { KustomizationGraph } from '../../manifest/kustomization/graph.js';
import type { Source } from '../../manifest/source.js';
import { givenByBuild } from '../../project/given/given-by-build.js';
import type { Input } from '../../project/input.js';
import { streamSource } from '../../project/input.js';
import { readBuildFiles } from '../../project/tree-files.js';
import { indexFoldersUsing } from '../../project/uses.js';
import { runProgram } from '../../system/run-program.js';
import { Workspace } from '../../system/workspace.js';

/** The first of these that is installed builds. */
const BUILDERS = [
  ['kustomize', 'build'],
  ['kubectl', 'kustomize'],
] as const;

const EXEC_FUNCTION = /config\.(?:kubernetes|k8s)\.io\/function["']?:[\s\S]*?\bexec:/;

/** `args` are kustomize's own flags. `readsStores` says that the references of the output will be resolved. */
export async function buildKustomization(
  folder: string,
  args: readonly string[],
  report: Report,
  readsStores = false,
): Promise<Input> {
  if (args.some((arg) => /^(?:-o|--output(?:=|$))/.test(arg))) {
    throw new SecretRefError(
      'usage',
      "kustomize's --output would leave us nothing to read; put --output-dir before --",
    );
  }
  // Not every run needs the build's files, so each of these is worked out on first use.
  const workspace = new Workspace(process.cwd(), [folder]);
  const readGraph = once(() => readBuildFiles(folder, workspace));
  const readIndex = once(() => indexFoldersUsing(readGraph().sources));
  const findGiven = once(() => givenByBuild(folder, readGraph()));
  const workAhead = async (isBuilding: () => boolean): Promise<void> => {
    // The builder starts first.
    await nextTurn();
    if (!readsStores || !isBuilding()) return;
    await (await import('./read-ahead.js')).openStoresAhead(readGraph().sources, workspace, isBuilding);
    if (isBuilding()) readIndex();
  };
  requireExecFlagIfNeeded(folder, args, readGraph);

  const operand = folder.startsWith('-') ? `./${folder}` : folder;
  for (const [program, command] of BUILDERS) {
    let isBuilding = true;
    const building = runProgram(program, [command, operand, ...args], { maxBytes: LIMITS.inputBytes });
    // What fails here fails again where it is needed, and is reported there.
    workAhead(() => isBuilding).catch(() => undefined);
    const result = await building.finally(() => {
      isBuilding = false;
    });
    if (!result) continue;
    // The flags are left out of messages, since they may set values.
    const name = `${program} ${command} ${folder}`;
    if (result.status !== 0) {
      const { describeBuildFailure } = await import('./kustomize-failure.js');
      const cause = describeBuildFailure(result.stderr, folder, readGraph());
      const unknownCause = '; its messages can quote values, so run it yourself to see why';
      throw new SecretRefError('failed', `"${name}" failed${cause ? `: ${cause}` : unknownCause}`);
    }
    const sources = streamSource(`<${name}>`, result.stdout, report, folder);
    const builtFrom = (): readonly Source[] => readGraph().sources;
    const foldersUsing: Source['foldersUsing'] = (reference) => readIndex()(reference);
    const given: Given = {
      restricts: () => findGiven() !== undefined,
      hasReference: (reference, asker) => findGiven()?.hasReference(reference, asker) ?? true,
      hasCiphertext: (ciphertext, asker) => findGiven()?.hasCiphertext(ciphertext, asker) ?? true,
    };
    return {
      sources: sources.map((source) => ({ ...source, builtFrom, foldersUsing, given })),
      others: [],
      folders: [folder],
    };
  }
  throw new SecretRefError('failed', '-k needs kustomize or kubectl on PATH');
}

function once<Result>(find: () => Result): () => Result {
  let found: { readonly result: Result } | undefined;
  return () => {
    found ??= { result: find() };
    return found.result;
  };
}

/** With plugins on and `--enable-exec` off, kustomize skips an exec function and exits with 0. */
function requireExecFlagIfNeeded(folder: string, args: readonly string[], readGraph: () => KustomizationGraph): void {
  const has = (flag: string): boolean => args.includes(flag) || args.includes(`${flag}=true`);
  if (!has('--enable-alpha-plugins') || has('--enable-exec')) return;
  const withFunction = readGraph().sources.find(({ text }) => EXEC_FUNCTION.test(text));
  if (!withFunction) return;
  throw new SecretRefError(
    'refused',
    `kustomize would skip the function in ${withFunction.name} in silence; if you trust it, pass -k ${folder} -- --enable-alpha-plugins --enable-exec, which needs the kustomize program`,
  );
}
