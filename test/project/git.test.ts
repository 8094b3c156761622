import { chownSync, mkdirSync, rmSync } from 'node:fs';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { readCommittedFiles } from '../../src/operations/prune/committed-files.js';
import { findGitIgnored, listGitIgnored, requireGitForWrite } from '../../src/project/git/status.js';
import { listUnmerged } from '../../src/project/git/unmerged.js';
import { secretYaml } from '../support/manifests.js';
import { sandbox, succeeded } from '../support/sandbox.js';
import { teamSandbox } from '../support/sops-team.js';

const PLAIN = secretYaml('db', { password: 'in clear' });

afterEach(() => vi.unstubAllEnvs());

/** A repository whose settings also hold for the git that this process starts. */
async function repository(files = {}) {
  const box = await teamSandbox(files);
  vi.stubEnv('HOME', box.home);
  return Object.assign(box, { sh: async (script) => succeeded(await box.exec('sh', ['-ec', script])) });
}

const inBox = (box, paths) => [...paths].map((path) => path.slice(box.dir.length + 1)).sort();

describe('under a hook', () => {
  test('a staged plain Secret of a project in a subfolder stops the commit, in every kind of checkout', async () => {
    // Taken from the subfolder by mistake, this pattern would match the Secret.
    const box = await repository({ 'deploy/.secretref': 'version: 1\n', '.gitignore': 'db.yaml\n' });
    await box.commit();
    box.write('../hooks/pre-commit', '#!/bin/sh\nexec kubectl-secretref check -f deploy\n', 0o755);
    await box.sh(`git worktree add -q ../linked; git clone -q . ../outer; cd ../outer
      git -c protocol.file.allow=always submodule add -q ${box.dir} sub`);
    await box.git('config', '--global', 'core.hooksPath', box.path('../hooks'));
    for (const cwd of ['.', '../linked', '../outer/sub']) {
      box.write(`${cwd}/deploy/db.yaml`, PLAIN);
      await box.git('-C', cwd, 'add', '--force', 'deploy/db.yaml');
      for (const flags of [[], ['--all']]) {
        const { status, stderr } = await box.exec('git', ['commit', '-m', 'leak', ...flags], { cwd });
        expect([cwd, status, stderr]).toEqual([cwd, 1, expect.stringContaining('deploy/db.yaml')]);
      }
    }
  });

  test("the hook's own index counts for its repository, and for no nested one", async () => {
    const box = await repository({ '.gitignore': '*.local\n', 'app/a.local': '', 'app/b.local': '' });
    await box.sh(`git init -q app/inner; cd app/inner; echo '*.own' > .gitignore; touch c.own d.own; git add -f c.own
      cd ../..; GIT_INDEX_FILE=.git/next-index-1.lock git add -f app/a.local`);
    vi.stubEnv('GIT_DIR', box.path('.git'));
    vi.stubEnv('GIT_WORK_TREE', '.');
    vi.stubEnv('GIT_INDEX_FILE', box.path('.git/next-index-1.lock'));
    vi.stubEnv('GIT_LITERAL_PATHSPECS', '1');
    const expected = ['app/b.local', 'app/inner/d.own'];
    expect(inBox(box, await listGitIgnored(box.path('app')))).toEqual(expected);
    const asked = ['app/a.local', 'app/inner/c.own', ...expected].map(box.path);
    expect(inBox(box, await findGitIgnored(asked, box.dir))).toEqual(expected);
  });
});

