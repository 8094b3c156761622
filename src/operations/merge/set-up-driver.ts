import { join } from 'node:path';
import { formatNames } from '../../core/util/format-names.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { gitOutput, listRecords, tryGit } from '../../project/git/run-git.js';
import { readRegularFile } from '../../system/read-file.js';
import { writeFilesAtomically } from '../../system/write-files.js';

const DRIVER_NAME = 'secretref';
const DRIVER_SETTING = `merge.${DRIVER_NAME}.driver`;
const HAS_MARKERS = "grep -q '^<<<<<<< ' %A";
/**
 * When a driver fails, git leaves %A in the work tree. Untouched, that is a valid "ours", and `git add` would drop
 * their values. So the shell sees to markers, which an empty base makes certain, and on a full disk empties the file.
 * git quotes %P itself, and `./` keeps it from looking like a flag.
 */
const DRIVER_COMMAND =
  'kubectl-secretref merge --path=./%P %O %A %B || ' +
  `{ ${HAS_MARKERS} || git merge-file -L ours -L base -L theirs %A /dev/null %B; ${HAS_MARKERS} || : > %A; exit 1; }`;
/** Clones that an earlier release set up have this line, which does not fail safe. */
const UNSAFE_COMMAND = 'kubectl-secretref merge --path=%P %O %A %B';

export interface MergeDriverSetup {
  /** Whether this clone's git config was given the driver. Git does not share that with other clones. */
  readonly addedDriver: boolean;
  /** The patterns that were added to `.gitattributes`. */
  readonly addedPatterns: readonly string[];
  /** Whole sentences for the user, about what the two fields above do not tell. */
  readonly notes: readonly string[];
}

/**
 * Makes git merge the project's stores by key. `patterns` match their names. A user's own driver line or attribute
 * stays. It returns undefined outside a git repository, and where git is not installed.
 */
export async function setUpMergeDriver(
  root: string,
  patterns: readonly string[],
  { dryRun = false } = {},
): Promise<MergeDriverSetup | undefined> {
  const setting = await tryGit(['config', '--get', DRIVER_SETTING], root);
  if (!setting) return undefined;
  // Reading a setting succeeds even in a repository that git refuses, so this comes before any conclusion.
  const { addedPatterns, notes } = await examineAttributes(root, [...new Set(patterns)]);

  const command = setting.stdout.toString().trim();
  const addedDriver = command === '';
  const isUpgraded = command === UNSAFE_COMMAND;
  if (isUpgraded) {
    const verb = dryRun ? 'Would update' : 'Updated';
    notes.unshift(`${verb} the merge driver in this clone's git config: a merge that cannot run now leaves markers.`);
  } else if (!addedDriver && command !== DRIVER_COMMAND) {
    notes.unshift(`Kept your own ${DRIVER_SETTING}. If it fails, it must leave conflict markers in %A.`);
  }
  if (!dryRun && (addedDriver || isUpgraded)) {
    await gitOutput(['config', '--local', '--replace-all', DRIVER_SETTING, DRIVER_COMMAND], root);
  }
  if (!dryRun && addedPatterns.length > 0) await appendAttributes(join(root, '.gitattributes'), addedPatterns);
  return { addedDriver, addedPatterns, notes };
}

/** Asks git about a made-up name for each pattern, and about the stores that exist, which other lines may match. */
async function examineAttributes(
  root: string,
  patterns: readonly string[],
): Promise<{ addedPatterns: string[]; notes: string[] }> {
  const patternsBySample = new Map(patterns.map((pattern) => [pattern.replaceAll('*', 'x'), pattern]));
  const listing = ['ls-files', '-z', '--cached', '--others', '--exclude-standard', '--', ...patterns];
  const names = [...new Set([...patternsBySample.keys(), ...(await listRecords(listing, root))])];
  const input = `${names.join('\0')}\0`;
  // Each answer has three fields: the path, the attribute and its value.
  const fields = (await gitOutput(['check-attr', '--stdin', '-z', 'merge'], root, { input })).toString().split('\0');

  const addedPatterns: string[] = [];
  const namesByValue = new Map<string, string[]>();
  for (const [index, name] of names.entries()) {
    const value = fields[index * 3 + 2] ?? '';
    const pattern = patternsBySample.get(name);
    if (value === 'unspecified' && pattern !== undefined) addedPatterns.push(pattern);
    if (value === 'unspecified' || value === DRIVER_NAME) continue;
    getOrCreate(namesByValue, value, () => []).push(pattern ?? name);
  }
  const notes = [...namesByValue].map(([value, matched]) => {
    const attribute = { unset: '`binary` or `-merge`', set: '`merge`' }[value] ?? `\`merge=${value}\``;
    const subjects = formatNames(patterns.includes(matched[0] ?? '') ? matched.slice(0, 1) : matched);
    return (
      `The git attribute ${attribute} turns merging by key off for ${subjects}. ` +
      `To turn it on, end that line of .gitattributes with \`merge=${DRIVER_NAME}\`.`
    );
  });
  return { addedPatterns, notes };
}

function appendAttributes(path: string, patterns: readonly string[]): Promise<void> {
  const old = readRegularFile(path) ?? Buffer.alloc(0);
  const lineBreak = old.includes('\r\n') ? '\r\n' : '\n';
  const endsInLine = old.length > 0 && old.at(-1) !== 0x0a;
  const lines = patterns.map((pattern) => `${pattern} merge=${DRIVER_NAME}${lineBreak}`);
  return writeFilesAtomically([
    { path, content: Buffer.concat([old, Buffer.from((endsInLine ? lineBreak : '') + lines.join(''))]) },
  ]);
}
