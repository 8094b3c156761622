import { chmodSync, copyFileSync, cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { VERSION } from '../../src/core/version.js';
import { bundle, DIST, listChunks, ROOT, saveCodeCaches } from '../build/bundle.js';
import { NOTICES_FILE, notice } from '../build/notices.js';
import { NODE_FLAGS, runPkg } from './pkg.js';
import { hostTarget, programName, type Target } from './targets.js';
import { nodePackage, quill, run } from './toolbox.js';

/** Fills `folder` with what an archive holds, from the built dist/. Returns remarks on what was done. */
export async function buildExecutable(target: Target, scratch: string, folder: string): Promise<string[]> {
  const host = hostTarget();
  const native = target === host;
  // The embedded data has no stable format, so the same version of Node must write it.
  const hostPackage = nodePackage(host.nodePackage, target.nodeVersion);
  const hostNode = join(hostPackage, 'bin/node');

  const assets: Record<string, string> = {};
  for (const name of listChunks()) {
    assets[`${name}.js`] = join(DIST, `${name}.js`);
    assets[`${name}.cache`] = join(scratch, `${name}.cache`);
    // Only the Node that will run the program can make its code cache, and V8 ignores an empty one.
    mkdirSync(dirname(join(scratch, name)), { recursive: true });
    writeFileSync(join(scratch, `${name}.cache`), '');
  }
  if (native) saveCodeCaches(hostNode, scratch, NODE_FLAGS);
  const launcher = join(scratch, 'launcher.js');
  await bundle({ input: 'scripts/release/launcher.ts' }, { dir: scratch });
  const output = join(folder, programName(target));
  runPkg({ target, hostNode, launcher, assets, output, scratch });
  if (target.os === 'darwin') signAdHoc(output);
  chmodSync(output, 0o755);

  copyFileSync(join(ROOT, 'LICENSE'), join(folder, 'LICENSE'));
  cpSync(join(ROOT, 'helm-plugins'), join(folder, 'helm-plugins'), { recursive: true });
  const notices = readFileSync(join(DIST, NOTICES_FILE), 'utf8');
  const nodeLicence = readFileSync(join(hostPackage, 'LICENSE'), 'utf8');
  writeFileSync(join(folder, NOTICES_FILE), notices + notice(`Node.js ${target.nodeVersion}`, nodeLicence));

  if (native && run(output, ['--version']).trim() !== VERSION) throw new Error(`${output} does not run`);
  return [
    `Node ${target.nodeVersion}`,
    ...(target.os === 'darwin' ? ['signed ad hoc'] : []),
    ...(native ? ['with code cache', 'run here'] : ['no code cache', 'not run here']),
  ];
}

/** Embedding voids Node's own signature, and macOS on arm64 kills a program that has none. */
function signAdHoc(program: string): void {
  if (process.platform === 'darwin') run('codesign', ['--force', '--sign', '-', program]);
  else run(quill(), ['sign', '--ad-hoc', '--quiet', program]);
}
