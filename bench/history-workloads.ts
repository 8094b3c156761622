import { checkCount, checkNoFindings } from './check-output.js';
import { generateHistory } from './history.js';
import { OUTPUT_FILE } from './time-run.js';
import type { WorkFolder, Workload } from './workload.js';

const HISTORY = { prepare: () => ({ files: {}, expected: {} }), setUp: importHistory(4) };
// git's output is thrown away, so its exit status is all that there is to check.
const GIT_LOG = { name: '`git log -p`', command: 'git log -p > /dev/null', check() {} };

export const HISTORY_WORKLOADS: readonly Workload[] = [
  {
    ...HISTORY,
    name: 'audit',
    description: '5,000 commits, 200 stores',
    command: 'kubectl-secretref audit -o json; test $? = 1',
    check: checkCount(OUTPUT_FILE, /"former-reader"\s*\]/g, () => 500),
    peer: GIT_LOG,
  },
  {
    ...HISTORY,
    setUp: importHistory(0),
    name: 'audit-steady',
    description: 'with no change of readers',
    command: 'kubectl-secretref audit -o json',
    check: checkCount(OUTPUT_FILE, /"problems": \[\]/g, () => 1000),
    peer: GIT_LOG,
  },
  {
    ...HISTORY,
    name: 'diff',
    description: '`diff HEAD~1` there',
    command: 'kubectl-secretref diff HEAD~1 -o json',
    check: checkCount(OUTPUT_FILE, /"changed"/g, () => 1),
    peer: { name: '`check`', command: 'kubectl-secretref check', check: checkNoFindings },
  },
];

function importHistory(readerChanges: number): (folder: WorkFolder, scale: number) => Promise<void> {
  return async (folder, scale) => {
    const owner = /age1\w+/.exec(folder.run('kubectl-secretref keygen'))?.[0] ?? '';
    folder.write({ '../history': await generateHistory(owner, 5000 * scale, 200 * scale, readerChanges) });
    // fast-import makes a pack with poor deltas, which no clone would have.
    folder.run('git init -qb main && git fast-import --quiet < ../history && git repack -adfq && git checkout -q main');
  };
}
