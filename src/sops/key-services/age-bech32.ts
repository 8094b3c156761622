const ALPHABET = 'qpzry9x8gf2tvdw0s3jn54khce6mua7l';
const CHECKSUM_GENERATORS = [0x3b6a57b2, 0x26508e6d, 0x1ea119fa, 0x3d4233dd, 0x2a1462b3];
const KEY_BYTES = 32;
const CHECKSUM_DIGITS = 6;

const X25519_IDENTITY = /^(AGE-SECRET-KEY-)1([AC-HJ-NP-Z02-9]{58})$/;
const X25519_RECIPIENT = /^(age)1([ac-hj-np-z02-9]{58})$/;

/** The bytes of a private X25519 key. It is undefined for a damaged key, and for any other kind. */
export function decodeX25519Identity(identity: string): Buffer | undefined {
  return decodeKey(identity, X25519_IDENTITY);
}

/** The bytes of a public X25519 key. It is undefined for a damaged key, and for any other kind. */
export function decodeX25519Recipient(recipient: string): Buffer | undefined {
  return decodeKey(recipient, X25519_RECIPIENT);
}

/** age spells a key in Bech32: a prefix, then a letter for every five bits, then a checksum over both. */
function decodeKey(text: string, form: RegExp): Buffer | undefined {
  const [, prefix, letters] = form.exec(text) ?? [];
  if (!prefix || !letters) return undefined;
  const digits = [...letters.toLowerCase()].map((letter) => ALPHABET.indexOf(letter));
  if (!hasValidChecksum(prefix.toLowerCase(), digits)) return undefined;

  const key = Buffer.alloc(KEY_BYTES);
  let filled = 0;
  let spareBits = 0;
  let spareBitCount = 0;
  for (const digit of digits.slice(0, -CHECKSUM_DIGITS)) {
    spareBits = (spareBits << 5) | digit;
    spareBitCount += 5;
    if (spareBitCount < 8) continue;
    spareBitCount -= 8;
    key[filled++] = spareBits >> spareBitCount;
    spareBits &= (1 << spareBitCount) - 1;
  }
  // The bits that fill up the last letter must be zero.
  return spareBits === 0 ? key : undefined;
}

function hasValidChecksum(prefix: string, digits: readonly number[]): boolean {
  const codes = [...Buffer.from(prefix)];
  const checked = [...codes.map((code) => code >> 5), 0, ...codes.map((code) => code & 31), ...digits];
  let remainder = 1;
  for (const digit of checked) {
    const overflow = remainder >> 25;
    remainder = ((remainder & 0x1ffffff) << 5) ^ digit;
    for (const [bit, generator] of CHECKSUM_GENERATORS.entries()) {
      if ((overflow >> bit) & 1) remainder ^= generator;
    }
  }
  return remainder === 1;
}
