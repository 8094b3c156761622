/** A name or key, or an index. */
export type Step = string | number;

const NAME = /[^.[\]"\\/|,()?\s\x00-\x1f\x7f]+/y;
const STRING = /"[^"\\]*(?:\\.[^"\\]*)*"/y;
const INDEX = /-?\d{1,9}/y;

/**
 * Reads an address such as `module.db["eu"].aws_db_instance.main[0].tags.Name`: names joined by dots, `[INDEX]`, and
 * keys as JSON strings in brackets or after a dot. Undefined for anything else, such as the rest of jq.
 */
export function parseAddress(text: string): Step[] | undefined {
  let at = 0;
  const skip = (expected: string): boolean => {
    if (!text.startsWith(expected, at)) return false;
    at += expected.length;
    return true;
  };
  const take = (pattern: RegExp): string | undefined => {
    pattern.lastIndex = at;
    const match = pattern.exec(text)?.[0];
    if (match) at += match.length;
    return match;
  };
  const nextStep = (): Step | undefined => {
    if (skip('[') || skip('.[')) {
      const index = take(INDEX);
      const step = index ? Number(index) || 0 : unquote(take(STRING));
      return skip(']') ? step : undefined;
    }
    return skip('.') ? (take(NAME) ?? unquote(take(STRING))) : undefined;
  };

  const steps: Step[] = [];
  for (let step: Step | undefined = take(NAME); step !== undefined; step = nextStep()) {
    steps.push(step);
    if (at === text.length) return steps;
  }
  return undefined;
}

/** Splits `LOCATION/ADDRESS` at the last slash that is not inside one of the address's quoted keys. */
export function splitAddress(path: string): { readonly location: string; readonly address: string } | undefined {
  for (const slash of [path.lastIndexOf('/', path.indexOf('"')), path.lastIndexOf('/')]) {
    const address = path.slice(slash + 1);
    if (slash > 0 && parseAddress(address)) {
      return { location: path.slice(0, slash), address };
    }
  }
  return undefined;
}

function unquote(quoted: string | undefined): string | undefined {
  try {
    return quoted === undefined ? undefined : (JSON.parse(quoted) as string);
  } catch {
    return undefined;
  }
}
