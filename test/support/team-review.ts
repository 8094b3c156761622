import { expect } from 'vitest';
import { as } from './sops.js';
import { idOf, storeOf } from './team-model.js';

/* `diff` and `audit` are held against what was observed at each commit, with real sops and another parser. */

/** Runs both on the last commit. Links are left out, since their files are listed themselves. */
export async function judgeReview(team) {
  const [head, ...parents] = (await team.box.git('rev-list', '--parents', '-1', 'HEAD')).trim().split(' ');
  if (team.audits.has(head)) return;
  const before = team.commits.get(parents[0])?.tree;
  await Promise.all([before && judgeDiff(team, before), judgeAudit(team, head, parents)]);
}

const sitesOf = ({ sites }) => Object.values(sites).filter(({ path, file }) => path === file);
const idOfRow = ({ file, name, key }) => idOf({ path: file, name, key });

async function judgeDiff(team, before) {
  const { changes, readers } = JSON.parse(
    (await team.box.ok(['diff', 'HEAD~1', '-o', 'json'], as(team.box.alice))).stdout,
  );
  const [olds, news] = [before, team.tree].map((tree) => new Map(sitesOf(tree).map((site) => [idOf(site), site])));
  const expected = {};
  for (const id of new Set([...olds.keys(), ...news.keys()])) {
    if (!olds.has(id)) expected[id] = 'added';
    else if (!news.has(id)) expected[id] = 'removed';
    else if (olds.get(id).value !== news.get(id).value) expected[id] = 'changed';
  }
  // A row with `from` stands for a key that left one file and came to another.
  const listed = {};
  for (const row of changes) {
    const [id, oldId] = [idOfRow(row), idOfRow({ ...row, file: row.from ?? row.file })];
    if (row.from) Object.assign(listed, { [id]: 'added', [oldId]: 'removed' });
    else if (!['moved', 'reencrypted'].includes(row.change)) listed[id] = row.change;
    if (row.from) expect(row.change === 'moved', `diff on ${id}`).toBe(olds.get(oldId).value === news.get(id).value);
    team.events.add(`diff ${row.change}`);
  }
  expect(listed, 'diff lists the keys that changed').toEqual(expected);

  const hasBob = ({ files }, store) => files[store].includes(team.box.bob.recipient);
  for (const store of team.tree.stores.filter((each) => before.stores.includes(each))) {
    if (hasBob(before, store) === hasBob(team.tree, store)) continue;
    const change = hasBob(before, store) ? 'removed' : 'added';
    const row = readers.find((each) => each.key === team.box.bob.recipient && each.change === change);
    expect(row?.files, `diff says that bob was ${change}`).toContain(store);
  }
}

async function judgeAudit(team, head, parents) {
  const { status, stdout } = await team.box.run(['audit', '-o', 'json'], as(team.box.alice));
  const { values, findings } = JSON.parse(stdout);
  const rows = new Map(values.filter(({ name }) => name !== undefined).map((row) => [idOfRow(row), row]));
  team.audits.set(head, rows);
  const everCommitted = (await team.box.git('rev-list', '--branches'))
    .trim()
    .split('\n')
    .map((id) => team.commits.get(id).tree);
  const live = sitesOf(team.tree);
  const bobReads = (tree, slot) => tree.files[storeOf(slot)].includes(team.box.bob.recipient);

  const problemsOf = ({ value, slot }) => {
    if (value === undefined) return ['not-seen'];
    const wasPlain = everCommitted.some((tree) => sitesOf(tree).some((site) => !site.slot && site.value === value));
    const openStores = everCommitted.flatMap((tree) =>
      Object.keys(tree.stored)
        .filter((each) => tree.stored[each] === value && bobReads(tree, each))
        .map(storeOf),
    );
    // Whoever still reads a copy only shares the value, unless they were taken out of this very store.
    const readsCopy = live.some((site) => site.value === value && site.slot && bobReads(team.tree, site.slot));
    const isOpen =
      slot && !bobReads(team.tree, slot) && (readsCopy ? openStores.includes(storeOf(slot)) : openStores.length > 0);
    return [...(wasPlain ? ['once-plain'] : []), ...(isOpen ? ['former-reader'] : [])];
  };
  const expected = Object.fromEntries(live.map((site) => [idOf(site), problemsOf(site)]));
  const listed = Object.fromEntries([...rows].map(([id, { problems }]) => [id, problems]));
  expect(listed, `audit lists what is to rotate\n${JSON.stringify(findings, null, 1)}`).toEqual(expected);
  const hasUnnamedReader = team.tree.stores.some(
    (store) =>
      bobReads(team.tree, store) &&
      !team.isNamed('bob', store) &&
      Object.keys(team.tree.stored).some((slot) => storeOf(slot) === store),
  );
  const problems = values.flatMap((row) => row.problems);
  expect(status, `audit's status\n${stdout}`).toBe(problems.length > 0 || hasUnnamedReader ? 1 : 0);
  for (const problem of problems) team.events.add(`audit ${problem}`);

  // A value keeps its last change for as long as its site keeps it, and gets this commit if it is in no parent.
  for (const site of live.filter(({ value }) => value !== undefined)) {
    const [id, trees] = [idOf(site), parents.map((parent) => team.commits.get(parent).tree)];
    const keeper = parents.find((_, index) => trees[index].sites[id]?.value === site.value);
    const isNew = trees.every(
      (tree) => ![...Object.values(tree.stored), ...sitesOf(tree).map(({ value }) => value)].includes(site.value),
    );
    const since = isNew ? head : team.audits.get(keeper)?.get(id)?.lastChange.commit;
    if (since) expect(rows.get(id).lastChange.commit, `the last change of ${id}`).toBe(since);
    const wasBrought = !isNew && trees.every((tree) => tree.sites[id]?.value === undefined);
    if (wasBrought && parents.length === 1)
      expect(rows.get(id).lastChange.commit, `${id} was only moved`).not.toBe(head);
  }
}
