import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { nodeArch, type Target } from './targets.js';
import { nodePackage, npmTools, run } from './toolbox.js';

interface Job {
  readonly target: Target;
  /** Runs pkg, which needs Node 22 or later. */
  readonly hostNode: string;
  readonly launcher: string;
  readonly assets: Readonly<Record<string, string>>;
  readonly output: string;
  readonly scratch: string;
}

/**
 * Node 24 lets its space for new objects grow far beyond what a short run needs. With this documented option, a large
 * input takes a quarter less memory and no more time.
 */
export const NODE_FLAGS = ['--max-semi-space-size=4'];

const PKG_PLATFORMS = { linux: 'linux', darwin: 'macos', windows: 'win' } as const;

// pkg's command line takes assets only with its virtual file system, which is set up at every start.
const CALL_SEA_BUILDER = `const [, builder, entry, options] = process.argv;
require(builder).default(entry, JSON.parse(options));`;

/** Has @yao-pkg/pkg embed the launcher and its assets in the target's Node. */
export function runPkg({ target, hostNode, launcher, assets, output, scratch }: Job): void {
  const nodeRange = `node${target.nodeVersion}`;
  const options = {
    targets: [{ nodeRange, platform: PKG_PLATFORMS[target.os], arch: nodeArch(target), output }],
    // NODE_OPTIONS is meant for other programs, and must not load code into this one.
    seaConfig: { assets, execArgv: NODE_FLAGS, execArgvExtension: 'none' },
  };
  seedDownloadCache(target, scratch);
  const builder = join(npmTools(), '@yao-pkg/pkg/lib-es5/sea.js');
  run(hostNode, ['-e', CALL_SEA_BUILDER, builder, launcher, JSON.stringify(options)], {
    env: { ...process.env, HOME: scratch },
  });
}

/** pkg runs a Node that it is given by path, which another platform's cannot be, but takes one from its cache as is. */
function seedDownloadCache(target: Target, home: string): void {
  const windows = target.os === 'windows';
  const name = `node-v${target.nodeVersion}-${windows ? 'win' : target.os}-${nodeArch(target)}`;
  const download = join(home, '.pkg-cache/sea', name);
  const [archive, binary] = windows
    ? [`${download}.zip`, `${download}.exe`]
    : [`${download}.tar.gz`, `${download}/bin/node`];
  mkdirSync(dirname(binary), { recursive: true });
  symlinkSync(join(nodePackage(target.nodePackage, target.nodeVersion), windows ? 'bin/node.exe' : 'bin/node'), binary);
  for (const marker of [archive, `${archive}.ok`, `${binary}.ok`]) writeFileSync(marker, '');
}
