import { expect } from 'vitest';
import { mergeMaps } from './team-model.js';
import { removeDanglingLinks } from './team-steps.js';

/* The steps that move through git's history. They have the form of those in `team-steps.ts`. */

export async function switchBranch(team) {
  await team.shell('git', 'switch', '--quiet', await otherBranch(team));
  team.history = (await team.at('HEAD')).history;
  await team.look();
}

export async function merge(team) {
  const other = await otherBranch(team);
  const base = (await team.box.git('merge-base', 'HEAD', other)).trim();
  if (base === (await team.revision(other))) return false;
  return combine(team, ['merge', '--no-ff', other], base, other);
}

/** Reverts one of the last commits that changed these paths, but none that brought or removed a plain value. */
export async function revert(team, dice, { paths = '.', ...choices } = {}) {
  const log = await team.box.git('log', '--format=%h', '--min-parents=1', '--no-merges', '-4', '--', paths);
  const hasPlain = async (name) => Object.values((await team.at(name)).tree.sites).some(({ slot }) => !slot);
  const commits = [];
  for (const id of log.split('\n').filter(Boolean))
    if (!(await hasPlain(id)) && !(await hasPlain(`${id}^`))) commits.push(id);
  const { commit = dice.pick(commits) } = choices;
  return commit !== undefined && combine(team, ['revert', commit], commit, `${commit}^`);
}

export const revertKeys = (team, dice) => revert(team, dice, { paths: '.sops.yaml' });

/** Whoever does this asks for the values that the store had then. */
export async function checkOutOldStore(team, dice, { store = dice.pick(team.tree.stores), ...choices } = {}) {
  if (!store) return false;
  const log = await team.box.git('log', '--format=%h', '--diff-filter=AM', '--', store);
  const { commit = dice.pick(log.split('\n').filter(Boolean).slice(1)) } = choices;
  if (!commit) return false;
  await team.shell('git', 'checkout', '--quiet', commit, '--', store);
  await team.look();
  team.remember();
  dice.focus = store.split('/')[0];
}

/** Has git bring in the changes from `base` to `theirs`. Our side wins each conflict. */
async function combine(team, command, ...revisions) {
  const [ours, base, theirs] = await Promise.all(['HEAD', ...revisions].map(team.at));
  const { merged, clashes } = mergeMaps(base.tree.stored, ours.tree.stored, theirs.tree.stored);
  // The default strategy of older versions of git follows renames whatever it is told.
  const withoutRenames = ['--strategy=recursive', '-X', 'no-renames'];
  const { status, stderr } = await team.shell('git', ...command, '--no-commit', ...withoutRenames);
  if (stderr.includes('merged by key')) team.events.add('merged by key');
  if (clashes.length > 0) expect(status, `both sides changed ${clashes}`).toBe(1);
  const textConflicts = status === 0 ? [] : await resolveConflicts(team, ours.tree);

  const ids = Object.keys({ ...ours.history, ...theirs.history });
  const sidesOf = (id) => (textConflicts.includes(ours.tree.sites[id]?.file) ? [ours] : [ours, theirs]);
  team.history = Object.fromEntries(ids.map((id) => [id, sidesOf(id).flatMap(({ history }) => history[id] ?? [])]));
  await team.look();
  expect(team.tree.stored, 'the stores are merged by key').toEqual(merged);
  await removeDanglingLinks(team);

  const wrong = findLostChanges(
    team.tree,
    [base, ours, theirs].map(({ tree }) => tree),
    [...clashes, ...textConflicts],
  );
  if (command[0] === 'merge' && wrong.length > 0) {
    team.events.add('merge lost a change');
    expect(await team.check({ followsAdvice: false }), `check passes, and the merge gave ${wrong} a wrong value`).toBe(
      false,
    );
  }
  team.remember();
}

/** Takes our manifests, and leaves the rest to `merge`. It gives the paths that it took. */
async function resolveConflicts(team, ours) {
  const unmerged = async () =>
    (await team.box.git('diff', '--name-only', '--diff-filter=U')).split('\n').filter(Boolean);
  const takeOurs = (path) =>
    path in ours.files || path in ours.links
      ? team.shell('git', 'checkout', '--quiet', 'HEAD', '--', path)
      : team.shell('git', 'rm', '--quiet', '--force', path);
  const taken = (await unmerged()).filter((path) => !path.endsWith('.enc') && path !== '.sops.yaml');
  for (const path of taken) await takeOurs(path);
  if ((await unmerged()).length === 0) return taken;

  await team.lookAtConflicts();
  let result = await team.follow(['merge']);
  // Rules whose meaning is in doubt are left to a person.
  if (result.status !== 0 && (await unmerged()).includes('.sops.yaml')) {
    await takeOurs('.sops.yaml');
    await team.lookAtConflicts();
    result = await team.follow(['merge']);
  }
  expect(result.status, `the advice led nowhere: ${result.stderr}`).toBe(0);
  expect(await unmerged()).toEqual([]);
  return taken;
}

/**
 * The sites whose value is neither side's, or is the old one although a side changed it. A conflict was somebody's
 * choice, and a site that one side has added follows the other side's change to the slot that it shares.
 */
function findLostChanges(result, [base, ours, theirs], conflicts) {
  return Object.keys(result.sites).filter((id) => {
    const [site, ...versions] = [result, base, ours, theirs].map(({ sites }) => sites[id]);
    if ([site, ...versions].some((each) => each?.value === undefined)) return false;
    if ([site, ...versions].some(({ slot, file }) => conflicts.includes(slot) || conflicts.includes(file)))
      return false;
    const [old, ...sides] = versions.map(({ value }) => value);
    const changed = sides.filter((value) => value !== old);
    return !(changed.length > 0 ? changed : [old]).includes(site.value);
  });
}

async function otherBranch(team) {
  return (await team.box.git('branch', '--show-current')).trim() === 'main' ? 'topic' : 'main';
}
