import { inputFoldersOf } from '../../hosts/sources/read-paths.js';
import { listEntries } from '../../operations/ls/list-entries.js';
import { type ListedKey, listEncryptedKeys, listKeysOfEntry } from '../../operations/ls/listed-keys.js';
import { requireExistingPath, requireOneRoot } from '../../operations/require-root.js';
import { surveyTree } from '../../project/survey-tree.js';
import { formatReference } from '../../reference/format.js';
import { isWithin } from '../../system/paths.js';
import { Workspace } from '../../system/workspace.js';
import { printResult } from '../io/print.js';
import { formatTable } from '../io/table.js';
import { runAndReport } from '../run-and-report.js';
import type { LsOptions } from './options.js';

export async function listStoredKeys(options: LsOptions): Promise<number> {
  const { filename: paths = [], unused = false } = options;
  const folders = inputFoldersOf(paths);
  const workspace = new Workspace(process.cwd(), folders);
  const output = await runAndReport({ options, workspace }, async (services) => {
    const places = paths.map((path) => requireExistingPath(path, workspace));
    const root = requireOneRoot(folders, workspace);
    // A file beside the project may refer to its stores too.
    const searched = (unused ? workspace.workTreeOf(root) : undefined) ?? root;
    const survey = await surveyTree({ roots: [searched], isThorough: unused }, services);

    const entries = await listEntries(survey, root, unused, services);
    const all = [
      ...entries.flatMap((entry) => listKeysOfEntry(entry, survey.uses)),
      ...survey.encryptedSecrets.flatMap(listEncryptedKeys),
    ];
    const keys = all.filter((key) => (!unused || key.state === 'unused') && liesIn(places, key));
    if (options.output === 'json') return `${JSON.stringify({ keys: keys.map(toJsonRow) }, null, 2)}\n`;
    if (keys.length > 0) return formatTable([['STORE', 'KEY', 'PIN', 'USED IN'], ...keys.map(toTableRow)]);
    services.report.info(unused ? 'every stored key is in use' : 'nothing is stored');
    return '';
  });
  return printResult(output);
}

function liesIn(places: readonly string[], { storeFile, uses }: ListedKey): boolean {
  const files = [storeFile, ...uses.map(({ realPath }) => realPath)].filter((file) => file !== undefined);
  return places.length === 0 || places.some((place) => files.some((file) => isWithin(place, file)));
}

function storeOf({ reference }: ListedKey): string | undefined {
  return reference && formatReference({ ...reference, fragment: undefined });
}

function toJsonRow(listed: ListedKey): object {
  const { reference, key, pin, state, uses } = listed;
  return {
    reference: reference ? `ref+${formatReference(reference)}` : null,
    store: storeOf(listed) ?? null,
    key: key.join('/'),
    pin: pin ?? null,
    state,
    uses: uses.map(({ file, line }) => ({ file, line })),
  };
}

function toTableRow(listed: ListedKey): string[] {
  const { key, pin, state, uses } = listed;
  const places = uses.map(({ file, line }) => `${file}:${line}`).join(', ');
  const usedIn = {
    used: places,
    'maybe-used': `maybe ${places}`,
    unused: 'unused',
    missing: `${places} (not in the store)`,
  };
  return [storeOf(listed) ?? '(encrypted in place)', key.join('/') || '-', pin ?? '-', usedIn[state]];
}
