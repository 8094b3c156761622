import { decodeBase64, encodeBase64 } from '../../core/value.js';
import { type Hit, NO_KNOWLEDGE } from '../../manifest/search/find.js';
import { AFTER_SCHEME } from '../../manifest/search/judge.js';
import { isSecretByNameOrForm } from '../../manifest/search/search.js';
import { searchValue } from '../../manifest/search/values.js';
import { undoEscapes } from '../../reference/encodings.js';
import type { NamedFind } from '../pipeline/finds.js';
import type { SecretPlan } from '../storing/plan.js';

/** A secret that is leaving the tree, and may stand elsewhere in it too. */
export interface MovedSecret {
  readonly content: string | Uint8Array;
  /** Its key, such as `password` or `smtp.token`. */
  readonly key: string;
  /** The file that it leaves. */
  readonly fileName: string;
}

/** Any rule that takes a key's name for that of a secret also takes this for its value. */
const SAMPLE_SECRET = 'q7Zk2Vx9Lm4Tb8Rw3Nc6Hy5D';

export function secretsOfPlans(plans: readonly SecretPlan[]): MovedSecret[] {
  return plans.flatMap(({ plain, resource }) =>
    plain.flatMap(({ entry, content }) => secretsOfValue(entry.key, content, resource.source.name)),
  );
}

/** The value if it is secret by name or form, and the secrets inside it. User names and public URLs are neither. */
export function secretsOfValue(name: string, content: string | Uint8Array, fileName: string): MovedSecret[] {
  const key = tellingKeyOf(name);
  const own = { content, key, fileName };
  const text = typeof content === 'string' ? content : '';
  const hits = searchValue({ key: AFTER_SCHEME.test(text) ? 'authorization' : key }, text, NO_KNOWLEDGE);
  const parts = new Set(hits.flatMap((hit) => readingsOf(text, hit)));
  const inner = [...parts].filter((part) => part !== text).map((part) => ({ ...own, content: part }));
  return hits.length > 0 || isNameOfSecret(key) ? [own, ...inner] : [];
}

export function secretsOfFind(find: NamedFind): MovedSecret[] {
  const { node, source, key } = find;
  const contents = readingsOf((node ?? source).text, find);
  return contents.map((content) => ({ content, key: tellingKeyOf(key), fileName: source.name }));
}

/** A secret as the text spells it, without its escapes, and the password if it is the base64 of `user:password`. */
function readingsOf(text: string, { span, layers }: Pick<Hit, 'span' | 'layers'>): string[] {
  const spelling = text.slice(span.start, span.end);
  const { syntax, quote } = layers.at(-1) ?? {};
  const escaping = syntax === 'url' ? 'url' : quote === '"' ? 'json' : undefined;
  const unescaped = escaping ? undoEscapes(escaping, spelling).text : spelling;
  const password = /^[\w.@$+-]+:([!-~]+)\n?$/.exec(decodeBase64(unescaped)?.toString('latin1') ?? '')?.[1];
  return [...new Set([spelling, unescaped, password ?? spelling])];
}

/** What says whether `env[name=TOKEN].value` is secret is `TOKEN`. */
function tellingKeyOf(name: string): string {
  return /\[name=([^\]]+)\]\.value$/.exec(name)?.[1] ?? name;
}

export function isNameOfSecret(key: string): boolean {
  return isSecretByNameOrForm(key, SAMPLE_SECRET);
}

/** Whether the value could as well be a word or a number of any text, as `postgres` and `123456` could. */
export function isCommonWord(content: string | Uint8Array): boolean {
  // Whoever forgot the base64 under `data` has a word there that stands for bytes.
  const text = typeof content === 'string' ? content.trim() : encodeBase64(content);
  return /^(?:[A-Za-z][a-z]{0,14}|[A-Z]{1,15}|\d{1,11})$/.test(text);
}
