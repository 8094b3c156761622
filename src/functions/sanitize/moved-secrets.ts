import { getOrCreate } from '../../core/util/get-or-create.js';
import { MultiSearch, SHORTEST_NEEDLE } from '../../core/util/multi-search.js';
import { encodeBase64 } from '../../core/value.js';
import { NO_KNOWLEDGE } from '../../manifest/search/find.js';
import { isSecretByNameOrForm } from '../../manifest/search/search.js';
import { searchValue } from '../../manifest/search/values.js';
import type { Span } from '../../manifest/source.js';
import { createContainmentTest } from '../../manifest/source.js';
import { encodeAs, undoEscapes } from '../../reference/encodings.js';
import { findReferences } from '../../reference/find.js';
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

/** One way in which a moved secret may be written. */
export interface Spelling {
  readonly secret: MovedSecret;
  /** `line` is one line of a key that has several, and so only shows that the key is there. */
  readonly form: 'text' | 'base64' | 'line';
}

/** A shorter value counts only where it is a whole word. */
const UNMISTAKABLE_LENGTH = 16;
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
  const hits = searchValue({ key }, text, NO_KNOWLEDGE);
  const parts = hits.map(({ span }) => text.slice(span.start, span.end));
  const inner = parts.filter((part) => part !== text).map((part) => ({ ...own, content: part }));
  return hits.length > 0 || isNameOfSecret(key) ? [own, ...inner] : [];
}

/** The secret of a find as it is spelled there, and without the escapes that it may have. */
export function secretsOfFind({ node, source, span, layers, key }: NamedFind): MovedSecret[] {
  const spelling = (node ?? source).text.slice(span.start, span.end);
  const { syntax, quote } = layers.at(-1) ?? {};
  const escaping = syntax === 'url' ? 'url' : quote === '"' ? 'json' : undefined;
  const contents = new Set([spelling, escaping ? undoEscapes(escaping, spelling).text : spelling]);
  return [...contents].map((content) => ({ content, key: tellingKeyOf(key), fileName: source.name }));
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

/** Finds the places where a text spells any of some secrets. One of under six characters is everywhere, and is not sought. */
export class SecretSpellings {
  private readonly spellings = new Map<string, Spelling>();
  private readonly search: MultiSearch;

  constructor(secrets: readonly MovedSecret[]) {
    for (const secret of secrets) {
      for (const [needle, form] of spellingsOf(secret.content)) {
        if (needle.length >= SHORTEST_NEEDLE) getOrCreate(this.spellings, needle, () => ({ secret, form }));
      }
    }
    this.search = new MultiSearch(new Set(this.spellings.keys()));
  }

  /** They come in order. Of two that overlap, the first or longer one counts. */
  findIn(text: string): (Spelling & Span)[] {
    const found: (Spelling & Span)[] = [];
    if (this.spellings.size === 0) return found;
    this.search.forEachMatch(text, (needle, start) => {
      const [spelling, end] = [this.spellings.get(needle), start + needle.length];
      // In a text that is itself escaped, `\n` may stand right before a word.
      const before = text[start - 2] === '\\' ? '' : text.charAt(start - 1);
      const isWord = needle.length >= UNMISTAKABLE_LENGTH || !/[\w-]/.test(before + text.charAt(end));
      if (spelling && isWord) found.push({ ...spelling, start, end });
    });
    if (found.length === 0) return found;
    // A reference's own path may have the word in it.
    const isInReference = createContainmentTest(findReferences(text));
    let coveredUpTo = 0;
    return found
      .sort((a, b) => a.start - b.start || b.end - a.end)
      .filter((match) => {
        if (match.start < coveredUpTo || isInReference(match)) return false;
        coveredUpTo = match.end;
        return true;
      });
  }
}

function spellingsOf(content: string | Uint8Array): [needle: string, form: Spelling['form']][] {
  const base64: [string, 'base64'][] = content.length >= SHORTEST_NEEDLE ? [[encodeBase64(content), 'base64']] : [];
  if (typeof content !== 'string') return base64;
  const text = content.trim();
  // Most generated secrets have no sign that any syntax escapes.
  if (/^[\w.-]*$/.test(text)) return [[text, 'text'], ...base64];
  const inUrl = encodeAs('url', text);
  const texts = [
    text,
    encodeAs('json', text),
    inUrl,
    inUrl.replace(/%(?:21|2[7-9A])/g, decodeURIComponent),
    text.replaceAll("'", "''"),
  ];
  const keyLines = text.includes('\n') ? (text.match(/(?<=^[ \t]*)[\w+/=-]{40,}(?=\r?$)/gm) ?? []) : [];
  return [
    ...texts.map((each): [string, 'text'] => [each, 'text']),
    ...base64,
    ...keyLines.map((line): [string, 'line'] => [line, 'line']),
  ];
}
