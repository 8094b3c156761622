import { basename } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { showProgress } from '../../core/progress.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { asBuffer } from '../../core/value.js';
import { isEnvFileName, parseEnvFile } from '../../manifest/embedded/env-file.js';
import { mayDefineSecret } from '../../manifest/parse-filters.js';
import type { FileChange } from '../../project/git/history.js';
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

/** Searches each blob for values in clear, notes the SOPS files in `past`, and gives each `.sops.yaml`. */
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
    if (version || commit === history.now || !(mayDefineSecret(text) || isEnvFileName(file))) return;
    for (const { key, value } of isEnvFileName(file) ? parseEnvFile(text) : []) {
      const content = Buffer.from(value.trim().replace(/^(["'])(.*)\1$/, '$2'));
      see(sightings.inValue(key.replace(/^export +/, '').trim(), content, () => false));
    }
    // Only a parser finds a value that is short, escaped, or folded over lines.
    for (const { id, key, written } of await readSites(past.at(commit), file)) {
      const isOwn = ({ held }: LiveValue): boolean => held.id === id && held.file === file;
      if (written.form !== 'plain') continue;
      see(sightings.inValue(key, asBuffer(written.content), isOwn));
      past.notePrivateKeys(asBuffer(written.content).toString(), [{ commit, file }]);
    }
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
