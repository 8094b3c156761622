import { keepsValuesWithout, type SurroundingSyntax } from './surrounding-syntax.js';

// These are the formats that are read a line at a time: INI, dotenv, Java properties, TOML and shell scripts.

const OWN_KEY = 'give the value a key or file of its own';
const USE_SINGLE_QUOTES = `put the reference in single quotes, or ${OWN_KEY}`;

/** In a format that is not known, the usual escapes of a double-quoted string are JSON's. */
const DOUBLE_QUOTED: SurroundingSyntax = {
  name: 'quoted string',
  keeps: keepsValuesWithout(/["\\]/),
  escaping: 'json',
};
const SINGLE_QUOTED: SurroundingSyntax = { name: 'quoted string', keeps: keepsValuesWithout(/'/), advice: OWN_KEY };
/** Shells and most readers of dotenv files expand variables inside double quotes. */
const EXPANDED: SurroundingSyntax = {
  name: 'quoted string',
  keeps: keepsValuesWithout(/["\\$`]/),
  advice: USE_SINGLE_QUOTES,
};

const SHELL_WORD: SurroundingSyntax = {
  name: 'shell assignment',
  keeps: keepsValuesWithout(/[\s"'\\$`;&|<>()]|^~/),
  advice: USE_SINGLE_QUOTES,
};
const DOTENV_VALUE: SurroundingSyntax = {
  name: 'KEY=VALUE line',
  keeps: keepsValuesWithout(/^[\s"'`]|\s$|[#$\\]/),
  advice: USE_SINGLE_QUOTES,
};
const INI_VALUE: SurroundingSyntax = {
  name: 'KEY=VALUE line',
  keeps: keepsValuesWithout(/^[\s"'`]|\s$|[#;\\]/),
  advice: OWN_KEY,
};
const PROPERTY_VALUE: SurroundingSyntax = {
  name: 'KEY=VALUE line',
  keeps: keepsValuesWithout(/^\s|\\/),
  advice: OWN_KEY,
};

/** Matches the start of a line that assigns to a key, up to the value. */
const ASSIGNMENT = /^[ \t]*(export[ \t]+)?(\w[\w.-]*)[ \t]*=[ \t]*/;

export interface LineContext {
  /** The text before the value on its line. */
  readonly before: string;
  /** The text after the value on its line. */
  readonly after: string;
  /** The key that holds the whole text, which is often a file's name. */
  readonly fileName: string;
  /** Whether the whole text has several lines. */
  readonly isMultiLine: boolean;
}

/** Tells whether a value stands in quotes or on the right of a `KEY=`. */
export function findSyntaxInLine({ before, after, fileName, isMultiLine }: LineContext): SurroundingSyntax | undefined {
  // A lone `KEY=VALUE` that is not named like a file is an argument or a variable, which is passed on as it is.
  const isFile = isMultiLine || /\.(?:env|ini|cfg|cnf|conf|properties|toml|sh)$/.test(fileName);
  const assignment = isFile ? ASSIGNMENT.exec(before) : null;
  const [, exportWord, key = ''] = assignment ?? [];
  if (assignment && fileName.endsWith('.properties')) return PROPERTY_VALUE;

  const isShell = exportWord !== undefined || fileName.endsWith('.sh');
  const isDotenv = /(?:^|\.)env(?:$|\.)/.test(fileName) || /^[A-Z][A-Z\d_]*$/.test(key);
  const quote = findOpenQuote(before);
  if (quote && after.includes(quote)) {
    if (quote === "'") return SINGLE_QUOTED;
    return isShell || isDotenv ? EXPANDED : DOUBLE_QUOTED;
  }
  if (!assignment) return undefined;
  if (isShell) return SHELL_WORD;
  return isDotenv ? DOTENV_VALUE : INI_VALUE;
}

/** Returns the quote that is still open at the end of the text, if there is one. */
function findOpenQuote(text: string): string | undefined {
  let open: string | undefined;
  for (let position = 0; position < text.length; position++) {
    const character = text[position];
    if (character === '\\' && open !== "'") position++;
    else if (character === open) open = undefined;
    else if (!open && (character === '"' || character === "'")) open = character;
  }
  return open;
}
