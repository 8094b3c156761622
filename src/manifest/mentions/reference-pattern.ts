/**
 * What is known of a reference whose text a template, a script or a nested reference completes. For
 * `ref+sops://{{ .env }}/db.enc#/password` the scheme is `sops`, and the pieces are `` and `/db.enc#/password`.
 */
export interface ReferencePattern {
  /** It is undefined where the scheme is filled in too. */
  readonly scheme?: string;
  /** The known stretches of `PATH#/KEY`. Any text may stand between them, and after the last. */
  readonly pieces: readonly string[];
}

/** Matches what Go and Jinja templates, ERB, a shell, printf or Python would fill in. */
export const TEMPLATE_FIELD =
  /\{\{.*?(?:\}\}|$)|\{%.*?(?:%\}|$)|<%.*?(?:%>|$)|[$#]\{[^}\n]*\}*|\$\([^)\n]*\)?|\$\w+|%[svq]|%d(?![\da-f])|\{\w*\}|<[\w-]+>/im;

const UNKNOWN = '\0';
const EVERY_TEMPLATE_FIELD = new RegExp(TEMPLATE_FIELD.source, 'gim');
/** No reference that a person writes is longer, and a longer one is still known by its beginning. */
const LONGEST_READ = 2000;

/** Reads the text after `ref+`, up to where the reference ends. */
export function readReferencePattern(text: string): ReferencePattern {
  const marked = text.slice(0, LONGEST_READ).replace(EVERY_TEMPLATE_FIELD, UNKNOWN);
  const [uri = ''] = marked.split(/[\s"'`+,\\]/, 1);
  const [opening = '', scheme = UNKNOWN] = /^([\w.\0-]*):\/\//.exec(uri) ?? [];
  const address = opening === '' ? uri.replace(/^[\w.-]*/, '') : uri.slice(opening.length);
  const [path = '', fragment] = address.replace(/\?[^#]*/, '').split('#', 2);
  const known = fragment === undefined ? withoutDotSegments(path) : `${withoutDotSegments(path)}#${keysOf(fragment)}`;
  return {
    scheme: scheme.includes(UNKNOWN) ? undefined : scheme.toLowerCase(),
    pieces: known.split(UNKNOWN).map(decodeWhatIsValid),
  };
}

/** The folder that a relative path starts from is not known, so only what follows its last `..` tells anything. */
function withoutDotSegments(path: string): string {
  return path
    .replace(/^.*\.\.\//s, '')
    .replace(/(?<=^|\/)(?:\.\/)+/g, '')
    .replace(/\/{2,}/g, '/');
}

/** A stored list counts as one value, so the keys end before an index. They also end before any text that follows. */
function keysOf(fragment: string): string {
  const keys = fragment.replace(/(?:\/\d+(?![\w.-])|[^\p{L}\p{N}\p{M}_.~%/\0-]).*/su, '').replace(/\/$/, '');
  return /^[/\0]/.test(keys) ? keys : `/${keys}`;
}

function decodeWhatIsValid(piece: string): string {
  return piece.replace(/(?:%[\da-f]{2})+/gi, (escapes) => Buffer.from(escapes.replaceAll('%', ''), 'hex').toString());
}

/** Whether the completed reference could read this key of the entry at `path`, or a map that the key lies in. */
export function mayReachKey({ pieces }: ReferencePattern, path: string, key: readonly string[]): boolean {
  const [first = '', ...rest] = pieces;
  const address = `/${path}#/${key.join('/')}`;
  let position = 0;
  for (const piece of [first.startsWith('/') ? first : `/${first}`, ...rest]) {
    const start = address.indexOf(piece, position);
    if (start === -1) return false;
    position = start + piece.length;
  }
  return true;
}
