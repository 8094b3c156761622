import { SecretRefError } from '../../core/errors.js';
import type { KeyAccess, SopsContext } from '../context.js';
import { keyField, type MasterKey, printRecipient } from '../keys/master-key.js';
import { PerRunCache } from '../keys/per-run-cache.js';
import { ageDecrypt, ageEncrypt, ageRecipientOf } from './age-cipher.js';
import { type AgeIdentities, loadAgeIdentities } from './age-identities.js';
import { defaultAgeKeyFile } from './age-key-files.js';
import * as sopsProgram from './sops-program.js';

/** Bech32 has no `1` after its prefix, so a second one ends a plugin's name. These three need no plugin to encrypt. */
const PLUGIN_RECIPIENT = /^age1(?!(?:pq|tag|tagpq)1[^1]+$)(.+)1[^1]+$/;

const identityCache = new PerRunCache<AgeIdentities>();
const recipientCache = new PerRunCache<readonly (string | undefined)[]>();

export async function unwrap(key: MasterKey, { context }: KeyAccess): Promise<Uint8Array> {
  const recipient = keyField(key, 'recipient');
  if (recipient.startsWith('ssh-')) return sopsProgram.unwrap(key, { context });
  const { native, needSops, problems } = await identitiesFor(recipient, context);
  for (const identity of native) {
    const secret = await ageDecrypt(identity, keyField(key, 'enc'));
    if (!secret) continue;
    context.log(`age: the private key of ${printRecipient(key)} is from ${identity.source}`);
    return secret;
  }
  // Which plugin runs then is decided by the user's identity, never by the file.
  if (needSops) return sopsProgram.unwrap(key, { context });
  const places = `SOPS_AGE_KEY* or ${defaultAgeKeyFile()}`;
  const reason = native.length > 0 ? 'none of your age keys fits' : `you have no age key in ${places}`;
  throw new SecretRefError('denied', [reason, ...problems].join(', and '));
}

export async function wrap(key: MasterKey, secret: Uint8Array, { context }: KeyAccess): Promise<MasterKey> {
  const recipient = keyField(key, 'recipient');
  const plugin = PLUGIN_RECIPIENT.exec(recipient)?.[1];
  if (plugin) {
    const program = { scheme: 'exec', path: `age-plugin-${plugin}`, params: new Map() };
    context.requireAllowed(program, 'runs an age plugin');
  }
  if (plugin || recipient.startsWith('ssh-')) return sopsProgram.wrap(key, secret, { context });
  return { kind: 'age', fields: new Map(key.fields).set('enc', await ageEncrypt(recipient, secret)) };
}

/** The public half of the user's first age key. */
export async function ownAgeRecipient(context: SopsContext): Promise<string | undefined> {
  const { native, problems } = await identitiesFor('', context);
  // Going on to the next source would encrypt for a key that the user did not mean.
  if (problems[0]) throw new SecretRefError('denied', `${problems[0]}; fix that, or run \`kubectl secretref keygen\``);
  if (!native[0]) return undefined;
  const recipient = await ageRecipientOf(native[0].secretKey);
  if (!recipient) throw new SecretRefError('invalid-input', 'your age key is damaged; restore it from its backup');
  context.log(`age: your key is ${recipient}, from ${native[0].source}`);
  return recipient;
}

/** The public halves of all of the user's age keys that can be read. */
export async function ownAgeRecipients(context: SopsContext): Promise<string[]> {
  const { native } = await identitiesFor('', context);
  const derive = (): Promise<(string | undefined)[]> =>
    Promise.all(native.map((each) => ageRecipientOf(each.secretKey)));
  return (await recipientCache.get(context, '', derive)).filter((recipient) => recipient !== undefined);
}

/**
 * Moves the entries that name one of the user's keys to the front, since trying somebody else's takes as long as
 * opening one's own. SOPS_AGE_KEY_CMD may prompt, so it is not asked for this.
 */
export async function withOwnAgeKeysFirst(
  group: readonly MasterKey[],
  context: SopsContext,
): Promise<readonly MasterKey[]> {
  if (process.env.SOPS_AGE_KEY_CMD || group.filter(({ kind }) => kind === 'age').length < 2) return group;
  const own = await ownAgeRecipients(context);
  const rankOf = (key: MasterKey): number => (own.includes(keyField(key, 'recipient')) ? 0 : 1);
  return group.toSorted((a, b) => rankOf(a) - rankOf(b));
}

/** The user's first age key of any kind. A passphrase hides its `recipient`, and a plugin may. */
export async function findOwnAgeKey(context: SopsContext): Promise<{ readonly recipient?: string } | undefined> {
  const [recipient] = await ownAgeRecipients(context);
  if (recipient !== undefined) return { recipient };
  const { needSops, pluginRecipient } = await identitiesFor('', context);
  return needSops ? { recipient: pluginRecipient } : undefined;
}

function identitiesFor(recipient: string, context: SopsContext): Promise<AgeIdentities> {
  // Only SOPS_AGE_KEY_CMD can answer differently for each recipient.
  const wanted = process.env.SOPS_AGE_KEY_CMD ? recipient : '';
  return identityCache.get(context, wanted, () => loadAgeIdentities(context, wanted));
}
