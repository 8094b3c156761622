import { SecretRefError } from '../../core/errors.js';
import { realPath } from '../../system/paths.js';
import { readRegularFile } from '../../system/read-file.js';
import { decodeText, encodeText } from '../../yaml/encoding.js';
import { unencryptedTextAt } from '../document/manifest.js';
import type { SopsMap } from '../document/types.js';
import { forEachLeaf } from '../document/values.js';
import { type FileReplacement, replaceUnchangedFiles } from '../files/replace-files.js';
import { fileRevision } from '../files/revision.js';
import { ownAgeRecipients } from '../key-services/age.js';
import { includesKey, keysMissingFrom, type MasterKey, spellRecipient } from '../keys/master-key.js';
import { withFileNameInErrors } from '../open.js';
import type { AccessPlan, FileAccessChange } from './plan-access.js';
import { needsNewDataKey, openPartsToRekey, type PartToRekey, rekeyFile } from './rekey-file.js';

/** What a plan does to one file. Recipients are spelled as `--recipient` takes them. */
export interface FileAccessSummary {
  readonly path: string;
  readonly added: readonly string[];
  readonly removed: readonly string[];
  /** The recipients in `removed` that are the user's own. */
  readonly removedOwn: readonly string[];
  readonly getsNewDataKey: boolean;
  /** Whether the key groups change, which alters who can open the file even if no key comes or goes. */
  readonly regroups: boolean;
  /** The keys of the values that a removed recipient could read. */
  readonly valuesToRotate: readonly string[];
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
  const opened = await forEachFile(plan.files, async (planned) => {
    const parts = await openPartsToRekey(planned.file, planned.change, { context, file: planned.path });
    return { ...planned, parts };
  });
  const mayRemoveOwn = opened.some(({ parts }) => parts.some(needsNewDataKey));
  const ownAgeKeys = mayRemoveOwn ? await ownAgeRecipients(context) : [];
  return {
    files: opened.map((file) => summarizeFile(file, ownAgeKeys)),
    configPaths: plan.tree.changedConfigs().map(({ config }) => config.path),
    write: () => writeChange(plan, opened),
  };
}

async function writeChange({ tree }: AccessPlan, opened: readonly OpenedFile[]): Promise<boolean> {
  const files = await forEachFile(opened, async ({ path, revision, file, parts }) => {
    return { path, revision, content: await rekeyFile(path, file, parts, { context: tree.context }) };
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
  files: readonly File[],
  work: (file: File) => Promise<Result>,
): Promise<Result[]> {
  const outcomes = await Promise.allSettled(files.map((file) => withFileNameInErrors(file.path, () => work(file))));
  const errors: SecretRefError[] = [];
  for (const outcome of outcomes) {
    if (outcome.status === 'fulfilled') continue;
    if (!(outcome.reason instanceof SecretRefError)) throw outcome.reason;
    errors.push(outcome.reason);
  }
  if (!errors[0]) return outcomes.flatMap((outcome) => (outcome.status === 'fulfilled' ? [outcome.value] : []));
  const advice =
    errors.length < files.length ? ['nothing was changed; to change only the other files, name them with -f'] : [];
  throw new SecretRefError(errors[0].code, [...errors.map(({ message }) => message), ...advice].join('\n'));
}

function summarizeFile({ path, parts }: OpenedFile, ownAgeKeys: readonly string[]): FileAccessSummary {
  const addedTo = ({ current, wanted }: PartToRekey): MasterKey[] =>
    keysMissingFrom(current.groups.flat(), wanted.groups.flat());
  const removedFrom = ({ current, wanted }: PartToRekey): MasterKey[] =>
    keysMissingFrom(wanted.groups.flat(), current.groups.flat());
  const removed = keysMissingFrom([], parts.flatMap(removedFrom));
  const openedBy = parts.flatMap((part) => part.openedBy);
  const isOwn = (key: MasterKey): boolean => includesKey(openedBy, key) || ownAgeKeys.includes(spellRecipient(key));
  const exposed = parts.filter((part) => removedFrom(part).length > 0);
  return {
    path,
    added: keysMissingFrom([], parts.flatMap(addedTo)).map(spellRecipient),
    removed: removed.map(spellRecipient),
    removedOwn: removed.filter(isOwn).map(spellRecipient),
    getsNewDataKey: parts.some(needsNewDataKey),
    regroups: parts.some(({ current, wanted }) => current.groups.length > 1 || wanted.groups.length > 1),
    valuesToRotate: exposed.flatMap(({ documents }) => documents.flatMap(encryptedKeysOf)),
  };
}

/** A resource's name comes first, since a file may hold several. */
function encryptedKeysOf(document: SopsMap): string[] {
  const name = unencryptedTextAt(document, 'metadata', 'name');
  const keys = new Set<string>();
  forEachLeaf(document, ({ ciphertext }, path) => {
    if (ciphertext !== undefined) keys.add((name === undefined ? path : [name, ...path]).join('/'));
  });
  return [...keys];
}
