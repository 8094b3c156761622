import { dirname } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { SOPS } from '../support/sops.js';
import { startTeam } from '../support/team.js';
import * as gitSteps from '../support/team-git-steps.js';
import { brokenSites, isUnder } from '../support/team-model.js';
import { judgeReview } from '../support/team-review.js';
import * as treeSteps from '../support/team-steps.js';

/*
 * Two careless people work on two branches, and follow each error's advice without thinking. Whatever they do:
 *
 * 1. A command changes the value of no site but those that it was asked to change, and a failed one changes no file.
 * 2. No data key that bob could ever unwrap opens a value, unless that value lay where the rules named him.
 * 3. `diff` lists exactly the keys that changed, and `audit` the live values that were plain or that bob was shut out of.
 */

const STEPS = { ...treeSteps, ...gitSteps };
const FIRST_SEED = Number(process.env.FUZZ_SEED ?? 1);
const SEEDS = Array.from({ length: Number(process.env.FUZZ_RUNS ?? 3) }, (_, index) => FIRST_SEED + index);
const STORE_PER_FILE = 'sops://{file}.enc';
const STORE_PER_FOLDER = 'sops://{dir}/secrets.enc';

/** Each seed plays all of these, in an order of its own. */
const DECK = Object.entries({
  set: 7,
  rotate: 8,
  paste: 3,
  leak: 2,
  unset: 1,
  drop: 1,
  move: 5,
  prune: 4,
  addKey: 3,
  removeKey: 2,
  syncKeys: 1,
  copyFolder: 2,
  renameFolder: 1,
  renameFile: 1,
  renameAndReuse: 2,
  duplicate: 1,
  link: 1,
  nest: 1,
  switchBranch: 6,
  merge: 4,
  revert: 2,
  revertKeys: 1,
  checkOutOldStore: 2,
}).flatMap(([name, count]) => Array(count).fill(name));

const password = (path, name = 'a') => ({ path, file: path, name, key: 'password', person: 'alice' });
const [DEV, PROD, STAGING] = ['dev', 'prod', 'staging'].map((folder) => password(`${folder}/a.yaml`));

/**
 * What the dice may miss. Each story starts with a password in `dev/a.yaml`, and has the events that it must bring about,
 * and then its steps. It has to end with a `check` that passes.
 */
const STORIES = {
  'a value is typed into a copied folder': [
    ['advice --split'],
    ['copyFolder', { from: 'dev', to: 'prod' }],
    ['paste', { site: DEV, person: 'alice' }, true],
  ],
  'a renamed folder outlives a new one of its old name, and a prune': [
    ['advice --relink', 'advice keys sync'],
    ['renameFolder', { from: 'dev', to: 'staging' }],
    ['set', DEV],
    ['prune', { person: 'alice' }],
    ['move', { place: 'staging', to: '', person: 'alice' }, true],
  ],
  'one folder takes the name of another that was renamed': [
    ['advice move'],
    ['set', PROD],
    ['renameFolder', { from: 'prod', to: 'staging' }],
    ['renameFolder', { from: 'dev', to: 'prod' }, true],
  ],
  'a copied store gets a new value': [
    ['advice keys sync'],
    ['copyFolder', { from: 'dev', to: 'prod' }],
    ['set', { ...PROD, key: 'token' }],
    ['move', { place: 'prod', to: '', person: 'alice' }],
    ['set', PROD],
  ],
  'letting bob in is reverted': [
    ['bob refused'],
    ['set', PROD],
    ['addKey', { folder: 'prod' }],
    ['revertKeys', { commit: 'HEAD' }],
    ['set', PROD],
    ['set', { ...PROD, person: 'bob' }],
  ],
  'a store from before bob left comes back': [
    ['advice keys sync'],
    ['removeKey'],
    ['checkOutOldStore', { store: 'dev/a.enc', commit: 'HEAD~' }],
    ['set', DEV],
  ],
  'a manifest moves to where bob is named': [
    ['new reader refused', 'pruned'],
    ['set', STAGING],
    ['renameFile', { from: STAGING.path, to: 'dev/b.yaml' }],
    ['move', { place: 'dev', to: '', person: 'alice' }],
    ['addKey', { folder: 'staging' }],
    ['move', { place: 'dev', to: '', person: 'alice' }],
    ['prune', { person: 'alice' }],
  ],
  'a value that bob read moves away before he leaves, and another was committed in clear': [
    ['audit former-reader', 'audit once-plain', 'diff moved', 'diff reencrypted', 'diff changed'],
    ['set', STAGING],
    ['set', STAGING],
    ['leak', { site: STAGING }],
    ['renameFile', { from: DEV.path, to: 'prod/b.yaml' }],
    ['move', { place: 'prod', to: '', person: 'alice' }],
    ['prune', { person: 'alice' }],
    ['set', { ...DEV, name: 'other' }],
    ['removeKey'],
  ],
  'one Secret is there twice, and its file has a link': [
    ['advice --split', 'advice --shared', 'advice --create'],
    ['duplicate', { site: DEV }],
    ['set', password(DEV.path, 'twin')],
    ['link', { file: DEV.path, path: 'prod/link.yaml' }],
    ['set', { ...DEV, key: 'passwords' }],
  ],
  'both branches change one store, and one shuts bob out': [
    ['merged by key', 'advice --ours'],
    ['set', { ...DEV, key: 'token' }],
    ['switchBranch'],
    ['merge'],
    ['set', DEV],
    ['switchBranch'],
    ['removeKey'],
    ['set', { ...DEV, key: 'token' }],
    ['merge'],
    ['set', DEV],
    ['switchBranch'],
    ['set', DEV],
    ['merge'],
  ],
  'one branch sets a value that the other moves': [
    ['advice get', 'pruned'],
    ['switchBranch'],
    ['merge'],
    ['set', DEV],
    ['switchBranch'],
    ['move', { place: 'dev', to: 'sops://{dir}/other.enc', person: 'alice' }],
    ['merge'],
    ['prune', { person: 'alice' }, true],
    ['prune', { person: 'alice' }],
  ],
};

