import { checkCount, checkNoFindings } from './check-output.js';
import { generateHistory } from './history.js';
import { OUTPUT_FILE } from './time-run.js';
import type { WorkFolder, Workload } from './workload.js';

const HISTORY = { prepare: () => ({ files: {}, expected: {} }), setUp: importHistory };

export const HISTORY_WORKLOADS: readonly Workload[] = [
  {
    ...HISTORY,
    name: 'audit',
    description: '5,000 commits, 200 stores',
    command: 'kubectl-secretref audit -o json; test $? = 1',
    check: checkCount(OUTPUT_FILE, /"former-reader"\s*\]/g, () => 500),
    // git's output is thrown away, so its exit status is all that there is to check.
    peer: { name: '`git log -p`', command: 'git log -p > /dev/null', check() {} },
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

async function importHistory(folder: WorkFolder, scale: number): Promise<void> {
  const owner = /age1\w+/.exec(folder.run('kubectl-secretref keygen'))?.[0] ?? '';
  folder.write({ '../history': await generateHistory(owner, 5000 * scale, 200 * scale) });
  // fast-import makes a pack with poor deltas, which no clone would have.
  folder.run('git init -qb main && git fast-import --quiet < ../history && git repack -adfq && git checkout -q main');
}
