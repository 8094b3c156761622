import type { KeyAccess, SopsFormat } from '../../sops/index.js';
import {
  type DecryptedFile,
  fileRevision,
  formatOfPath,
  openSopsFile,
  SOPS_FORMATS,
  shownPath,
  withFileNameInErrors,
} from '../../sops/index.js';
import type { EntryLocator, StoreContext } from '../store.js';

export interface FileSnapshot {
  /** It is absent if there is no file, or an empty one. */
  readonly file?: DecryptedFile;
  readonly revision?: string;
}

/** Reads SOPS files, and decrypts one again only if its bytes have changed. */
export class DecryptedFileCache {
  private readonly latest = new Map<string, { readonly revision: string; readonly file: Promise<DecryptedFile> }>();

  constructor(private readonly context: StoreContext) {}

  async read(entry: EntryLocator): Promise<FileSnapshot> {
    const content = await this.context.readFile(entry.path);
    const revision = fileRevision(content);
    if (!content || !revision) return {};
    const name = JSON.stringify([entry.path, [...entry.params]]);
    const known = this.latest.get(name);
    const file = known?.revision === revision ? known.file : this.decrypt(entry, content);
    this.latest.set(name, { revision, file });
    file.catch(() => this.latest.delete(name));
    return { file: await file, revision };
  }

  private decrypt(entry: EntryLocator, content: Buffer): Promise<DecryptedFile> {
    const access = { ...keyAccessFor(entry, this.context), file: entry.path };
    return withFileNameInErrors(shownPath(entry.path, this.context), () =>
      openSopsFile(content, formatOfEntry(entry), access),
    );
  }
}

export function formatOfEntry({ path, params }: EntryLocator): SopsFormat {
  const named = params.get('format');
  return SOPS_FORMATS.find((format) => format === named) ?? formatOfPath(path);
}

export function keyAccessFor({ params }: EntryLocator, context: StoreContext): KeyAccess {
  return { context, aws: { profile: params.get('profile'), roleArn: params.get('role_arn') } };
}