describe.skipIf(!SOPS)('a careless team', () => {
  test.each(Object.keys(STORIES))('comes to no harm when %s', async (title) => {
    const [events, ...steps] = STORIES[title];
    const team = await startTeam(STORE_PER_FILE);
    const dice = createDice(team, 1);
    for (const step of [['set', DEV], ...steps]) expect(await play(team, dice, ...step), step[0]).toBe(true);
    expect([...team.events], team.transcript.join('\n')).toEqual(expect.arrayContaining(events));
    expect(await team.check({ followsAdvice: false }), team.transcript.join('\n')).toBe(true);
  });

  test.each(SEEDS)('keeps its values right and its readers out, seed %i', async (seed) => {
    const team = await startTeam(seed % 2 === 1 ? STORE_PER_FILE : STORE_PER_FOLDER);
    const dice = createDice(team, seed);
    await play(team, dice, 'set', { path: 'dev/a.yaml', person: 'bob' });
    await play(team, dice, 'set', { path: 'prod/a.yaml', person: 'alice' });

    // A step that finds nothing to work on goes back into the deck.
    const deck = [...DECK];
    for (let draws = 0; deck.length > 0 && draws < 2 * DECK.length; draws++) {
      const name = dice.pick(deck);
      if (await play(team, dice, name, {}, dice.pick([true, false]))) deck.splice(deck.indexOf(name), 1);
    }
    expect(deck.length, `steps that found nothing to work on: ${deck}`).toBeLessThan(DECK.length / 10);
    expect([...team.events].filter((event) => event.startsWith('advice')).length).toBeGreaterThan(1);
  });
});

/**
 * Takes one step, runs `check` and commits. Only someone who `tidiesUp` heeds what `check` says. It gives false if the
 * step found nothing to work on.
 */
async function play(team, dice, name, choices = {}, tidiesUp = false) {
  try {
    team.transcript.push(`${name}:`);
    if ((await STEPS[name](team, dice, choices)) === false) {
      team.transcript.pop();
      return false;
    }
    const passes = await team.check({ followsAdvice: tidiesUp });
    if (tidiesUp && !passes) await giveUpBrokenFiles(team);
    await team.commit();
    await team.judgeViews(dice.person());
    await judgeReview(team);
    return true;
  } catch (error) {
    error.message += `\n\n${team.transcript.join('\n')}`;
    throw error;
  }
}

/** A value can be gone for good, as when its store was deleted. Without such files, the advice has to end in a pass. */
async function giveUpBrokenFiles(team) {
  for (const file of new Set(brokenSites(team.tree).map((site) => site.file))) {
    await team.follow(['move', file, '--in-place']);
    if (brokenSites(team.tree).some((site) => site.file === file)) await treeSteps.remove(team, file);
  }
  expect(await team.check({ followsAdvice: true }), "check's advice led nowhere").toBe(true);
}

/** Faults need several steps in one place, so the dice favour the `focus`, which is the path that was touched last. */
function createDice(team, seed) {
  const rolls = fc.sample(fc.nat(), { seed, numRuns: 5000, unbiased: true });
  const pick = (options) => options[rolls.pop() % options.length];
  const dice = {
    pick,
    focus: 'dev',
    person: () => pick(['alice', 'alice', 'alice', 'bob']),
    folder: () => pick([...treeSteps.FOLDERS, dirname(dice.site()?.path ?? 'dev/a.yaml')]),
    site() {
      const sites = Object.values(team.tree.sites);
      const near = sites.filter(({ path }) => isUnder(dice.focus, path));
      return pick(near.length > 0 ? pick([near, sites]) : sites);
    },
  };
  return dice;
}
