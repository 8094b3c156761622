import { createDecipheriv } from 'node:crypto';
import { armor, Decrypter } from 'age-encryption';
import { load } from './manifests.js';
import { flatten, namedFor, storeOf } from './team-model.js';

/**
 * Someone who forgets nothing. They keep each data key that they could ever unwrap, and try it on each ciphertext that
 * was ever in the work tree, whichever file it stood in and whatever that file's metadata and MAC say.
 */
export class Keyring {
  dataKeys = new Map();
  ciphertexts = new Map();
  seenTexts = new Set();
  /** Each value that a kept key opens, with the slot where it did. */
  opened = new Map();
  allowed = new Set();

  constructor({ identity, recipient }) {
    this.recipient = recipient;
    this.decrypter = new Decrypter();
    this.decrypter.addIdentity(identity);
  }

  /** From now on they may know those of these slots' values that lie where the rules name them. */
  allow({ files, stored }, slots = Object.keys(stored)) {
    for (const slot of slots) {
      if (namedFor(files, storeOf(slot)).includes(this.recipient)) this.allowed.add(stored[slot]);
    }
  }

  /** Takes in a work tree, and gives the values that they can open and may not know. */
  async findLeaks({ files, stores }) {
    for (const store of stores) await this.takeIn(store, files[store]);
    return [...this.opened].filter(([value]) => !this.allowed.has(value)).map(([value, slot]) => ({ slot, value }));
  }

  async takeIn(store, text) {
    if (this.seenTexts.has(text) || text.includes('<<<<<<<')) return;
    this.seenTexts.add(text);
    const { sops, ...document } = load(text)[0] ?? {};
    for (const [path, ciphertext] of Object.entries(flatten(document, ''))) {
      this.ciphertexts.set(ciphertext, { store, path });
      for (const dataKey of this.dataKeys.values()) this.tryKey(dataKey, ciphertext);
    }
    for (const { enc } of sops?.age ?? []) {
      const dataKey = await this.decrypter.decrypt(armor.decode(enc)).catch(() => undefined);
      if (!dataKey || this.dataKeys.has(String(dataKey))) continue;
      this.dataKeys.set(String(dataKey), dataKey);
      for (const ciphertext of this.ciphertexts.keys()) this.tryKey(dataKey, ciphertext);
    }
  }

  /** sops encrypts each value with AES-GCM, and authenticates it with its path, as in `default:db:password:`. */
  tryKey(dataKey, ciphertext) {
    const { store, path } = this.ciphertexts.get(ciphertext);
    const parts = /data:(.*),iv:(.*),tag:(.*),type/.exec(ciphertext).slice(1);
    const [data, iv, tag] = parts.map((part) => Buffer.from(part, 'base64'));
    const decipher = createDecipheriv('aes-256-gcm', dataKey, iv).setAuthTag(tag);
    decipher.setAAD(Buffer.from(`${path.slice(1).replaceAll('/', ':')}:`));
    try {
      this.opened.set(String(Buffer.concat([decipher.update(data), decipher.final()])), `${store}#${path}`);
    } catch {
      // It is another key's ciphertext.
    }
  }
}
