import { posix } from 'node:path';
import { SecretRefError } from '../core/errors.js';
import { fillSecretName, type SecretName } from '../core/secret-name.js';
import { parseReference } from '../reference/parse.js';
import type { Reference } from '../reference/reference.js';
import type { StoreWriter } from '../stores/store.js';

const PATH_SAFE_NAME = /^[A-Za-z0-9][\w.-]*$/;
/** What `{file}` stands for when the input has no file. */
const STREAM_FILE = 'secrets';

/** Reads a destination: a reference without its prefix, whose path may hold placeholders. `subject` names it in errors. */
export function parseDestination(to: string, subject = '--to'): Reference {
  if (!/^[\w.+-]+:\/\/./.test(to)) {
    throw new SecretRefError(
      'usage',
      `${subject} has the form SCHEME://PATH, such as 'vault://kv/apps/{namespace}/{name}'`,
    );
  }
  const template = parseReference(to.replace(/^(?:secret)?ref\+/, ''));
  if (template.fragment) throw new SecretRefError('usage', `${subject} takes no #fragment: the keys are added to it`);
  const withoutPlaceholders = template.path.replace(/\{(?:namespace|name|dir|file)\}/g, '');
  if (/[{}]/.test(withoutPlaceholders)) {
    throw new SecretRefError('usage', `${subject} knows only the placeholders {namespace}, {name}, {dir} and {file}`);
  }
  return template;
}

/** Whether the path depends on where the manifest lies, and so is taken from the root. */
export function namesManifestPath(template: Reference): boolean {
  return /\{(?:dir|file)\}/.test(template.path);
}

/** `manifestPath` is taken from the root. It is undefined for input that has no file. */
export function fillDestinationPath(
  template: string,
  secret: SecretName,
  manifestPath: string | undefined,
  writer: StoreWriter,
): string {
  for (const part of ['namespace', 'name'] as const) {
    if (template.includes(`{${part}}`) && !PATH_SAFE_NAME.test(secret[part])) {
      throw new SecretRefError(
        'invalid-input',
        `the Secret's ${part} is not valid in Kubernetes and cannot go into a path`,
      );
    }
  }
  const placed = fillManifestPath(template, manifestPath ?? STREAM_FILE, writer.path !== undefined);
  return writer.path?.(placed, secret) ?? fillSecretName(placed, secret);
}

/** A store with flat names takes only letters, digits and dashes. */
function fillManifestPath(template: string, manifestPath: string, hasFlatNames: boolean): string {
  const { dir, name } = posix.parse(manifestPath);
  const parts = { dir, file: posix.join(dir, name) };
  // At the root `{dir}` is empty, and takes its slash away with it.
  const trimmed = dir === '' ? template.replace(/(?<=^|\/)\{dir\}\/|\/\{dir\}$/g, '') : template;
  // The store of `db.enc.yaml` is `db.enc`.
  const once = name.endsWith('.enc') ? trimmed.replace(/(?<=\{file\})\.enc$/, '') : trimmed;
  return once.replace(/\{(dir|file)\}/g, (_placeholder, part: keyof typeof parts) =>
    // Braces in a file's name must not be taken for a placeholder.
    hasFlatNames ? parts[part].replace(/[^A-Za-z0-9]/g, '-') : parts[part].replace(/[{}]/g, '_'),
  );
}
