import { SecretRefError, StoreWideError } from '../../core/errors.js';
import { enclosingFolders, formatVaultPath } from './paths.js';
import type { VaultResponse } from './response.js';
import type { VaultSession } from './session.js';

/** The most segments that a guessed mount may have. It bounds the requests for one guess. */
const DEEPEST_MOUNT = 4;
const NO_MOUNT_MESSAGE = /no handler for route/;
const WRONG_API_MESSAGE = /versioned K\/V|K\/V v2/i;
/** Right after a kv v2 mount these are parts of its API, so the path as typed does not get the telling answer. */
const API_WORD = /^(?:data|metadata|detailed-metadata|subkeys|config|delete|undelete|destroy)(?:\/|$)/;

export interface VaultMount {
  /** It ends in a slash. If the mount had to be guessed and is not kv v2, this may be a folder inside it. */
  readonly path: string;
  /** `other` is any engine that does not keep what is written; it is read like kv v1. */
  readonly engine: 'kv1' | 'kv2' | 'other';
}

/** Finds the mount of a path, with one look-up for each mount however many paths are asked for at once. */
export class MountFinder {
  private readonly known = new Map<string, VaultMount>();
  /** The folders under which the server has refused a look-up. */
  private readonly refusedFolders = new Set<string>();
  /** Paths with the same first segment may share a mount, so they take turns. */
  private readonly turns = new Map<string, Promise<VaultMount | undefined>>();

  constructor(private readonly session: VaultSession) {}

  /** `path` is a secret, or a folder with a closing slash. */
  async find(path: string): Promise<VaultMount> {
    return this.findKnown(path) ?? (await this.lookUpInTurn(path)) ?? this.guess(path);
  }

  private findKnown(path: string): VaultMount | undefined {
    return enclosingFolders(path)
      .map((folder) => this.known.get(folder))
      .find(Boolean);
  }

  private cacheMount(mount: VaultMount): VaultMount {
    this.known.set(mount.path, mount);
    return mount;
  }

  private async lookUpInTurn(path: string): Promise<VaultMount | undefined> {
    const [top = ''] = enclosingFolders(path);
    const turn = Promise.resolve(this.turns.get(top))
      .catch((error: unknown) => {
        // The failure of the turn before counts for this one only if it hits every path.
        if (error instanceof StoreWideError) throw error;
      })
      .then(() => this.findKnown(path) ?? this.lookUp(path));
    this.turns.set(top, turn);
    try {
      return await turn;
    } finally {
      if (this.turns.get(top) === turn) this.turns.delete(top);
    }
  }

  private async lookUp(path: string): Promise<VaultMount | undefined> {
    const folders = enclosingFolders(path);
    if (folders.some((folder) => this.refusedFolders.has(folder))) return undefined;
    const response = await this.session.send({
      verb: 'read',
      path: `sys/internal/ui/mounts/${path.replace(/\/$/, '')}`,
    });
    const reported = response.textAt('data', 'path');
    if (!response.ok || !reported) return this.guessAfterRefusal(path, response);

    // The server leaves out a namespace that stands at the start of the path.
    const mount = folders.find((folder) => `/${folder}`.endsWith(`/${reported}`));
    if (mount) return this.cacheMount({ path: mount, engine: parseEngine(response) });
    throw new SecretRefError('invalid-reference', `${formatVaultPath(path)} is a mount; add the secret's path to it`);
  }

  private async guessAfterRefusal(path: string, refusal: VaultResponse): Promise<VaultMount> {
    // Vault's own refusal concerns this mount, and shows that the token is valid. A gateway's concerns them all.
    const tokenIsValid = refusal.hasMessage(/preflight/);
    this.refusedFolders.add(enclosingFolders(path).at(tokenIsValid ? -1 : 0) ?? '');
    try {
      return await this.guess(path);
    } catch (error) {
      const isDenial = error instanceof SecretRefError && error.code === 'denied';
      if (tokenIsValid || !isDenial) throw error;
      const ownToken = await this.session.send({ verb: 'read', path: 'auth/token/lookup-self' });
      if (ownToken.ok) throw error;
      this.refusedFolders.clear();
      throw await this.session.tokenRefusedError();
    }
  }

  private async guess(path: string): Promise<VaultMount> {
    const versioned = await guessVersionedMount(this.session, path);
    if (versioned) return this.cacheMount({ path: versioned, engine: 'kv2' });
    return this.cacheMount({ path: enclosingFolders(path).at(-1) ?? '', engine: 'kv1' });
  }
}

function parseEngine(response: VaultResponse): VaultMount['engine'] {
  if (response.textAt('data', 'options', 'version') === '2') return 'kv2';
  return ['kv', 'generic', undefined].includes(response.textAt('data', 'type')) ? 'kv1' : 'other';
}

/**
 * For a token that may not look mounts up: the kv v2 mount that holds a path, or undefined if it is read as typed.
 * It goes by how the server answers for the path itself, and for each place where `data/` could go.
 */
async function guessVersionedMount(session: VaultSession, folderOrSecret: string): Promise<string | undefined> {
  // A folder is probed through a secret in it that is unlikely to exist.
  const path = folderOrSecret.replace(/\/$/, '/-');
  const candidates = enclosingFolders(path).slice(0, DEEPEST_MOUNT);
  const read = (at: string): Promise<VaultResponse> => session.send({ verb: 'read', path: at });
  const readUnder = (mount: string): Promise<VaultResponse> => read(`${mount}data/${path.slice(mount.length)}`);

  const asTyped = await read(path);
  if (asTyped.status === 404 && asTyped.hasMessage(NO_MOUNT_MESSAGE)) {
    throw new SecretRefError(
      'not-found',
      `${session.where} has no mount for ${formatVaultPath(folderOrSecret)}; check its name`,
    );
  }
  for (const mount of candidates.filter((folder) => API_WORD.test(path.slice(folder.length)))) {
    const hasDataSegment = path.startsWith(`${mount}data/`);
    if (hasDataSegment && isVersioned(asTyped)) return mount;
    // A name that is no part of the API gets the telling answer, if the token may ask for it.
    const probe = await read(`${mount}-`);
    if (probe.hasMessage(WRONG_API_MESSAGE)) return mount;
    if (!probe.denied) continue;
    // A token that may read only below `data/` is one for kv v2.
    if (hasDataSegment && isAbsent(asTyped)) return mount;
    if (isVersioned(await readUnder(mount))) return mount;
  }
  if (asTyped.ok || isAbsent(asTyped)) return undefined;
  if (!asTyped.denied && !asTyped.hasMessage(WRONG_API_MESSAGE)) {
    throw await session.responseError(asTyped, { verb: 'read', path });
  }

  for (const mount of candidates) {
    const response = await readUnder(mount);
    if (isVersioned(response) || isAbsent(response)) return mount;
  }
  throw new SecretRefError(
    'denied',
    `${session.where} denied access to ${formatVaultPath(folderOrSecret)}; check the mount's name, and that the token has ` +
      '"read" on MOUNT/data/PATH (kv v2) or MOUNT/PATH (kv v1)',
  );
}

function isVersioned(response: VaultResponse): boolean {
  return (
    response.wholeNumberAt('data', 'metadata', 'version') !== undefined &&
    response.valueAt('data', 'data') !== undefined
  );
}

/** Whether the path could hold a secret, and holds none. Any other 404 comes with a message. */
function isAbsent(response: VaultResponse): boolean {
  return response.notFound && !response.hasMessage(/./);
}
