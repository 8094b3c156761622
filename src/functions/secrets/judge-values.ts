import { PROJECT_FILE } from '../../core/project.js';
import type { Report } from '../../core/report.js';
import { formatNames } from '../../core/util/format-names.js';
import { defaultOfPlaceholder, VAULT_PATH_ANNOTATION, withoutVaultPlaceholders } from '../../manifest/placeholders.js';
import { annotationOf, type Resource } from '../../manifest/resource.js';
import { isSecretByNameOrForm } from '../../manifest/search/search.js';
import { isSecretField, pairsThroughMerges } from '../../manifest/secret.js';
import type { ReferenceMatch } from '../../reference/find.js';
import { findReferences } from '../../reference/find.js';
import { nodeAt, resolveAlias } from '../../yaml/tree.js';
import { isPublicKey } from '../pipeline/finds.js';
import type { StageContext } from '../pipeline/stage.js';
import { containsMap, hasExposedData, hasExposedText } from './exposed-text.js';
import { embeddedValueOf, entryLocation, type SecretValue, secretValues } from './secret-values.js';

const OTHER_SECRET_FIELDS = /^(?:apiVersion|kind|metadata|type|immutable|sops|\$.*)$/;
const MISSPELLED_DATA_FIELD = /^(?:string|binary)?[-_]?data$/i;

const OR_PUBLIC = `or add the key to \`public\` in ${PROJECT_FILE}`;
const HAS_DEFAULT = `the placeholder's default is a plain value; remove the default and set the variable, ${OR_PUBLIC}`;
const CARRIES_VALUE = `the reference has a value written in it, by ref+echo:// or fallback_value; take that from a store, ${OR_PUBLIC}`;
const BESIDE_PLACEHOLDERS =
  "a secret stands in clear beside argocd-vault-plugin's placeholders; give it a placeholder too";
/** An echo that gives exactly the text after its slashes. */
const PLAIN_ECHO = /^(?:secret)?ref\+echo:\/\/([\w.-]+)\+?$/;

/**
 * A Secret's values as `check` and `sanitize` judge them. What the project calls public is not exposed, and a value that
 * hides in a placeholder or a reference is. It reports what is in clear and cannot be moved.
 */
export function judgeValues(context: StageContext, secret: Resource): SecretValue[] {
  const { report } = context;
  if (isPipelineSecret(secret)) return [];
  if (secret.source.isGitIgnored) return secretValues(secret, report);
  reportOddFields(secret, report);
  const values = secretValues(secret, report).map((value) => judgeValue(context, secret, value));
  // A password that happens to look like a placeholder stays in clear, which must not go unnoticed.
  const keys = values.filter(({ exposure }) => exposure === 'placeholder').map(({ entry }) => entry.key);
  if (keys.length > 0) report.info(`left for another tool to fill in: ${formatNames(keys)}`, { resource: secret });
  return values;
}

function judgeValue(context: StageContext, secret: Resource, value: SecretValue): SecretValue {
  const { entry, content, exposure } = value;
  const text = typeof content === 'string' ? content : '';
  const carriesValue = text.includes('ref+') && findReferences(text).some(carriesOwnValue);
  if (exposure === 'safe' && !carriesValue) return value;

  const path = embeddedValueOf(context.embeddedSecretOf(secret), value)?.keyPath ?? [entry.field, entry.key];
  if (isPublicKey(context.model, secret, path)) return { ...value, exposure: 'safe' };

  const location = entryLocation(secret, entry);
  if (carriesValue) {
    const echoed = entry.field === 'stringData' ? PLAIN_ECHO.exec(text)?.[1] : undefined;
    if (echoed !== undefined) return { ...value, content: echoed, exposure: 'plain' };
    // The finding has no reference, since that would show the value.
    context.report.error('plain-value', CARRIES_VALUE, location);
  } else if (exposure === 'placeholder') {
    if (defaultOfPlaceholder(text) !== undefined) return { ...value, exposure: 'plain', whyNoStore: HAS_DEFAULT };
    const rest = withoutVaultPlaceholders(text, annotationOf(secret, VAULT_PATH_ANNOTATION) !== undefined);
    if (rest !== text && isSecretByNameOrForm('', rest))
      context.report.error('plain-value', BESIDE_PLACEHOLDERS, location);
  }
  return value;
}

function carriesOwnValue(match: ReferenceMatch): boolean {
  const ownText = match.parts.filter((part) => typeof part === 'string').join('');
  // Text in the path of a nested echo only helps to name another secret.
  return /^echo:\/\/[^#?]|[?&]fallback_value=[^&#]/i.test(ownText);
}

/** Drone's pipelines have documents of the kind `secret`, which name a value or hold its ciphertext. */
function isPipelineSecret({ apiVersion, kind, root }: Resource): boolean {
  const isKubernetes = apiVersion !== undefined || nodeAt(root, 'metadata') !== undefined;
  return kind === 'secret' && !isKubernetes && nodeAt(root, 'name') !== undefined && !hasExposedData(root);
}

/** Reports a Secret's misspelled, misplaced and unknown fields, where sanitize would not find the values. */
function reportOddFields(resource: Resource, report: Report): void {
  const { root, kind } = resource;
  if (kind !== 'Secret') {
    report.warn('invalid-input', 'the kind must be spelled "Secret" for Kubernetes; it is treated as one', {
      resource,
    });
  }
  if (root.kind !== 'map') return;
  for (const { pair } of pairsThroughMerges(root)) {
    const location = { resource, offset: pair.start, path: [pair.name] };
    const value = resolveAlias(pair.value);
    if (isSecretField(pair.name)) {
      const isNoMap = value.kind === 'list' || (value.kind === 'scalar' && hasExposedText(value));
      if (isNoMap) report.error('invalid-input', 'this must be a map of keys or an object reference', location);
    } else if (MISSPELLED_DATA_FIELD.test(pair.name)) {
      report.error(
        'invalid-input',
        'a Secret has no such field, yet it may hold values; name it data or stringData',
        location,
      );
    } else if (containsMap(value, hasExposedData)) {
      report.error(
        'invalid-input',
        'this holds data or stringData, which belong at the top level of a Secret',
        location,
      );
    } else if (!OTHER_SECRET_FIELDS.test(pair.name) && hasExposedText(value)) {
      report.error(
        'plain-value',
        'a Secret has no such field, so it stays in clear; if it is a value, indent it under stringData, and if not, move or remove it',
        location,
      );
    }
  }
}
