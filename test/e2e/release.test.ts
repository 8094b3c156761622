// One file, because building the executable is slow and everything here needs it.
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe } from 'vitest';
import { copyCheckout, npm, scratchFolder, VERSION } from '../support/packaging.js';
import { PODMAN } from '../support/podman.js';
import { archiveTests } from './release/archive.js';
import { executableTests } from './release/executable.js';
import { imageTests } from './release/images.js';
import { krewTests } from './release/krew.js';

const scratch = scratchFolder();
const [os, arch] = [process.platform, process.arch.replace('x64', 'amd64')];
const checkout = join(scratch.path, 'checkout');
const folder = join(checkout, 'release');
const release = {
  os,
  arch,
  checkout,
  folder,
  scratch: scratch.path,
  program: join(folder, `${os}-${arch}/kubectl-secretref`),
  archive: join(folder, `kubectl-secretref_${VERSION}_${os}_${arch}.tar.gz`),
  manifest: join(folder, 'secretref.yaml'),
  run: (args) => npm(['run', '-s', 'release', '--', ...args], checkout),
};

beforeAll(async () => {
  copyCheckout(checkout, { withPackages: true });
  // Names a folder that `npm run release` has written, to test those files instead of new ones.
  if (process.env.SECRETREF_TEST_RELEASE) cpSync(process.env.SECRETREF_TEST_RELEASE, folder, { recursive: true });
  else await release.run(['--target', 'host']);
});
afterAll(scratch.remove);

describe('the release files', () => archiveTests(release));
describe('the executable', () => executableTests(release));
describe('krew', () => krewTests(release));
describe.skipIf(!PODMAN)('the images', () => imageTests(release));
