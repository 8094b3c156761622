import { SecretRefError } from '../../errors.js';
import type { Listed } from '../store.js';
import type { ApiRequest } from './client.js';
import type { Mount } from './mounts.js';
import { isNotFound } from './read.js';
import { type Session, showPath } from './session.js';

/** Every secret under `path`, at any depth. Each stands for its map of fields. */
export async function listSecrets(session: Session, mount: Mount, path: string): Promise<Listed[]> {
  const folder = `${path}/`;
  const inMount = folder.slice(mount.path.length);
  const keys = await (mount.engine === 'kv2' ? walkVersioned(session, mount, inMount) : walk(session, folder));
  return keys.map((key) => ({
    key,
    reference: { path: folder + key, params: new Map(), fragment: [], wildcard: true },
  }));
}

async function walkVersioned(session: Session, mount: Mount, folder: string): Promise<string[]> {
  const under = (name: string): Promise<string[]> => walk(session, `${mount.path}metadata/${name}`);
  if (!folder.startsWith('data/')) return under(folder);
  // As for reading: first what vals would mean by the path, then what flux-repo would.
  const keys = await under(folder).catch((error: unknown) => {
    if (error instanceof SecretRefError && error.code === 'denied') return [];
    throw error;
  });
  return keys.length > 0 ? keys : under(folder.slice('data/'.length));
}

async function walk(session: Session, folder: string): Promise<string[]> {
  const request: ApiRequest = { verb: 'list', path: folder };
  const reply = await session.send(request);
  if (isNotFound(reply)) return [];
  if (!reply.ok) throw await session.failure(reply, request);
  const names = reply.texts('data', 'keys');
  if (names.some((name) => !/^(?!\.\.?\/?$)[^/]+\/?$/.test(name))) {
    throw new SecretRefError('failed', `${session.where} lists a name in ${showPath(folder)} that no path can reach`);
  }
  const below = async (name: string): Promise<string[]> =>
    name.endsWith('/') ? (await walk(session, folder + name)).map((key) => name + key) : [name];
  return (await Promise.all(names.map(below))).flat();
}
