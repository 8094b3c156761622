import { getOrCreate } from '../../core/util/get-or-create.js';
import { MultiSearch, SHORTEST_NEEDLE } from '../../core/util/multi-search.js';
import { asBuffer, base64Cores, encodeBase64 } from '../../core/value.js';
import { createContainmentTest, type Span } from '../../manifest/source.js';
import { encodeAs, encodeAsChart } from '../../reference/encodings.js';
import { findReferences } from '../../reference/find.js';
import type { MovedSecret } from './moved-secrets.js';

/** One way in which a secret may be written. */
export interface Spelling {
  readonly secret: MovedSecret;
  /**
   * Two forms only show that the secret is there, and cannot be replaced by a reference. `line` is one line of a key that
   * has several. `in-base64` is its part of some longer base64, such as that of `user:password`.
   */
  readonly form: 'text' | 'base64' | 'line' | 'in-base64';
}

type Needle = readonly [text: string, form: Spelling['form']];

/** A shorter value counts only where it is a whole word. */
const UNMISTAKABLE_LENGTH = 16;

/** Finds the places where a text spells any of some secrets. One of under six characters is everywhere, and is not sought. */
export class SecretSpellings {
  /** Secrets that differ only in their first or last character may share a needle. */
  private readonly spellings = new Map<string, Spelling[]>();
  private readonly search: MultiSearch;

  constructor(secrets: readonly MovedSecret[]) {
    for (const secret of secrets) {
      for (const [needle, form] of spellingsOf(secret.content).filter(([{ length }]) => length >= SHORTEST_NEEDLE)) {
        const known = getOrCreate(this.spellings, needle, () => []);
        if (!known.some((each) => each.form === form && each.secret.content === secret.content))
          known.push({ secret, form });
      }
    }
    this.search = new MultiSearch(new Set(this.spellings.keys()));
  }

  /** They come in order. Of two that overlap, the first or longer one counts. */
  findIn(text: string): (Spelling & Span)[] {
    const found: (Spelling & Span)[] = [];
    if (this.spellings.size === 0) return found;
    this.search.forEachMatch(text, (needle, start) => {
      const span = { start, end: start + needle.length };
      const spelling = this.spellings
        .get(needle)
        ?.find(({ secret, form }) => (form === 'in-base64' ? decodesTo(text, span, secret) : isWord(text, span)));
      if (spelling) found.push({ ...spelling, ...span });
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

function spellingsOf(content: string | Uint8Array): Needle[] {
  const trimmed = trim(content);
  const text = typeof trimmed === 'string' ? trimmed : '';
  const keyLines = text.includes('\n') ? (text.match(/(?<=^[ \t]*)[\w+/=-]{40,}(?=\r?$)/gm) ?? []) : [];
  const inForm = (form: Spelling['form'], needles: readonly string[]): Needle[] => needles.map((each) => [each, form]);
  return [
    ...inForm('text', escapedForms(text)),
    ...inForm('base64', content.length >= SHORTEST_NEEDLE ? [encodeBase64(content)] : []),
    ...inForm('line', keyLines),
    ...inForm('in-base64', trimmed.length >= SHORTEST_NEEDLE ? base64Cores(trimmed) : []),
  ];
}

function trim(content: string | Uint8Array): string | Uint8Array {
  return typeof content === 'string' ? content.trim() : content;
}

/** The text as it is, and as the common writers of JSON, URLs, XML, shell words and `$` templates escape it. */
function escapedForms(text: string): string[] {
  // Most generated secrets have no sign that any syntax escapes.
  if (/^[\w.-]*$/.test(text)) return [text];
  const [inJson, inUrl] = [encodeAs('json', text), encodeAs('url', text)];
  const inXml = text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
  const forms = new Set([
    text,
    inJson,
    inJson.replaceAll('/', '\\/'),
    encodeAsChart('json', text),
    inUrl,
    inUrl.replace(/%(?:21|2[7-9A])/g, decodeURIComponent),
    inUrl.replace(/%\w\w/g, (sequence) => sequence.toLowerCase()),
    inUrl.replaceAll('%20', '+'),
    inXml,
    inXml.replaceAll('"', '&quot;').replaceAll("'", '&apos;'),
    text.replaceAll("'", "''"),
    text.replaceAll("'", "'\\''"),
    text.replace(/["$\\`]/g, '\\$&'),
    text.replace(/[ !"$&'()*;<>?[\\\]^`{|}]/g, '\\$&'),
    text.replace(/\$/g, '$&$&'),
  ]);
  return [...forms];
}

function isWord(text: string, { start, end }: Span): boolean {
  // In a text that is itself escaped, `\n` may stand right before a word.
  const before = text[start - 2] === '\\' ? '' : text.charAt(start - 1);
  return end - start >= UNMISTAKABLE_LENGTH || !/[\w-]/.test(before + text.charAt(end));
}

/** The letters around a core decide the rest of the first and last byte, where a rotated password may differ. */
function decodesTo(text: string, { start, end }: Span, { content }: MovedSecret): boolean {
  const before = /[A-Za-z\d+/]*$/.exec(text.slice(Math.max(0, start - 8), start))?.[0] ?? '';
  const after = /^[A-Za-z\d+/]*/.exec(text.slice(end, end + 8))?.[0] ?? '';
  const sought = asBuffer(trim(content)).toString('latin1');
  return [0, 1, 2, 3].some((skipped) => {
    const decoded = Buffer.from((before + text.slice(start, end) + after).slice(skipped), 'base64').toString('latin1');
    const at = decoded.indexOf(sought);
    return at !== -1 && isWord(decoded, { start: at, end: at + sought.length });
  });
}
