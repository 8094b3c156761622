import { existsSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { readTextFile } from '../../system/read-file.js';

/** Where Linux distributions keep their CAs, in the order in which Go looks. */
const BUNDLE_FILES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/pki/tls/cacert.pem',
  '/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem',
  '/etc/ssl/cert.pem',
];
const CERTIFICATE_FOLDERS = ['/etc/ssl/certs', '/etc/pki/tls/certs'];

/**
 * PEM texts with the CAs that a Go program trusts when it is given none: the first bundle file, or SSL_CERT_FILE, and
 * every file in the certificate folders, or in those of SSL_CERT_DIR. NODE_EXTRA_CA_CERTS adds to them.
 */
export async function readSystemRoots(): Promise<string[]> {
  const { SSL_CERT_FILE, SSL_CERT_DIR, NODE_EXTRA_CA_CERTS } = process.env;
  const systemBundle = BUNDLE_FILES.find((file) => existsSync(file));
  const folders = SSL_CERT_DIR ? SSL_CERT_DIR.split(delimiter) : CERTIFICATE_FOLDERS;
  const files = new Set([SSL_CERT_FILE || systemBundle, ...folders.flatMap(listFolder), NODE_EXTRA_CA_CERTS]);
  const texts = [...files].map((file) => (file ? readCertificateFile(file) : ''));

  const keepsRootsInFiles = process.platform === 'linux' && systemBundle !== undefined;
  return keepsRootsInFiles ? texts : [...texts, ...(await readPlatformRoots())];
}

/** Gives no text for what cannot be read, since folders of certificates also hold private keys and links to folders. */
export function readCertificateFile(path: string): string {
  try {
    return readTextFile(path) ?? '';
  } catch {
    return '';
  }
}

function listFolder(folder: string): string[] {
  try {
    return readdirSync(folder).map((name) => join(folder, name));
  } catch {
    return [];
  }
}

/** Node's own CAs, and those of the macOS or Windows store, which Node can read from version 22.15 on. */
async function readPlatformRoots(): Promise<string[]> {
  const tls: { rootCertificates: readonly string[]; getCACertificates?(type: 'system'): string[] } = await import(
    'node:tls'
  );
  const hasNativeStore = process.platform === 'darwin' || process.platform === 'win32';
  const native = hasNativeStore ? tls.getCACertificates?.('system') : undefined;
  return [...tls.rootCertificates, ...(native ?? [])];
}
