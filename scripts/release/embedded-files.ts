// Stands in for node:fs in the executable's launcher, whose chunks are assets of the executable and not files beside it.
import { basename } from 'node:path';
import { getRawAsset } from 'node:sea';

export function readFileSync(path: string, encoding?: BufferEncoding): Buffer | string {
  const bytes = Buffer.from(getRawAsset(basename(path)) as ArrayBuffer);
  return encoding ? bytes.toString(encoding) : bytes;
}
