import { dirname } from 'node:path';
import { expect } from 'vitest';
import { secretsIn } from './manifests.js';
import { as } from './sops.js';
import { teamSandbox } from './sops-team.js';
import { findAdvice } from './team-advice.js';
import { Keyring } from './team-keyring.js';
import {
  brokenSites,
  changing,
  keyOf,
  namedFor,
  observe,
  openWithSops,
  projectOf,
  serialOf,
  storeOf,
} from './team-model.js';

const MAX_ADVICE = 16;

/** A repository with the branches main and topic. alice may open everything, and bob at first only `dev`. */
export async function startTeam(destination) {
  const box = await teamSandbox({ '.secretref': `version: 1\ndestinations:\n  - to: "${destination}"\n` });
  box.write('dev/.keep', '');
  await box.ok(['init']);
  await box.ok(['keys', 'add', box.bob.recipient, 'dev']);
  const team = new Team(box, await observe(box));
  await team.commit();
  await box.git('branch', 'topic');
  return team;
}

/** Runs the team's commands, and judges each by what the work tree holds before and after it. */
class Team {
  /** Each value that a site has had, by the site's id. A copy starts with those of its original. */
  history = {};
  /** Each rename of a site, as its new id and its old one. */
  renames = [];
  /** The `tree` and `history` of each commit. */
  commits = new Map();
  /** The rows that `audit` gave at each commit. */
  audits = new Map();
  /** All that was done, as a failure shows it. */
  transcript = [];
  /** The kinds of things that have really happened, such as `advice --split`. */
  events = new Set();
  hydrated = new Set();
  passedCheck = true;

  constructor(box, tree) {
    this.box = box;
    this.tree = tree;
    this.keyring = new Keyring(box.bob);
  }

  /**
   * Runs a command. While it is refused, this does the first thing that the error offers, and tries again.
   * `changes(args)` gives the sites that it is asked to change, as id to new value, with undefined for a removal.
   */
  async follow(args, options = {}, tried = new Set()) {
    for (;;) {
      const result = await this.run(args, options);
      const advice = result.status === 0 ? undefined : findAdvice(result.stderr, tried);
      if (!advice || tried.has(advice.text) || tried.size === MAX_ADVICE) return result;
      tried.add(advice.text);
      this.events.add(`advice ${advice.kind}`);
      args = [...args, ...advice.flags];
      if (advice.rule) await this.addRule(advice.rule);
      if (advice.takeOurs) {
        await this.shell('git', 'checkout', '--ours', advice.takeOurs);
        await this.lookAtConflicts();
      }
      const { person, cwd } = options;
      const [command, receiver] = advice.commands;
      if (receiver) await this.pipe(command, receiver, advice.file);
      else if (command) await this.follow(command, { person, cwd }, tried);
    }
  }

  /** `get … | set …` hands a stored value to one site of the file, and it has to be a later one of that site's own. */
  async pipe(get, set, file) {
    const { stdout: input } = await this.run(get);
    const { sites } = this.tree;
    const ids = Object.keys(sites).filter((id) => sites[id].file === file && this.isOwnValue(id, input));
    const target = ids.find(
      (id) => set.includes(sites[id].key) && (!set.includes('--name') || set.includes(sites[id].name)),
    );
    expect(target, `the advice gives ${file} another site's value`).toBeDefined();
    expect(serialOf(input), `the advice gives ${target} an older value`).toBeGreaterThanOrEqual(
      serialOf(sites[target].value),
    );
    await this.follow(set, { input, changes: changing(this.tree, sites[target], input) });
  }

  /** On the other branch, a renamed site goes on under its old name. */
  isOwnValue(id, value) {
    const oldIds = this.renames.filter(([newId]) => newId === id).map(([, oldId]) => oldId);
    const pasts = [...this.commits.values()].flatMap(({ history }) => oldIds.map((oldId) => history[oldId] ?? []));
    const own = this.history[id];
    return own.includes(value) || pasts.some((past) => past.includes(value) && own.includes(past[0]));
  }

