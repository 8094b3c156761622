import { SecretRefError, toSafeError } from '../../core/errors.js';
import { mapWithProgress } from '../../core/progress.js';
import { realPath, slashedRelative } from '../../system/paths.js';
import { readRegularFile } from '../../system/read-file.js';
import { decodeText, encodeText } from '../../yaml/encoding.js';
import { type FileReplacement, replaceUnchangedFiles } from '../files/replace-files.js';
import { fileRevision } from '../files/revision.js';
import { ownAgeRecipients } from '../key-services/age.js';
import { includesKey, isSameKeyGroups, keysMissingFrom, type MasterKey, spellRecipient } from '../keys/master-key.js';
import { withFileNameInErrors } from '../open.js';
import type { AccessPlan, FileAccessChange } from './plan-access.js';
import { openPartsToRekey, type PartToRekey, rekeyFile } from './rekey-file.js';

/** What a plan does to one file. Recipients are spelled as `--recipient` takes them. */
export interface FileAccessSummary {
  readonly path: string;
  readonly added: readonly string[];
  readonly removed: readonly string[];
  /** The recipients in `removed` that are the user's own. */
  readonly removedOwn: readonly string[];
  /** Whether the key groups change, which alters who can open the file even if no key comes or goes. */
  readonly regroups: boolean;
}

/** A plan whose files have all been opened. Nothing has been written, or sent to a new recipient. */
export interface PreparedAccessChange {
  readonly files: readonly FileAccessSummary[];
  readonly configPaths: readonly string[];
  /** Writes every file or none. It returns false if another run has changed one since it was read. */
  write(): Promise<boolean>;
}

interface OpenedFile extends FileAccessChange {
  readonly parts: readonly PartToRekey[];
}

export async function prepareAccessChange(plan: AccessPlan): Promise<PreparedAccessChange> {
  const { context } = plan.tree;
  const opened = await forEachFile('opening files', plan.files, async (planned) => {
    const { path, file, change, renewed } = planned;
    const parts = await openPartsToRekey(file, change, renewed, { context, file: path });
    return { ...planned, parts };
  });
  const mayRemoveOwn = opened.some(({ parts }) => parts.some((part) => removedFrom(part).length > 0));
  const ownAgeKeys = mayRemoveOwn ? await ownAgeRecipients(context) : [];
  return {
    files: opened.map((file) => summarizeFile(file, ownAgeKeys)),
    configPaths: plan.tree.changedConfigs().map(({ config }) => config.path),
    write: () => writeChange(plan, opened),
  };
}

async function writeChange({ tree }: AccessPlan, opened: readonly OpenedFile[]): Promise<boolean> {
  const files = await forEachFile('encrypting files', opened, async ({ path, revision, file, parts }) => {
    return { path, revision, content: await rekeyFile(path, file, parts, { context: tree.context, file: path }) };
  });
  const configs: FileReplacement[] = [];
  for (const { config, oldText } of tree.changedConfigs()) {
    const old = readRegularFile(config.path);
    const { text, encoding } = decodeText(old ?? Buffer.alloc(0));
    if (text !== (oldText ?? '')) return false;
    configs.push({
      path: realPath(config.path),
      revision: fileRevision(old),
      content: encodeText(config.text, encoding),
    });
  }
  // The configs go first, so that after a crash no new file is made for a key that was being removed.
  return replaceUnchangedFiles([...configs, ...files]);
}

/** Works on all the files, and throws one error that has a line for each that failed. */
async function forEachFile<File extends { readonly path: string }, Result>(
  activity: string,
  files: readonly File[],
  work: (file: File) => Promise<Result>,
): Promise<Result[]> {
  const outcomes = await mapWithProgress(activity, files, (file) =>
    withFileNameInErrors(slashedRelative(process.cwd(), file.path), () => work(file)).catch((error: unknown) =>
      toSafeError(error, `changing ${file.path}`),
    ),
  );
  const errors = outcomes.filter((outcome) => outcome instanceof SecretRefError);
  if (!errors[0]) return outcomes as Result[];
  // How to be let in is the wrong advice here: nobody should gain access in order to take another's away.
  const causes = errors.map(({ message }) => message.replace(/; [^;]*ask one of them .*/, ''));
  const ways = [
    ...(errors.some(({ code }) => code === 'denied') ? ['have someone who can open all files run this'] : []),
    ...(errors.length < files.length ? ['name only the other files with -f'] : []),
  ];
  const advice = ways.length > 0 ? [`nothing was changed; ${ways.join(', or ')}`] : [];
  throw new SecretRefError(errors[0].code, [...causes, ...advice].join('\n'));
}

function summarizeFile({ path, parts }: OpenedFile, ownAgeKeys: readonly string[]): FileAccessSummary {
  const addedTo = ({ current, wanted }: PartToRekey): MasterKey[] =>
    keysMissingFrom(current.groups.flat(), wanted.groups.flat());
  const removed = keysMissingFrom([], parts.flatMap(removedFrom));
  const openedBy = parts.flatMap((part) => part.openedBy);
  const isOwn = (key: MasterKey): boolean => includesKey(openedBy, key) || ownAgeKeys.includes(spellRecipient(key));
  const regroups = ({ current, wanted }: PartToRekey): boolean =>
    (current.groups.length > 1 || wanted.groups.length > 1) && !isSameKeyGroups(current, wanted);
  return {
    path,
    added: keysMissingFrom([], parts.flatMap(addedTo)).map(spellRecipient),
    removed: removed.map(spellRecipient),
    removedOwn: removed.filter(isOwn).map(spellRecipient),
    regroups: parts.some(regroups),
  };
}

function removedFrom({ current, wanted }: PartToRekey): MasterKey[] {
  return keysMissingFrom(wanted.groups.flat(), current.groups.flat());
}
