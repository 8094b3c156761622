import { basename } from 'node:path';
import { formatFieldPath } from '../../core/field-path.js';
import { findLineStarts } from '../../core/report.js';
import { isSopsCiphertext } from '../../core/sops-ciphertext.js';
import { countUpTo } from '../../core/util/sorted.js';
import { parseEnvFile } from '../../manifest/embedded/env-file.js';
import { keyedScalarsOf } from '../../manifest/embedded/keyed-secrets.js';
import { readResources } from '../../manifest/read.js';
import { isSecret } from '../../manifest/resource.js';
import { isSecretField } from '../../manifest/secret.js';
import type { SopsFile } from '../../project/sops-files.js';
import type { ListedKey } from './listed-keys.js';

/** The keys of a file that is encrypted where it stands, as `get` takes them. A resource's name comes before its key. */
export function listEncryptedKeys({ file, outline }: SopsFile): ListedKey[] {
  const { source, realPath } = file;
  const lineStarts = findLineStarts(source.text);
  const rowOf = (key: readonly string[], offset: number): ListedKey => ({
    key,
    state: 'used',
    storeFile: realPath,
    uses: [{ file: source.name, line: countUpTo(lineStarts, offset, (start) => start), realPath }],
  });

  if (outline.format === 'binary') return [rowOf([basename(realPath)], 0)];
  if (outline.format === 'ini') return outline.keyPaths.map((path) => rowOf([path.join('.')], 0));
  if (outline.format === 'dotenv') {
    const lines = parseEnvFile(source.text).filter(
      ({ key, value }) => !key.startsWith('sops_') && isSopsCiphertext(value),
    );
    return lines.map(({ key, start }) => rowOf([key], start));
  }
  return readResources({ ...source, rawEncoding: undefined }, () => true).resources.flatMap((resource) =>
    keyedScalarsOf(resource)
      .filter(({ node }) => isSopsCiphertext(node.text))
      .map(({ node, path }) => {
        const key = formatFieldPath(isSecret(resource) && isSecretField(String(path[0])) ? path.slice(1) : path);
        return rowOf(resource.name && !isSopsCiphertext(resource.name) ? [resource.name, key] : [key], node.start);
      }),
  );
}
