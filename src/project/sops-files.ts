import { basename } from 'node:path';
import type { Project } from '../core/project.js';
import { pathBelow } from '../core/project.js';
import { getOrCreate } from '../core/util/get-or-create.js';
import { asBuffer, valueAt } from '../core/value.js';
import type { AuthorizedReference } from '../resolver/authorizer.js';
import type { Resolver } from '../resolver/resolver.js';
import type { EncryptedOutline, SopsOutline } from '../sops/index.js';
import { outlineSopsFile } from '../sops/index.js';
import type { ModelParts, Survey, SurveyedFile } from './survey.js';
import { UseIndex, usesIn } from './uses.js';

/** A file that SOPS has encrypted. */
export interface SopsFile {
  readonly file: SurveyedFile;
  readonly outline: EncryptedOutline;
}

/** A SOPS file that was written as a store, or that a reference reads. */
export interface SopsStore extends SopsFile {
  readonly target: AuthorizedReference;
  /** Another tool may deploy the file as it is, as helm-secrets does, and then reads every key of it. */
  readonly mayBeDeployed: boolean;
}

/** The SOPS files of one project. */
export interface SopsFiles {
  readonly stores: readonly SopsStore[];
  /** Manifests, values files and generators' files whose values are encrypted where they stand. */
  readonly inPlace: readonly SopsFile[];
  /** The stores whose keys cannot be seen. */
  readonly unreadable: readonly { readonly file: SurveyedFile; readonly problem: string }[];
}

const outlines = new WeakMap<SurveyedFile, SopsOutline>();

/** The files that belong to the project at `root`, and not to a project or repository inside it. It needs no key. */
export async function findSopsFiles(
  model: ModelParts,
  { files, uses }: Survey,
  root: string,
  resolver: Resolver,
): Promise<SopsFiles> {
  const stores: SopsStore[] = [];
  const inPlace: SopsFile[] = [];
  const unreadable: SopsFiles['unreadable'][number][] = [];
  for (const file of files) {
    const { encryptedContent, path, realPath, source } = file;
    if (!encryptedContent || path !== realPath || model.workspace.rootOf(source.folder) !== root) continue;
    const reference = { scheme: 'sops', path, params: new Map(), fragment: [] };
    const target = await resolver.authorize(reference, { trusted: true });
    const ownUses = uses.ofEntry(target);
    const isReferredTo = ownUses.some(({ isIncidental }) => !isIncidental);
    if (file.isIncidental && !isReferredTo) continue;

    const outline = outlineOf(file, encryptedContent);
    if (outline.state === 'conflict') {
      unreadable.push({ file, problem: 'it holds a merge conflict; run `kubectl secretref merge`' });
    } else if (outline.state === 'damaged' && isReferredTo) unreadable.push({ file, problem: outline.cause });
    if (outline.state !== 'encrypted') continue;

    const mayBeDeployed = !isOnlyStore({ file, outline }, isReferredTo, model.projectAt(root));
    if (outline.isManifest || (mayBeDeployed && !isReferredTo)) inPlace.push({ file, outline });
    else stores.push({ file, outline, target, mayBeDeployed });
    // After `git mv dev staging` and a new dev, staging's references find a store that lacks their keys.
    for (const use of ownUses) {
      if (valueAt(outline.document, use.target.fragment ?? []) === undefined) uses.markAsLost(use, use.reference);
    }
  }
  return { stores, inPlace, unreadable };
}

/**
 * helm-secrets and other tools are given their files on a command line, which no file of the tree need show. So a file
 * with a name that they take counts as a mere store only on good evidence. That we have written to it is not enough.
 */
function isOnlyStore({ file, outline }: SopsFile, isReferredTo: boolean, project: Project): boolean {
  const path = pathBelow(project.root, file.path) ?? '';
  if (project.valueKeysOf(path).length > 0 && !project.isDestination(path)) return false;
  if (!/\.(?:ya?ml|json|env|ini)(?:\.|$)/i.test(basename(path))) return outline.isWrittenAsStore || isReferredTo;
  // Our own keys are a namespace, a name and a key.
  const hasOwnLayout = outline.keyPaths.every(({ length }) => length === 3);
  return outline.isWrittenAsStore && (project.isDestination(path) || (isReferredTo && hasOwnLayout));
}

/** The references that ciphertext hides. */
export interface EncryptedUses {
  readonly uses: UseIndex;
  /** The files that this user cannot open. Each may refer to any key. */
  readonly unopened: readonly SurveyedFile[];
}

/** Searches those of the files that are encrypted, since the references in helm values are resolved after decrypting. */
export async function findEncryptedUses(files: readonly SurveyedFile[], resolver: Resolver): Promise<EncryptedUses> {
  const unopened = new Set<SurveyedFile>();
  const searches = files.map(async (file) => {
    const { path, source, encryptedContent, isIncidental } = file;
    if (!encryptedContent || isIncidental || outlineOf(file, encryptedContent).state !== 'encrypted') return [];
    const plain = await resolver.sops.decryptFile(path, encryptedContent).catch(() => void unopened.add(file));
    return plain ? usesIn({ ...source, text: asBuffer(plain).toString() }, false) : [];
  });
  const uses = await UseIndex.of((await Promise.all(searches)).flat(), resolver.stores);
  return { uses, unopened: files.filter((file) => unopened.has(file)) };
}

/** The encrypted files of a tree that may be given to helm, and so are neither stores nor manifests. */
export async function findEncryptedValuesFiles(
  model: ModelParts,
  survey: Survey,
  resolver: Resolver,
): Promise<SurveyedFile[]> {
  const encrypted = survey.files.filter(({ encryptedContent }) => encryptedContent);
  const found: SopsFile[] = [];
  for (const root of new Set(encrypted.map(({ source }) => model.workspace.rootOf(source.folder))))
    found.push(...(await findSopsFiles(model, survey, root, resolver)).inPlace);
  return found.filter(({ outline }) => !outline.isManifest).map(({ file }) => file);
}

function outlineOf(file: SurveyedFile, content: Buffer): SopsOutline {
  return getOrCreate(outlines, file, () => outlineSopsFile(file.path, content));
}
