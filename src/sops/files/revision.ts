import { createHash } from 'node:crypto';

/** A digest that tells whether a file has changed. An empty file counts as absent, and has none. */
export function fileRevision(content: Uint8Array | undefined): string | undefined {
  return content?.length ? createHash('sha256').update(content).digest('hex') : undefined;
}
