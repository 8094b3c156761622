/** An age file as sops writes one for a data key: it has one X25519 recipient, and its payload is one chunk. */
export interface AgeEnvelope {
  /** The public half of the sender's one-time key. */
  readonly share: Buffer;
  /** The file key, encrypted for the recipient. */
  readonly wrappedFileKey: Buffer;
  readonly headerMac: Buffer;
  readonly payloadNonce: Buffer;
  readonly payload: Buffer;
}

export const PAYLOAD_NONCE_BYTES = 16;
/** This is far less than a chunk, and far more than a data key. */
export const MOST_SECRET_BYTES = 1024;

const ARMOR_BEGIN = '-----BEGIN AGE ENCRYPTED FILE-----\n';
const ARMOR_END = '-----END AGE ENCRYPTED FILE-----\n';
const ARMOR_COLUMNS = 64;
const TAG_BYTES = 16;

/** Matches 32 bytes in base64 without padding. The last letter has two spare bits, which must be zero. */
const FIELD = '([A-Za-z0-9+/]{42}[AEIMQUYcgkosw048])';
const HEADER = new RegExp(`^age-encryption\\.org/v1\\n-> X25519 ${FIELD}\\n${FIELD}\\n--- ${FIELD}\\n`);

/** Returns undefined for every other age file, and for one that is not spelled exactly as age would spell it. */
export function parseEnvelope(armored: string): AgeEnvelope | undefined {
  const file = Buffer.from(armored.slice(ARMOR_BEGIN.length, -ARMOR_END.length), 'base64');
  // Node's decoder passes over any fault, so the test is whether the bytes give the same text again.
  if (armor(file) !== armored) return undefined;
  const [header, share, wrappedFileKey, headerMac] = HEADER.exec(file.toString('latin1')) ?? [];
  if (!header || !share || !wrappedFileKey || !headerMac) return undefined;
  const payloadStart = header.length + PAYLOAD_NONCE_BYTES;
  const secretBytes = file.length - payloadStart - TAG_BYTES;
  if (secretBytes < 0 || secretBytes > MOST_SECRET_BYTES) return undefined;
  return {
    share: Buffer.from(share, 'base64'),
    wrappedFileKey: Buffer.from(wrappedFileKey, 'base64'),
    headerMac: Buffer.from(headerMac, 'base64'),
    payloadNonce: file.subarray(header.length, payloadStart),
    payload: file.subarray(payloadStart),
  };
}

export function formatEnvelope(envelope: AgeEnvelope): string {
  const header = `${formatSignedHeader(envelope)} ${formatField(envelope.headerMac)}\n`;
  return armor(Buffer.concat([Buffer.from(header), envelope.payloadNonce, envelope.payload]));
}

/** The part of the header that its MAC covers. */
export function formatSignedHeader({ share, wrappedFileKey }: Pick<AgeEnvelope, 'share' | 'wrappedFileKey'>): string {
  return `age-encryption.org/v1\n-> X25519 ${formatField(share)}\n${formatField(wrappedFileKey)}\n---`;
}

function formatField(bytes: Buffer): string {
  return bytes.toString('base64').slice(0, -'='.length);
}

function armor(file: Buffer): string {
  const base64 = file.toString('base64');
  let lines = '';
  for (let start = 0; start < base64.length; start += ARMOR_COLUMNS) {
    lines += `${base64.slice(start, start + ARMOR_COLUMNS)}\n`;
  }
  return ARMOR_BEGIN + lines + ARMOR_END;
}
