import { existsSync, readdirSync, readFileSync, readlinkSync, realpathSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { load, secretBytes } from './manifests.js';
import { as, SOPS } from './sops.js';

/**
 * What a work tree holds, seen without the product: real sops opens the stores, and another parser reads the manifests.
 *
 * - `files` has each file's text by its path, and `links` each link's target.
 * - `fileOf` has the file that each manifest is, or is a link to.
 * - `stored` has each value by its slot, such as `dev/a.enc#/default/a/password`.
 * - `sites` has each key of each Secret by its id, such as `dev/a.yaml a password`. One that does not resolve has no `value`.
 */
export async function observe(box) {
  const { files, links } = readWorkTree(box.dir);
  const stores = Object.keys(files).filter((path) => path.endsWith('.enc'));
  const opened = await Promise.all(stores.map((store) => openWithSops(box, 'alice', store, files[store])));
  const stored = Object.assign({}, ...opened.map((document, index) => flatten(document ?? {}, `${stores[index]}#`)));
  const manifests = [...Object.keys(files), ...Object.keys(links)].filter(
    (path) => /\/\w+\.yaml$/.test(path) && existsSync(box.path(path)),
  );
  const fileOf = Object.fromEntries(
    manifests.sort().map((path) => [path, relative(box.dir, realpathSync(box.path(path)))]),
  );
  const sites = Object.entries(fileOf).flatMap(([path, file]) => sitesIn(files, stored, path, file));
  return { files, links, fileOf, stores, stored, sites: Object.fromEntries(sites.map((site) => [idOf(site), site])) };
}

export const idOf = ({ path, name, key }) => `${path} ${name} ${key}`;
export const storeOf = (slot) => slot.split('#')[0];
export const keyOf = (slot) => slot.split('#')[1];
/** Each value begins with a number, which grows with time. */
export const serialOf = (value) => Number.parseInt(value ?? '0', 10);
export const isUnder = (place, path) => place === '.' || path === place || path.startsWith(`${place}/`);
export const brokenSites = ({ sites }) => Object.values(sites).filter(({ value }) => value === undefined);

/** The folder of the nearest `.secretref`. */
export function projectOf(files, path) {
  const folder = dirname(path);
  return folder === '.' || `${folder}/.secretref` in files ? folder : projectOf(files, folder);
}

/** The age keys that the first matching rule of `.sops.yaml` names for a path. */
export function namedFor(files, path) {
  const rule = load(files['.sops.yaml'])[0].creation_rules.find((each) => new RegExp(each.path_regex ?? '').test(path));
  return JSON.stringify(rule ?? {}).match(/age1\w+/g) ?? [];
}

/** With `--shared`, a command is also asked to change the sites that are this one through a link, or read its slot. */
export function changing(tree, site, value) {
  const sites = Object.values(tree.sites);
  const file = tree.fileOf[site.path];
  const paths = [site.path, ...Object.keys(tree.fileOf).filter((path) => tree.fileOf[path] === file)];
  const readers = value === undefined ? [] : sites.filter(({ slot }) => slot === site.slot);
  return (args) => {
    const isShared = args.includes('--shared');
    const ids = (isShared ? paths : [site.path]).map((path) => idOf({ ...site, path }));
    const sharers = isShared && !args.includes('--split') ? readers.map(idOf) : [];
    return Object.fromEntries([...ids, ...sharers].map((id) => [id, value]));
  };
}

const documentsByText = new Map();

/** The store's document, or undefined if sops does not open it for this person. */
export function openWithSops(box, person, store, text) {
  const id = box[person].recipient + text;
  if (!documentsByText.has(id)) {
    // sops would stop at conflict markers in `.sops.yaml`, which it does not need here.
    const args = ['--config', '/dev/null', 'decrypt', '--input-type', 'yaml', '--output-type', 'json', store];
    const opening = box.exec(SOPS, args, as(box[person]));
    documentsByText.set(
      id,
      opening.then(({ status, stdout }) => (status === 0 ? JSON.parse(stdout) : undefined)),
    );
  }
  return documentsByText.get(id);
}

/** The leaves of a document by their paths. */
export function flatten(document, path) {
  if (typeof document !== 'object') return { [path]: document };
  return Object.assign({}, ...Object.entries(document ?? {}).map(([key, each]) => flatten(each, `${path}/${key}`)));
}

/** Merges two maps three ways. Our side wins the `clashes`, which are the keys that both sides changed. */
export function mergeMaps(base, ours, theirs) {
  const [merged, clashes] = [{}, []];
  for (const key of new Set([base, ours, theirs].flatMap(Object.keys))) {
    if (new Set([base[key], ours[key], theirs[key]]).size === 3) clashes.push(key);
    const value = ours[key] === base[key] ? theirs[key] : ours[key];
    if (value !== undefined) merged[key] = value;
  }
  return { merged, clashes };
}

function readWorkTree(root, folder = '.', tree = { files: {}, links: {} }) {
  for (const entry of readdirSync(join(root, folder), { withFileTypes: true })) {
    const path = join(folder, entry.name);
    if (entry.isSymbolicLink()) tree.links[path] = readlinkSync(join(root, path));
    else if (entry.isFile()) tree.files[path] = readFileSync(join(root, path), 'utf8');
    else if (path !== '.git') readWorkTree(root, path, tree);
  }
  return tree;
}

function sitesIn(files, stored, path, file) {
  return load(files[file]).flatMap((secret) =>
    Object.entries(secretBytes(secret)).map(([key, bytes]) => {
      const site = { path, file, name: secret.metadata.name, key };
      const [, store, fragment] = /^ref\+sops:\/\/(.+)#(.+)$/.exec(String(bytes)) ?? [];
      if (!store) return { ...site, value: String(bytes) };
      // A store is sought from the project's root, and beside the manifest.
      const places = [projectOf(files, path), dirname(path)].map((folder) => join(folder, store));
      const slot = `${places.find((place) => place in files) ?? places[0]}#${fragment}`;
      return { ...site, slot, value: stored[slot] };
    }),
  );
}
