import { findPlaceholders, keepsValuesWithout, type SurroundingSyntax } from './surrounding-syntax.js';

/** Matches the characters that XML forbids, and the carriage return that its readers drop. */
const NOT_KEPT_ANYWHERE = /[\x00-\x08\x0b-\x1f\ufffe\uffff]/;
const USE_CDATA = 'put the reference in an element of its own, inside <![CDATA[ and ]]>';

const ELEMENT_TEXT: SurroundingSyntax = {
  name: 'XML',
  keeps: (value) => !/[<&]|]]>/.test(value) && !NOT_KEPT_ANYWHERE.test(value),
  advice: USE_CDATA,
};
const CDATA: SurroundingSyntax = {
  name: 'XML',
  keeps: (value) => !value.includes(']]>') && !NOT_KEPT_ANYWHERE.test(value),
};
const IN_DOUBLE_QUOTES: SurroundingSyntax = {
  name: 'XML attribute',
  keeps: keepsValuesWithout(/[<&"\t]/),
  advice: USE_CDATA,
};
const IN_SINGLE_QUOTES: SurroundingSyntax = {
  name: 'XML attribute',
  keeps: keepsValuesWithout(/[<&'\t]/),
  advice: USE_CDATA,
};

/** Matches a CDATA section, a comment, a tag, or the text between them. */
const XML_TOKEN = /<!\[CDATA\[.*?(?:]]>|$)|<!--.*?(?:-->|$)|<(?:[^>"']+|"[^"]*"?|'[^']*'?)*>?|[^<]+/gs;

/** Finds the syntax around each placeholder in an XML text, by its index. Returns undefined if the text is not XML. */
export function findSyntaxesInXml(text: string): Map<number, SurroundingSyntax> | undefined {
  if (!/^\s*<[?!\w]/.test(text) || !text.trimEnd().endsWith('>')) return undefined;
  const syntaxes = new Map<number, SurroundingSyntax>();
  for (const [token] of text.matchAll(XML_TOKEN)) {
    const isTag = /^<(?!!)/.test(token);
    for (const part of isTag ? (token.match(/"[^"]*"|'[^']*'/g) ?? []) : [token]) {
      const syntax = isTag ? describeAttribute(part) : describeContent(part);
      for (const { index } of findPlaceholders(part)) syntaxes.set(index, syntax);
    }
  }
  return syntaxes;
}

function describeAttribute(quotedValue: string): SurroundingSyntax {
  return quotedValue.startsWith('"') ? IN_DOUBLE_QUOTES : IN_SINGLE_QUOTES;
}

function describeContent(token: string): SurroundingSyntax {
  return token.startsWith('<') ? CDATA : ELEMENT_TEXT;
}
