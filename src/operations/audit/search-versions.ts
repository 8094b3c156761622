import { basename } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { showProgress } from '../../core/progress.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { groupBy } from '../../core/util/group-by.js';
import { asBuffer } from '../../core/value.js';
import { isEnvFileName, parseEnvFile } from '../../manifest/embedded/env-file.js';
import { keyedScalarsOf } from '../../manifest/embedded/keyed-secrets.js';
import { mayDefineSecret } from '../../manifest/parse-filters.js';
import { readResources } from '../../manifest/read.js';
import type { FileChange } from '../../project/git/history.js';
import type { InputSource } from '../../project/input.js';
import { readSites } from '../../project/past/sites.js';
import { asFailure } from '../../project/past/snapshot.js';
import { decodeLeniently, isGzip, unpack } from '../../project/survey.js';
import type { SopsShape } from '../../sops/index.js';
import { SOPS_CONFIG_NAME } from '../../sops/index.js';
import type { LiveValue } from './live-values.js';
import type { Past, Place } from './past.js';
import type { Sightings } from './sightings.js';

const STORE_IN_REFERENCE = /ref\+sops:\/\/([^#?\s+"']+)/g;

export interface RulesVersion extends Required<Place> {
  readonly text: string;
}

/** Searches each blob for values in clear, notes the SOPS files and private keys in `past`, and gives each `.sops.yaml`. */
export async function searchVersions(
  changes: readonly FileChange[],
  past: Past,
  sightings: Sightings<LiveValue>,
): Promise<RulesVersion[]> {
  const { versions, history } = past;
  const firsts = new Map<string, FileChange>();
  for (const change of changes) if (change.after) getOrCreate(firsts, change.after + change.path, () => change);
  const rules: RulesVersion[] = [];
  const searchedShapes = new Set<SopsShape>();
  const byStore = groupBy(sightings.values, ({ held }) =>
    held.holder?.file === held.file ? undefined : held.holder?.file,
  );
  let done = 0;

  const search = async (blob: string, file: string, commit: FileChange['commit']): Promise<void> => {
    showProgress('reading versions', ++done, firsts.size);
    const content = await versions.read(blob);
    const see = (values: readonly LiveValue[]): void => {
      for (const value of values)
        if (commit.index < (value.inClear?.commit.index ?? history.now.index)) value.inClear = { commit, file };
    };
    const searchText = (text: string): void => {
      see(sightings.inText(text));
      past.notePrivateKeys(text, [{ commit, file }]);
    };
    if (isGzip(content)) {
      // A packaged chart holds its values file as it was.
      if (commit === history.now) return;
      see(sightings.equalTo(content));
      return searchText(decodeLeniently(await unpack(content)));
    }
    const text = decodeLeniently(content);
    const version = await versions.sopsVersionOf(file, blob, text).catch(asFailure);
    // Versions of one shape differ only in ciphertext.
    const shape = version instanceof SecretRefError ? undefined : version?.shape;
    if (!shape || !searchedShapes.has(shape)) {
      for (const [, store = ''] of text.includes('ref+') ? text.matchAll(STORE_IN_REFERENCE) : [])
        past.storeNames.add(basename(store));
      if (basename(file) === SOPS_CONFIG_NAME) rules.push({ commit, file, text });
      if (commit !== history.now) {
        see(sightings.equalTo(content).filter((value) => sightings.isDistinctive(value) || value.held.file === file));
        searchText(text);
        if (shape) searchedShapes.add(shape);
      }
    }
    if (version instanceof SecretRefError) throw version;
    if (version) {
      past.sopsFiles.push({ commit, file, version });
      past.sopsByBlob.set(blob, version);
    }
    if (version || commit === history.now) return;
    const stored = byStore.get(file);
    if (stored) see(valuesInDecryptedStore(await versions.sourceOf(file, blob), stored));
    if (isEnvFileName(file)) see(valuesInEnvFile(text, sightings));
    if (isEnvFileName(file) || mayDefineSecret(text)) see(await valuesAtSites({ commit, file }, past, sightings));
  };
  await versions.forEachInTurn([...firsts.values()], ({ after = '', path, commit }) =>
    search(after, path, commit).catch((error: unknown) => {
      const cause = asFailure(error);
      if (cause.code === 'failed') throw cause;
      if (commit !== history.now) past.noteDamage(path, commit, cause);
    }),
  );
  past.sopsFiles.sort((a, b) => a.commit.index - b.commit.index);
  return rules.sort((a, b) => a.commit.index - b.commit.index);
}

/** A store that was committed decrypted gives away even the values that could be chance in another file. */
function valuesInDecryptedStore(source: InputSource, values: readonly LiveValue[]): LiveValue[] {
  const scalars = readResources(source, () => true).resources.flatMap((resource) => keyedScalarsOf(resource));
  const texts = new Map(scalars.map(({ path, node }) => [path.join('\0'), node.text]));
  return values.filter(({ held, content }) => texts.get(held.holder?.field.path.join('\0') ?? '') === String(content));
}

function valuesInEnvFile(text: string, sightings: Sightings<LiveValue>): LiveValue[] {
  return parseEnvFile(text).flatMap(({ key, value }) => {
    const content = Buffer.from(value.trim().replace(/^(["'])(.*)\1$/, '$2'));
    return sightings.inValue(key.replace(/^export +/, '').trim(), content, () => false);
  });
}

/** Only a parser finds a value that is short, escaped, or folded over lines. It notes the private keys there too. */
async function valuesAtSites(
  place: Required<Place>,
  past: Past,
  sightings: Sightings<LiveValue>,
): Promise<LiveValue[]> {
  return (await readSites(past.at(place.commit), place.file)).flatMap(({ id, key, written }) => {
    if (written.form !== 'plain') return [];
    const content = asBuffer(written.content);
    past.notePrivateKeys(content.toString(), [place]);
    return sightings.inValue(key, content, ({ held }) => held.id === id && held.file === place.file);
  });
}