  async run(args, { person = 'alice', cwd = '.', input = '', changes = () => ({}) } = {}) {
    const before = this.tree;
    const result = await this.box.run(args, { cwd, input, ...as(this.box[person]) });
    const where = cwd === '.' ? '' : ` in ${cwd}`;
    this.note(`${person}${where}: ${args.join(' ')}${input && ` <<< ${JSON.stringify(input)}`}`, result);
    const after = await observe(this.box);
    this.tree = after;
    expect(result.stderr).not.toMatch(/internal error|unexpected/i);
    // Like git, `merge` settles the files that it can. Its result is judged as a whole.
    if (args[0] === 'merge') return result;
    if (result.status !== 0) {
      expect([after.files, after.links], 'a failed command changed a file').toEqual([before.files, before.links]);
      return result;
    }
    const asked = changes(args);
    this.judgeSites(before, after, asked);
    if (args[0] === 'prune') this.judgePruning(before, after);

    // Changing the readers is how a value is shared on purpose. Any other command may give away only a new value.
    const isNew = (slot) =>
      Object.values(asked).includes(after.stored[slot]) || this.isPlainIn(before, after.stored[slot]);
    const mayShare = args[0] === 'keys';
    await this.judgeReaders(Object.keys(after.stored).filter((slot) => mayShare || isNew(slot)));
    return result;
  }

  isPlainIn = ({ sites }, value) => Object.values(sites).some((site) => !site.slot && site.value === value);

  judgeSites(before, after, asked) {
    for (const id of new Set([before.sites, after.sites, asked].flatMap(Object.keys))) {
      const [was, is] = [before.sites[id]?.value, after.sites[id]?.value];
      if (id in asked) expect(is, `${id} did not get what was asked for`).toBe(asked[id]);
      // A rename may have left a site with no value, or with another's. All that it may get is its own.
      else if (!(id in before.sites) || (this.history[id]?.includes(was) ?? true))
        expect(is, `${id} changed unasked`).toBe(was);
      else if (is !== was) expect(this.history[id], `${id} got another site's value`).toContain(is);
    }
    this.remember(Object.keys(asked));
  }

  /** `move --relink` looks for a lost key in the store that lies with the manifest. */
  judgePruning(before, after) {
    const removed = Object.keys(before.stored).filter((slot) => !(slot in after.stored));
    if (removed.length > 0) this.events.add('pruned');
    for (const site of brokenSites(before)) {
      const isItsOwn = (slot) => keyOf(slot) === keyOf(site.slot) && dirname(storeOf(slot)) === dirname(site.path);
      expect(removed.filter(isItsOwn), `prune removed what ${site.path} could get back`).toEqual([]);
    }
  }

  /** bob may come to know the values of these slots, if the rules name him there. */
  async judgeReaders(slots = undefined) {
    this.keyring.allow(this.tree, slots);
    expect(await this.keyring.findLeaks(this.tree), 'bob opens a value that was never meant for him').toEqual([]);
  }

  /** Looks at the tree after a change that the product did not make. `origins` has the ids that new sites came from. */
  async look(origins = {}) {
    this.tree = await observe(this.box);
    const inherited = Object.entries(origins).map(([id, origin]) => [id, this.history[origin] ?? []]);
    const history = { ...this.history, ...Object.fromEntries(inherited) };
    this.history = Object.fromEntries(Object.keys(this.tree.sites).map((id) => [id, history[id] ?? []]));
    await this.judgeReaders();
  }

  /** Nothing is judged while git has stopped, since the rules may hold conflict markers. */
  async lookAtConflicts() {
    this.tree = await observe(this.box);
  }

  /** Takes the present values for the sites' own. */
  remember(ids = Object.keys(this.tree.sites)) {
    for (const id of ids) {
      const value = this.tree.sites[id]?.value;
      this.history[id] = [...new Set([...(this.history[id] ?? []), ...(value === undefined ? [] : [value])])];
    }
  }

  /** Runs `check` without a key, and holds a pass against all that it promises. */
  async check({ followsAdvice }) {
    let result = await this.run(['check'], { person: 'nobody' });
    if (result.status !== 0 && followsAdvice) result = await this.follow(['check']);
    this.passedCheck = result.status === 0;
    if (!this.passedCheck) return false;
    for (const [id, { slot, value }] of Object.entries(this.tree.sites)) {
      expect(slot, `check passes, and ${id} is plain`).toBeDefined();
      expect(this.history[id], `check passes, and ${id} lacks its value`).toContain(value);
    }
    for (const store of this.tree.stores) {
      if (await this.opens('bob', store))
        expect(this.isNamed('bob', store), `check passes, and bob opens ${store}`).toBe(true);
    }
    return true;
  }

