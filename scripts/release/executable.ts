import { chmodSync, copyFileSync, cpSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { VERSION } from '../../src/core/version.js';
import { bundle, DIST, ROOT } from '../build/bundle.js';
import { saveCodeCaches } from '../build/code-caches.js';
import { NOTICES_FILE, notice } from './notices.js';
import { runPkg } from './pkg.js';
import { hostTarget, programName, type Target } from './targets.js';
import { nodePackage, quill, run } from './toolbox.js';

/** The launcher is bundled anew, and the others are the library. */
const NOT_CHUNKS = ['kubectl-secretref.js', 'index.js', 'kpt.js', 'library.js', 'library-lock.sdk.js'];

/** Fills `folder` with what an archive holds, from the built dist/. Returns remarks on what was done. */
export async function buildExecutable(
  target: Target,
  notices: string,
  scratch: string,
  folder: string,
): Promise<string[]> {
  const host = hostTarget();
  const native = target === host;
  // The embedded data has no stable format, so the same version of Node must write it.
  const hostPackage = nodePackage(host.nodePackage, target.nodeVersion);
  const hostNode = join(hostPackage, 'bin/node');

  const assets = await stageChunks(join(scratch, 'chunks'), native ? hostNode : undefined);
  const launcher = join(scratch, 'launcher.js');
  await bundleTo(launcher, 'src/launcher.ts', { 'node:fs': join(__dirname, 'embedded-files.ts') });
  const output = join(folder, programName(target));
  runPkg({ target, hostNode, launcher, assets, output, scratch });
  if (target.os === 'darwin') signAdHoc(output);
  chmodSync(output, 0o755);

  copyFileSync(join(ROOT, 'LICENSE'), join(folder, 'LICENSE'));
  cpSync(join(ROOT, 'helm-plugins'), join(folder, 'helm-plugins'), { recursive: true });
  const nodeLicence = readFileSync(join(hostPackage, 'LICENSE'), 'utf8');
  writeFileSync(join(folder, NOTICES_FILE), notices + notice(`Node.js ${target.nodeVersion}`, nodeLicence));

  if (native && run(output, ['--version']).trim() !== VERSION) throw new Error(`${output} does not run`);
  return [
    `Node ${target.nodeVersion}`,
    ...(target.os === 'darwin' ? ['signed ad hoc'] : []),
    ...(native ? ['with code cache', 'run here'] : ['no code cache', 'not run here']),
  ];
}

/** Returns each file's name and path. V8's code cache fits only the Node and the platform that made it. */
async function stageChunks(folder: string, embeddedNode: string | undefined): Promise<Record<string, string>> {
  mkdirSync(folder);
  for (const file of readdirSync(DIST))
    if (file.endsWith('.js') && !NOT_CHUNKS.includes(file)) copyFileSync(join(DIST, file), join(folder, file));
  if (embeddedNode) {
    const warmUp = join(folder, 'warm-up.js');
    await bundleTo(warmUp, 'scripts/build/warm-up.ts');
    saveCodeCaches(embeddedNode, warmUp);
  }
  return Object.fromEntries(readdirSync(folder).map((file) => [file, join(folder, file)]));
}

async function bundleTo(path: string, entry: string, alias: Record<string, string> = {}): Promise<void> {
  await bundle(entry, 'release-step', { alias });
  const bundled = join(DIST, 'release-step.js');
  copyFileSync(bundled, path);
  rmSync(bundled);
}

/** Embedding voids Node's own signature, and macOS on arm64 kills a program that has none. */
function signAdHoc(program: string): void {
  if (process.platform === 'darwin') run('codesign', ['--force', '--sign', '-', program]);
  else run(quill(), ['sign', '--ad-hoc', '--quiet', program]);
}
