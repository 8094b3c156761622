import { type ErrorCode, toSafeError } from '../../core/errors.js';
import { formatNames } from '../../core/util/format-names.js';
import { type SopsContext, shownPath } from '../context.js';
import { configuredRecipients, type EncryptedOutline } from '../files/outline.js';

export interface RecipientFlaw {
  readonly kind: 'broken' | 'doubtful';
  readonly code: ErrorCode;
  readonly message: string;
}

/** A file that no rule covers has no flaw, since nothing says whom it is meant for. */
export function findRecipientFlaws(
  path: string,
  { recipients }: EncryptedOutline,
  context: SopsContext,
): RecipientFlaw[] {
  let configured: ReturnType<typeof configuredRecipients>;
  try {
    configured = configuredRecipients(path, context);
  } catch (error) {
    const { code, message } = toSafeError(error, 'reading .sops.yaml');
    return [{ kind: 'broken', code, message }];
  }
  if (!configured?.recipients.length) return [];
  const wanted = configured.recipients;
  const extra = recipients.filter((recipient) => !wanted.includes(recipient));
  const missing = wanted.filter((recipient) => !recipients.includes(recipient));
  const differences: string[] = [];
  if (extra.length > 0) differences.push(`it also opens for ${formatNames(extra)}`);
  if (missing.length > 0) differences.push(`it does not open for ${formatNames(missing)}`);
  if (differences.length === 0) return [];
  const [name, config] = [path, configured.configPath].map((each) => shownPath(each, context));
  const message = `${name} does not have the recipients that ${config} names: ${differences.join(', and ')}; run \`kubectl secretref keys sync\``;
  return [{ kind: 'broken', code: 'conflict', message }];
}