test('a submodule answers for its own files', async () => {
  const box = await repository();
  await box.sh(`git init -q -b main ../lib; cd ../lib; echo '*.enc' > .gitignore; echo 0 > f; git add .; git commit -qm 0
    git switch -qc other; echo 1 > f; git commit -qam 1; git switch -q main; echo 2 > f; git commit -qam 2
    cd ../work; git -c protocol.file.allow=always submodule add -q ../lib lib; git commit -qm lib
    cd lib; touch db.enc; ! git merge origin/other`);
  expect(inBox(box, await listGitIgnored(box.dir))).toEqual(['lib/db.enc']);
  expect(inBox(box, await findGitIgnored(['a.enc', 'lib/new/a.enc'].map(box.path), box.dir))).toEqual([
    'lib/new/a.enc',
  ]);
  expect(inBox(box, await listUnmerged(box.dir))).toEqual(['lib/f']);
  expect(String((await readCommittedFiles(box.dir, [box.path('lib/f')])).get(box.path('lib/f')))).toBe('2\n');
});

test('a project far below an ignored folder is no failure', async () => {
  const box = await repository({ '.gitignore': 'tmp\n', 'tmp/a/b/db.yaml': PLAIN });
  expect(await listGitIgnored(box.path('tmp/a/b'))).toEqual(new Set());
});

describe('a git that fails', () => {
  test.skipIf(process.getuid?.() !== 0)(
    'for dubious ownership stops every command, until its advice is taken',
    async () => {
      const box = await repository({ '.gitignore': 'local.yaml\n', 'local.yaml': PLAIN, 'db.yaml': PLAIN });
      await box.commit();
      chownSync(box.dir, 12345, 12345);
      const before = box.workTree();
      let advice = '';
      for (const command of ['sanitize --in-place', 'check', 'init', 'merge', 'prune --yes']) {
        const { status, stderr } = await box.run(command.split(' '), { env: { LANGUAGE: 'de' } });
        expect([command, status, stderr]).toEqual([command, 1, expect.stringContaining('another user owns it')]);
        advice = /`(git config .*)`/.exec(stderr)[1];
      }
      expect(box.workTree()).toEqual(before);
      await box.sh(advice);
      await box.ok(['sanitize', '--in-place']);
      expect([box.read('local.yaml'), box.read('db.yaml')]).toEqual([PLAIN, expect.stringContaining('ref+sops')]);
    },
  );

  test.each([
    ['.git/index', 'its index is damaged'],
    ['.git/config', 'a git setting is invalid'],
    ['.git/HEAD', 'the repository is damaged'],
  ])('over %s is an error in our own words', async (file, cause) => {
    const box = await repository();
    box.write(file, '[hunter2 and more text than a header has\n');
    const questions = [listGitIgnored(box.dir), listUnmerged(box.dir), findGitIgnored([box.path('a')], box.dir)];
    for (const { reason } of await Promise.allSettled(questions)) {
      expect(reason.message).toContain(cause);
      expect(reason.message).not.toContain('hunter2');
    }
  });
});

test('a .git that is no repository ignores nothing, even inside one that does', async () => {
  const box = await repository({ '.gitignore': '*.enc\n', 'empty/a.enc': '', 'copy/a.enc': '' });
  mkdirSync(box.path('empty/.git'));
  box.write('copy/.git', 'gitdir: ../.git/modules/copy\n');
  for (const root of ['empty', 'copy'].map(box.path)) {
    const answers = [listGitIgnored(root), listUnmerged(root), findGitIgnored([`${root}/a.enc`], root)];
    expect(await Promise.all(answers)).toEqual([new Set(), new Set(), new Set()]);
  }
});

test('without git, reading works, and a write needs a repository that has no ignore rules', async () => {
  const box = await repository({ 'app/.gitignore': '*.enc\n' });
  vi.stubEnv('PATH', sandbox().bin);
  expect([await listGitIgnored(box.dir), await listUnmerged(box.dir)]).toEqual([new Set(), new Set()]);
  const store = [box.path('app/new/db.enc')];
  expect(await findGitIgnored(store, box.dir)).toEqual(new Set());
  await expect(requireGitForWrite(store, box.dir)).rejects.toThrow(/app\/.gitignore ignores .*; install git/);
  rmSync(box.path('app/.gitignore'));
  await requireGitForWrite(store, box.dir);
});
