import { existsSync, mkdirSync, rmSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import { expect } from 'vitest';
import { HARD_VALUES } from './hard-values.js';
import { load } from './manifests.js';
import { brokenSites, changing, idOf, isUnder, projectOf, storeOf } from './team-model.js';

/*
 * What people do in a work tree. Each step takes the team and the dice, and rolls for the choices that it is not given.
 * It returns false if there was nothing to do it with.
 */

export const FOLDERS = ['dev', 'prod', 'staging'];
const NAMES = ['a', 'b', 'c'];
/** The last is so near to another that it needs `--create`. */
const KEYS = ['password', 'password', 'token', 'tokens'];

/** Changes the value of a site that exists. */
export function rotate(team, dice, { site = dice.site() } = {}) {
  return site !== undefined && set(team, dice, site);
}

export async function set(team, dice, choices = {}) {
  const { path = `${dice.folder()}/${dice.pick(NAMES)}.yaml`, key = dice.pick(KEYS), person = dice.person() } = choices;
  const [secret] = load(team.tree.files[team.tree.fileOf[path]] ?? '');
  const { name = secret?.metadata.name ?? basename(path, '.yaml') } = choices;
  const [site, input] = [team.tree.sites[idOf({ path, name, key })] ?? { path, name, key }, newValue(team, dice)];
  const cwd = dice.pick(['.', projectOf(team.tree.files, path)]);
  const changes = changing(team.tree, site, input);
  const args = [
    'set',
    '-f',
    relative(cwd, path),
    '--name',
    name,
    key,
    ...(input.endsWith('\n') ? ['--from-file', '-'] : []),
  ];
  await requireSuccess(team, person, await team.follow(args, { person, cwd, input, changes }));
  dice.focus = path;
}

export async function unset(team, dice, { site = dice.site() } = {}) {
  if (!site) return false;
  const args = ['unset', '-f', site.path, '--name', site.name, site.key];
  await requireSuccess(team, 'alice', await team.follow(args, { changes: changing(team.tree, site, undefined) }));
}

/** Types a value over a reference, and runs sanitize. If that gets nowhere, the edit is undone. */
export async function paste(team, dice, { site = dice.site(), person = dice.person(), commits = false } = {}) {
  if (!site) return false;
  const value = newValue(team, dice);
  const [before, history] = [team.box.read(site.file), structuredClone(team.history)];
  const line = new RegExp(`(name: ${site.name}\n[^]*?  ${site.key}: ).*`);
  team.box.write(
    site.file,
    before.replace(line, (_, start) => start + JSON.stringify(value).replace('\u2028', '\\L')),
  );
  team.note(`type ${JSON.stringify(value)} over ${idOf(site)}`);
  const changes = changing(team.tree, site, value);
  await team.look();
  team.remember(Object.keys(changes(['--shared', '--split'])));
  if (commits) await team.commit();
  const result = await team.follow(['sanitize', '--in-place', '-f', site.path], { person, changes });
  await requireSuccess(team, person, result);
  if (result.status === 0) return;
  team.box.write(site.file, before);
  team.note('undo the typing');
  team.history = history;
  await team.look();
}

/** The same, with a commit in between that has the value in clear. */
export const leak = (team, dice, choices = {}) => paste(team, dice, { person: 'alice', ...choices, commits: true });

export async function move(team, dice, choices = {}) {
  const { place = dice.pick(['.', dice.site()?.path, dice.folder()]), person = dice.person() } = choices;
  const { to = dice.pick(['', '', 'sops://{dir}/other.enc']) } = choices;
  if (!place || sitesAt(team, place).length === 0) return false;
  const result = await team.follow(['move', place, '--in-place', ...(to ? ['--to', to] : [])], { person });
  if (brokenSites(team.tree).length === 0) await requireSuccess(team, person, result);
}

export async function prune(team, dice, { person = dice.person() } = {}) {
  const cwd = dice.pick(['.', projectOf(team.tree.files, dice.focus)]);
  const { files } = team.tree;
  const result = await team.follow(['prune', '--yes'], { person, cwd });
  await requireSuccess(team, person, result);
  // A store that was encrypted anew on the way is not committed yet, so its keys stay.
  const left = team.unusedSlots(cwd).filter((slot) => files[storeOf(slot)] === team.tree.files[storeOf(slot)]);
  const isInDoubt = !team.passedCheck || result.stderr.includes('merge --drop');
  if (result.status === 0 && !isInDoubt) expect(left, 'prune left unused keys').toEqual([]);
}

export async function addKey(team, dice, { folder = dice.folder() } = {}) {
  if (!existsSync(team.box.path(folder))) return false;
  const others = FOLDERS.filter((each) => !isUnder(each, folder)).map((each) => `${each}/new.enc`);
  const namedBefore = others.map((path) => team.isNamed('bob', path));
  await requireSuccess(team, 'alice', await team.follow(['keys', 'add', team.box.bob.recipient, folder]));
  expect(
    others.map((path) => team.isNamed('bob', path)),
    'the rules for other folders',
  ).toEqual(namedBefore);
  for (const store of team.tree.stores.filter((each) => isUnder(folder, each))) {
    expect([team.isNamed('bob', store), await team.opens('bob', store)], `bob in ${store}`).toEqual([true, true]);
  }
}

export async function removeKey(team) {
  const { recipient } = team.box.bob;
  if (!team.tree.files['.sops.yaml'].includes(recipient)) return false;
  await requireSuccess(team, 'alice', await team.follow(['keys', 'remove', recipient]));
  expect(Object.values(team.tree.files).join()).not.toContain(recipient);
}

export async function syncKeys(team) {
  await requireSuccess(team, 'alice', await team.follow(['keys', 'sync', '--yes']));
  for (const store of team.tree.stores) {
    expect(await team.opens('bob', store), `bob opens ${store}`).toBe(team.isNamed('bob', store));
  }
}

export async function drop(team, dice, { path = dice.site()?.path } = {}) {
  if (!path) return false;
  await remove(team, path);
}

export const copyFolder = (team, dice, choices = {}) => transferFolder(team, dice, ['cp', '-RP'], choices);
export const renameFolder = (team, dice, choices = {}) => transferFolder(team, dice, ['git', 'mv'], choices);

/**
 * What stands at the new name is deleted first, in a commit of its own. So is each manifest that reads a store there,
 * since no program could tell that the store which takes its place is not meant.
 */
async function transferFolder(team, dice, command, { from = dice.site()?.path.split('/')[0], ...choices }) {
  if (!from) return false;
  const free = FOLDERS.filter((folder) => !existsSync(team.box.path(folder)));
  const { to = dice.pick(free.length > 0 ? free : FOLDERS.filter((folder) => folder !== from)) } = choices;
  if (!free.includes(to)) {
    await remove(team, to);
    const readers = brokenSites(team.tree).filter(({ slot }) => isUnder(to, slot));
    for (const file of new Set(readers.map((site) => site.file))) await remove(team, file);
    await team.commit();
  }
  if (sitesAt(team, from).length === 0) return false;
  await transfer(team, dice, command, from, to);
}

/** The store stays behind. The file stays in its project, outside which its references would mean other stores. */
export async function renameFile(team, dice, choices = {}) {
  const { from = dice.site()?.file, to = `${dice.pick(FOLDERS)}/${dice.pick(NAMES)}.yaml` } = choices;
  if (!from || to in team.tree.files || projectOf(team.tree.files, from) !== '.') return false;
  mkdirSync(team.box.path(dirname(to)), { recursive: true });
  await transfer(team, dice, ['git', 'mv'], from, to);
}

/** Renames a folder or a file, and writes a new Secret under the old name. */
export async function renameAndReuse(team, dice, { site = dice.site(), whole = dice.pick([true, false]) } = {}) {
  if (!site) return false;
  const renaming = whole
    ? renameFolder(team, dice, { from: site.file.split('/')[0] })
    : renameFile(team, dice, { from: site.file });
  if ((await renaming) === false) return false;
  await team.commit();
  await set(team, dice, { ...site, path: site.file, person: 'alice' });
}

async function transfer(team, dice, command, from, to) {
  const origins = sitesAt(team, from).map((site) => [
    idOf({ ...site, path: to + site.path.slice(from.length) }),
    idOf(site),
  ]);
  expect((await team.shell(...command, from, to)).status).toBe(0);
  await team.look(Object.fromEntries(origins));
  if (command[0] === 'git') team.renames.push(...origins);
  await removeDanglingLinks(team);
  dice.focus = to;
}

/** Repeats a Secret in its file under another name, references and all. */
export async function duplicate(team, dice, { site = dice.site() } = {}) {
  if (!site) return false;
  const text = team.box.read(site.file);
  const original = text.split('---\n').find((document) => document.includes(`name: ${site.name}\n`));
  if (text.includes('name: twin')) return false;
  team.box.write(site.file, `${text}---\n${original.replace(`name: ${site.name}\n`, 'name: twin\n')}`);
  team.note(`repeat the Secret ${site.name} in ${site.file} as twin`);
  const originals = Object.values(team.tree.sites).filter(({ file, name }) => file === site.file && name === site.name);
  await team.look(Object.fromEntries(originals.map((each) => [idOf({ ...each, name: 'twin' }), idOf(each)])));
  dice.focus = site.path;
}

export async function link(team, dice, { file = dice.site()?.file, path = `${dice.pick(FOLDERS)}/link.yaml` } = {}) {
  // Through a link into another project, a reference has two meanings.
  if (!file || path in team.tree.links || projectOf(team.tree.files, file) !== '.') return false;
  mkdirSync(team.box.path(dirname(path)), { recursive: true });
  await team.shell('ln', '-s', relative(dirname(path), file), path);
  await team.look(Object.fromEntries(sitesAt(team, file).map((site) => [idOf({ ...site, path }), idOf(site)])));
  dice.focus = path;
}

/** Starts a project inside the project. Its `dev/a.yaml` and the outer one have references that are spelled alike. */
export async function nest(team, dice, { folder = `${dice.pick(FOLDERS)}/inner` } = {}) {
  team.box.write(join(folder, '.secretref'), team.tree.files['.secretref']);
  team.note(`cp .secretref ${folder}/`);
  await team.look();
  await set(team, dice, { path: `${folder}/${dice.pick(['a', 'dev/a'])}.yaml`, person: 'alice' });
}

export async function remove(team, path) {
  rmSync(team.box.path(path), { recursive: true });
  team.note(`rm -r ${path}`);
  await team.look();
  await removeDanglingLinks(team);
}

export async function removeDanglingLinks(team) {
  const dangling = Object.keys(team.tree.links).find((path) => !existsSync(team.box.path(path)));
  if (dangling) await remove(team, dangling);
}

const sitesAt = (team, place) => Object.values(team.tree.sites).filter(({ path }) => isUnder(place, path));

/** No two values are equal, so each tells where it was first written. */
function newValue(team, dice) {
  return `${team.transcript.length}:${dice.pick(HARD_VALUES.filter((text) => !text.includes('ref+')))}`;
}

/** The advice has to get alice through, unless it asks whom to trust. bob may also be stopped by a store that is not his. */
async function requireSuccess(team, person, { status, stderr }) {
  if (person === 'bob' && /no key opens it|could not read it back/.test(stderr)) team.events.add('bob refused');
  else if (stderr.includes('give those keys new values with')) team.events.add('new reader refused');
  else expect(status, `the advice led nowhere: ${stderr}`).toBe(0);
}
