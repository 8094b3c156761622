import { ageRecipientOf } from '../key-services/age-cipher.js';

/** The base64 of how an OpenSSH key without a passphrase begins. Its public key comes next. */
const OPENSSH_START = 'b3BlbnNzaC1rZXktdjEAAAAABG5vbmUAAAAEbm9uZQAAAAAAAAAB';
const PRIVATE_KEY = new RegExp(String.raw`AGE-SECRET-KEY-(?:PQ-)?1\w{58}|${OPENSSH_START}[\w+/\s\\]{80,6000}`, 'g');

/** The age keys in a text, and the SSH keys that have no passphrase. */
export function findPrivateKeys(text: string): string[] {
  return text.match(PRIVATE_KEY) ?? [];
}

/** The public half of what `findPrivateKeys` gave, as a lock names its readers. A sample or a damaged key has none. */
export async function recipientOfPrivateKey(key: string): Promise<string | undefined> {
  if (!key.startsWith(OPENSSH_START)) return ageRecipientOf(key);
  const fields = Buffer.from(key.slice(OPENSSH_START.length).replace(/\s|\\+[rn]/g, ''), 'base64');
  const publicKey = firstField(fields);
  return `${firstField(publicKey)} ${publicKey.toString('base64')}`;
}

/** SSH writes each field after four bytes with its length. */
function firstField(bytes: Buffer): Buffer {
  return bytes.subarray(4, 4 + (bytes.length < 4 ? 0 : bytes.readUInt32BE()));
}