  isNamed = (person, path) => namedFor(this.tree.files, path).includes(this.box[person].recipient);
  opens = async (person, store) => (await openWithSops(this.box, person, store, this.tree.files[store])) !== undefined;

  /** sops, `hydrate` and `ls` have to agree with what was observed. */
  async judgeViews(person) {
    const { stores, stored, sites } = this.tree;
    for (const store of stores) {
      expect(await this.opens('alice', store), `sops opens ${store} for alice`).toBe(true);
      if (!(await this.opens('bob', store))) continue;
      const values = Object.keys(stored).filter((slot) => storeOf(slot) === store);
      for (const slot of values)
        expect(this.keyring.opened.has(stored[slot]), `bob's keyring opens ${slot}`).toBe(true);
    }
    for (const path of new Set(Object.values(sites).map((site) => site.path))) {
      const own = Object.values(sites).filter((site) => site.path === path);
      await this.judgeHydration(person, path, own);
    }

    const { stdout } = await this.box.ok(['ls', '--unused', '-o', 'json'], as(undefined));
    const listed = JSON.parse(stdout).keys.map(({ reference }) => reference.replace('ref+sops://', ''));
    expect(this.unusedSlots(), 'ls --unused lists a key that is in use').toEqual(expect.arrayContaining(listed));
    // A key that a broken reference might mean does not count as unused.
    if (brokenSites(this.tree).length > 0) return;
    expect(listed, 'ls --unused leaves a key out').toEqual(expect.arrayContaining(this.unusedSlots('.')));
  }

  /** A file is hydrated only when it has something new to show. */
  async judgeHydration(person, path, sites) {
    if (this.hydrated.has(JSON.stringify(sites))) return;
    this.hydrated.add(JSON.stringify(sites));
    const isWhole = sites.every(({ value }) => value !== undefined);
    const opening = isWhole ? await Promise.all(sites.map(({ slot }) => this.opens(person, storeOf(slot)))) : [false];
    const { status, stdout, stderr } = await this.box.run(['hydrate', '-f', path], as(this.box[person]));
    expect(status, `${person}: hydrate -f ${path}\n${stderr}`).toBe(opening.every(Boolean) ? 0 : 1);
    if (status !== 0) return;
    for (const { name, key, value } of sites)
      expect(String(secretsIn(stdout)[name][key]), `hydrate -f ${path}`).toBe(value);
  }

  /** The slots that no site reads, in one project or in all. */
  unusedSlots(project = undefined) {
    const used = Object.values(this.tree.sites).map(({ slot }) => slot);
    const unused = Object.keys(this.tree.stored).filter((slot) => !used.includes(slot));
    return unused.filter((slot) => !project || projectOf(this.tree.files, storeOf(slot)) === project);
  }

  async addRule(rule) {
    this.note(`put first in .sops.yaml: ${rule}`);
    const text = this.box.read('.sops.yaml');
    this.box.write(
      '.sops.yaml',
      text.replace(/^creation_rules:\n( *)/m, (start, indent) => `${start}${rule}\n${indent}`),
    );
    await this.look();
  }

  /** Runs git, cp or the like, and notes it. */
  async shell(program, ...args) {
    const result = await this.box.exec(program, args);
    this.note(`${program} ${args.join(' ')}`, result);
    return result;
  }

  note(line, { status = 0, stderr = '' } = {}) {
    const output = stderr
      .split('\n')
      .filter(Boolean)
      .map((each) => `\n      ${each}`);
    const text = `  ${line}${status === 0 ? '' : ` (exit ${status})`}${output.join('')}`;
    this.transcript.push(text.replaceAll(this.box.bob.recipient, 'BOB').replaceAll(this.box.alice.recipient, 'ALICE'));
  }

  async commit() {
    await this.box.commit();
    this.commits.set(await this.revision('HEAD'), structuredClone({ tree: this.tree, history: this.history }));
  }

  revision = async (name) => (await this.box.git('rev-parse', name)).trim();
  at = async (name) => structuredClone(this.commits.get(await this.revision(name)));
}
