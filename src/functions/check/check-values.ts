import type { Resource } from '../../manifest/resource.js';
import { isSecret, isSopsEncrypted } from '../../manifest/resource.js';
import type { ReferenceMatch } from '../../reference/find.js';
import { findReferences } from '../../reference/find.js';
import type { StageContext } from '../pipeline/stage.js';
import { appliedCopies, copyLocation } from '../secrets/applied-copies.js';
import { reportLookalike } from '../secrets/lookalikes.js';
import { reportOddFields } from '../secrets/odd-fields.js';
import type { SecretValue } from '../secrets/secret-values.js';
import {
  entryLocation,
  MIXED_VALUE_MESSAGE,
  noteGitIgnored,
  notePlaceholders,
  secretValues,
} from '../secrets/secret-values.js';

const HELMFILE_VALUE_MESSAGE =
  'a plain value, or a reference that helmfile has resolved before we could see it; check the values files themselves with --key';

/** Reports what a resource keeps in clear. */
export function checkValues(context: StageContext, resource: Resource, allowMixed: boolean): void {
  const { report } = context;
  if (!isSecret(resource)) {
    if (!context.embeddedSecretOf(resource)) reportLookalike(context, resource);
    return;
  }
  reportOddFields(resource, report);
  const values = secretValues(resource, report);
  const exposed = values.filter((value) => value.exposure === 'plain' || (value.exposure === 'mixed' && !allowMixed));
  const copies = appliedCopies(resource);
  if (resource.source.isGitIgnored) {
    if (exposed.length + copies.length > 0) noteGitIgnored(resource, report);
    return;
  }

  notePlaceholders(resource, values, report);
  for (const value of exposed) reportExposedValue(context, resource, value);
  for (const value of values) warnOfDoubtfulReference(context, resource, value);
  for (const copy of copies) {
    report.error(
      'plain-value',
      'this annotation keeps a copy of the values; run sanitize',
      copyLocation(resource, copy),
    );
  }
}

function reportExposedValue(context: StageContext, resource: Resource, value: SecretValue): void {
  const { report } = context;
  const location = entryLocation(resource, value.entry);
  if (value.exposure === 'mixed') report.error('plain-value', MIXED_VALUE_MESSAGE, location);
  else if (resource.source.isResolvedByHelmfile) report.error('plain-value', HELMFILE_VALUE_MESSAGE, location);
  else if (isSopsEncrypted(resource)) report.error('plain-value', 'a plain value; run sanitize --encrypt', location);
  else report.error('plain-value', 'a plain value; run sanitize', location);
}

function warnOfDoubtfulReference(context: StageContext, resource: Resource, value: SecretValue): void {
  const { content, entry } = value;
  if (typeof content !== 'string' || !content.includes('ref+')) return;
  const { report } = context;
  const location = entryLocation(resource, entry);
  // The finding has no reference, since that would show the value.
  if (findReferences(content).some(carriesOwnValue)) {
    report.warn(
      'plain-value',
      'this reference has its value written in it, as ref+echo:// and fallback_value do; keep the value in a store',
      location,
    );
  }
  const embedded = context.embeddedSecretOf(resource);
  const isWholeFile = embedded?.role === 'generator' && embedded.host.text === content;
  if (isWholeFile && value.exposure === 'safe' && /\s$/.test(content)) {
    report.warn(
      'invalid-value',
      'the line break after the reference becomes part of the value; remove it, and keep editors from adding it',
      location,
    );
  }
}

function carriesOwnValue(match: ReferenceMatch): boolean {
  const ownText = match.parts.filter((part) => typeof part === 'string').join('');
  // Text in the path of a nested echo only helps to name another secret.
  return /^echo:\/\/[^#?]|[?&]fallback_value=[^&#]/i.test(ownText);
}
