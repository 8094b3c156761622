import { dirname, resolve } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import type { Value } from '../../core/value.js';
import type { InputSource } from '../../hosts/sources/input.js';
import { MANIFEST_EXTENSION } from '../../manifest/file-names.js';
import { isKustomizationFile } from '../../manifest/kustomization/kustomization.js';
import { realPath } from '../../system/paths.js';
import { toJson } from '../../yaml/json.js';
import { toYaml } from '../../yaml/write.js';
import type { KeySelector } from '../sites/find-key.js';

const SECRET_NAME = /^(?=.{1,253}$)[a-z0-9](?:[a-z0-9.-]*[a-z0-9])?$/;
const NAMESPACE_NAME = /^(?=.{1,63}$)[a-z0-9](?:[a-z0-9-]*[a-z0-9])?$/;

/** A Secret without keys, for a file that does not exist yet. */
export function newSecretFile({ file, name, namespace }: KeySelector): InputSource {
  if (name === undefined) {
    throw new SecretRefError('not-found', `there is no file ${file}; to make it, name its Secret with --name`);
  }
  if (!MANIFEST_EXTENSION.test(file) || isKustomizationFile(file)) {
    throw new SecretRefError('usage', `there is no file ${file}, and a new one must be a .yaml or .json manifest`);
  }
  if (!SECRET_NAME.test(name) || !NAMESPACE_NAME.test(namespace ?? 'default')) {
    throw new SecretRefError(
      'usage',
      'Kubernetes takes only lower-case letters, digits and dashes in a name or namespace',
    );
  }

  const metadata = new Map<string, Value>([['name', name]]);
  if (namespace !== undefined) metadata.set('namespace', namespace);
  const secret = new Map<string, Value>([
    ['apiVersion', 'v1'],
    ['kind', 'Secret'],
    ['metadata', metadata],
  ]);
  const text = file.toLowerCase().endsWith('.json') ? `${toJson(secret, '  ')}\n` : toYaml(secret);
  return { name: file, path: file, realPath: realPath(resolve(file)), folder: dirname(file), text, encoding: 'utf-8' };
}
