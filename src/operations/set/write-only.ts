import { basename, posix } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { containsSopsCiphertext } from '../../core/sops-ciphertext.js';
import { formatNames } from '../../core/util/format-names.js';
import type { ExactUse, ReferenceUse } from '../../functions/pipeline/project-view.js';
import { formatUse, usesInSiblingStores } from '../../functions/pipeline/project-view.js';
import type { StageContext } from '../../functions/pipeline/stage.js';
import type { Relink } from '../../functions/storing/followers.js';
import { canBeRelinked } from '../../functions/storing/followers.js';
import type { ValueSite } from '../../functions/storing/other-users.js';
import { findOtherUsers } from '../../functions/storing/other-users.js';
import type { Source } from '../../manifest/source.js';
import type { Reference } from '../../reference/reference.js';
import type { Destination } from '../../resolver/destination.js';
import { entryId } from '../../resolver/versions.js';
import type { ReferenceSlot } from './reference-slot.js';
import type { SetRequest } from './request.js';

/** The new store that takes a value in place of this one, which is not opened. One that does not exist yet takes it itself. */
export async function toWriteOnly(
  { resolver }: StageContext,
  destination: Destination,
  id: string,
): Promise<Destination> {
  const { stores } = resolver;
  const { target, reference } = destination;
  if (target.reach !== 'file') {
    throw new SecretRefError(
      'refused',
      `--write-only is for SOPS stores, since only ${reference.scheme} knows who could read a new entry; get access to this one there, and leave the flag out`,
    );
  }
  if (!stores.workspace.exists(target.entry.path)) return { ...destination, isWriteOnly: true };
  const path = (await import('../../sops/index.js')).chooseSideStore(target.entry.path, id, stores.context);
  const side = await stores.authorize({ ...target.reference, path }, { trusted: true });
  return {
    ...destination,
    id: entryId(side),
    target: side,
    reference: withFileName(reference, path),
    isWriteOnly: true,
  };
}

/**
 * Points all that read a stored key at the same key of its side store, so that they get what a plain `set` would give
 * them. It throws if one would keep the old value.
 */
export async function relinkReaders(
  context: StageContext,
  site: ValueSite,
  { destination: { target }, slot }: ReferenceSlot,
  side: Destination,
): Promise<Relink[]> {
  const uses = await context.model.usesAround(context.sources, context.resolver);
  const [unread] = uses.unread;
  if (unread)
    throw new SecretRefError(unread.code, `${unread.message}; it may use the value, so that was not replaced`);
  const isLive = ({ isIncidental }: ReferenceUse): boolean => !isIncidental;
  // A run that was killed between two files has left a URL and its key in different side stores.
  const strays = usesInSiblingStores(uses, target, slot).flatMap((own) => {
    const users = findOtherUsers(context, site, own);
    return users.every(({ follows }) => follows) ? users.map(({ use }) => use) : [];
  });
  const readers = [...uses.ofKey(target, slot).filter(isLive), ...strays];
  const canFollow = (use: ExactUse): boolean =>
    canBeRelinked(use) &&
    !use.reference.wildcard &&
    use.target.fragment?.length === slot.length &&
    basename(use.reference.path) === basename(use.target.entry.path);
  const stuck = [...readers.filter((use) => !canFollow(use)), ...uses.mightReach(target, slot).filter(isLive)];
  if (stuck.length === 0)
    return readers.map((use) => ({ use, reference: withFileName(use.reference, side.target.entry.path) }));
  throw new SecretRefError(
    'conflict',
    `${formatNames(stuck.map(formatUse))} would keep the old value; write a plain reference to this one key there, or have a reader of the store run set`,
  );
}

/**
 * Throws if a reference inside an encrypted file reads a key that its site is about to leave, or if nobody can tell.
 * Such a reference is not rewritten, so it would keep the old value.
 */
export async function requireNoEncryptedUse(
  request: SetRequest,
  { destination: { target }, slot }: ReferenceSlot,
): Promise<void> {
  const { uses, unopened } = await request.findEncryptedUses();
  const readers = [...uses.ofKey(target, slot), ...uses.mightReach(target, slot)].filter((use) => !use.isIncidental);
  const files = readers.length > 0 ? readers : unopened;
  if (files.length === 0) return;
  const names = formatNames([...new Set(files.map(({ source }) => source.name))]);
  const wayOn = request.writeOnly ? 'have a reader of the store run set' : 'give a value of the old type';
  const cause = readers.length > 0 ? 'refers to this key, and would' : 'does not open, so it may refer to this key and';
  throw new SecretRefError(
    'conflict',
    `the encrypted ${names} ${cause} keep the old value; ${wayOn}, or pass --split if it may keep that`,
  );
}

/** The folder keeps its spelling, which differs between projects and helmfiles. */
function withFileName(reference: Reference, file: string): Reference {
  return { ...reference, path: reference.path.slice(0, -posix.basename(reference.path).length) + basename(file) };
}

/** Changing a file that is encrypted in place takes its data key, and whoever deploys it may know no references. */
export function requireUnencrypted({ name, text }: Source, key: string): void {
  if (!containsSopsCiphertext(text)) return;
  throw new SecretRefError(
    'refused',
    `${name} is encrypted in place, so only a reader can change it; a new Secret can take the value: \`set -f NEW.yaml --name NAME ${key} --write-only\``,
  );
}
