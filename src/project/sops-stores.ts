import type { AuthorizedReference } from '../resolver/authorizer.js';
import type { Resolver } from '../resolver/resolver.js';
import { type EncryptedOutline, outlineSopsFile } from '../sops/index.js';
import type { SurveyedFile, TreeSurvey } from './survey-tree.js';
import type { UseIndex } from './use-index.js';

/** A SOPS file that was written as a store, or that a reference reads. */
export interface SopsStore {
  readonly file: SurveyedFile;
  readonly target: AuthorizedReference;
  readonly outline: EncryptedOutline;
}

/** A store whose keys cannot be seen. */
export interface UnreadableStore {
  readonly file: SurveyedFile;
  readonly problem: string;
}

/** The stores that belong to the tree at `root`, and not to a project or repository inside it. It needs no key. */
export async function findSopsStores(
  { files, uses }: TreeSurvey,
  root: string,
  resolver: Resolver,
): Promise<{ readonly stores: SopsStore[]; readonly unreadable: UnreadableStore[] }> {
  const { workspace } = resolver.stores;
  const stores: SopsStore[] = [];
  const unreadable: UnreadableStore[] = [];
  for (const file of files) {
    const { encryptedContent, path, realPath, source } = file;
    if (!encryptedContent || path !== realPath || workspace.rootOf(source.folder) !== root) continue;
    const reference = { scheme: 'sops', path, params: new Map(), fragment: [] };
    const target = await resolver.authorize(reference, { trusted: true });
    const isReferredTo = isReadByReference(uses, target);
    if (file.isIncidental && !isReferredTo) continue;
    const outline = outlineSopsFile(path, encryptedContent);
    if (outline.state === 'encrypted') {
      if (!outline.isManifest && (outline.isWrittenAsStore || isReferredTo)) stores.push({ file, target, outline });
    } else if (outline.state === 'conflict') {
      unreadable.push({ file, problem: 'it holds a merge conflict; run `kubectl secretref merge`' });
    } else if (outline.state === 'damaged' && isReferredTo) unreadable.push({ file, problem: outline.cause });
  }
  return { stores, unreadable };
}

function isReadByReference(uses: UseIndex, target: AuthorizedReference): boolean {
  return uses.ofEntry(target).some(({ isIncidental }) => !isIncidental);
}
