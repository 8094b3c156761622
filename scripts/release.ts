import { mkdirSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Command, Option } from 'commander';
import { ROOT } from './build/bundle.js';
import { writeArchive } from './release/archive.js';
import { buildExecutable } from './release/executable.js';
import { writeIndex } from './release/index-files.js';
import { ARCHIVE, archiveName, hostTarget, TARGETS, type Target } from './release/targets.js';
import { run } from './release/toolbox.js';

interface Flags {
  readonly target?: readonly string[];
  readonly out: string;
  readonly baseUrl?: string;
  readonly homepage?: string;
  readonly indexOnly?: boolean;
}

async function release({ target, out, baseUrl, homepage, indexOnly }: Flags): Promise<void> {
  const folder = resolve(process.env.INIT_CWD ?? '.', out);
  for (const address of [baseUrl, homepage])
    if (address !== undefined && !URL.canParse(address)) throw new Error(`"${address}" is not a URL`);
  const names = target?.map((name) => (name === 'host' ? hostTarget().name : name));
  if (!indexOnly)
    await buildArchives(
      TARGETS.filter(({ name }) => names?.includes(name) ?? true),
      folder,
    );
  writeIndex(folder, baseUrl ?? pathToFileURL(folder).href, homepage);
  console.log(`wrote checksums.txt and secretref.yaml in ${folder}`);
}

async function buildArchives(targets: readonly Target[], folder: string): Promise<void> {
  run('npm', ['run', '-s', 'build'], { cwd: ROOT });
  mkdirSync(folder, { recursive: true });
  // What an earlier run left would otherwise get into the checksums, the manifest or an image.
  for (const file of readdirSync(folder))
    if (ARCHIVE.test(file) || TARGETS.some(({ name }) => name === file))
      rmSync(join(folder, file), { recursive: true });

  for (const target of targets) {
    const scratch = mkdtempSync(join(tmpdir(), 'secretref-release-'));
    try {
      const remarks = await buildExecutable(target, scratch, join(folder, target.name));
      writeArchive(join(folder, target.name), join(folder, archiveName(target)));
      console.log(`${archiveName(target)}: ${remarks.join(', ')}`);
    } finally {
      rmSync(scratch, { recursive: true, force: true });
    }
  }
}

new Command('npm run release --')
  .description('Build executables that need no Node, their archives and checksums, and the krew manifest')
  .addOption(
    new Option('--target <NAME...>', 'build only these (default: all)').choices([
      'host',
      ...TARGETS.map(({ name }) => name),
    ]),
  )
  .option('--out <DIR>', 'where the files go', join(ROOT, 'release'))
  .option('--base-url <URL>', 'where the archives will be downloaded from (default: the file: URL of --out)')
  .option('--homepage <URL>', "the project's page, for the krew manifest")
  .addOption(
    new Option('--index-only', 'build nothing: write checksums and manifest for the archives in --out').conflicts(
      'target',
    ),
  )
  .action(release)
  .parseAsync()
  .catch((error: unknown) => {
    console.error(`error: ${error instanceof Error ? error.message : error}`);
    process.exit(1);
  });
