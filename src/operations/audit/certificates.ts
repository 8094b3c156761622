import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';

const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;
const LEAST_DAYS = 30;
const DAY_MS = 24 * 60 * 60 * 1000;

/** Whoever connects to a server gets its certificates, so they are no secret. */
export function isOnlyCertificates(content: Buffer): boolean {
  return content.includes('-----BEGIN CERTIFICATE') && content.toString().replace(CERTIFICATE, '').trim() === '';
}

/** The name of the key that goes with a certificate in the same Secret, as `tls.key` does with `tls.crt`. */
export function nameOfPrivateKey(name: string): string {
  return name.replace(/(?:crt|certificate|cert|cer)(?=(?:\.pem)?$)/i, (word) => {
    if (word === word.toUpperCase()) return 'KEY';
    return word === word.toLowerCase() ? 'key' : 'Key';
  });
}

/** Says what is wrong with the certificate that a value has, if any. `privateKey` is the value that should go with it. */
export function findCertificateFaults(content: Buffer, privateKey: Buffer | undefined, now: Date): string[] {
  if (!content.includes('-----BEGIN CERTIFICATE')) return [];
  const certificates = (content.toString().match(CERTIFICATE) ?? []).flatMap(parseCertificate);
  const [leaf] = certificates;
  if (!leaf) return [];
  // A bundle of authorities may have old ones that nothing needs. A chain ends with the first of its members to end.
  const isBundle = leaf.ca && certificates.some((each, at) => at > 0 && !certificates[at - 1]?.checkIssued(each));
  const chain = certificates.filter((each, at) => isBundle || at === 0 || certificates[at - 1]?.checkIssued(each));
  const end = (isBundle ? Math.max : Math.min)(...chain.map(({ validTo }) => Date.parse(validTo)));

  const faults: string[] = [];
  if (end - now.getTime() < LEAST_DAYS * DAY_MS)
    faults.push(
      `the certificate ${end < now.getTime() ? 'ended' : 'ends'} on ${new Date(end).toISOString().slice(0, 10)}`,
    );
  const key = parsePrivateKey(content) ?? (privateKey && parsePrivateKey(privateKey));
  if (key && !certificates.some((each) => each.checkPrivateKey(key)))
    faults.push('the certificate does not match its private key');
  return faults;
}

function parseCertificate(pem: string): X509Certificate[] {
  try {
    return [new X509Certificate(pem)];
  } catch {
    // It is indented or escaped inside some other text.
    return [];
  }
}

function parsePrivateKey(content: Buffer): KeyObject | undefined {
  try {
    // Without a passphrase, OpenSSL would ask for one at the terminal.
    return createPrivateKey({ key: content, passphrase: '' });
  } catch {
    return undefined;
  }
}
