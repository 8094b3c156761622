export type Params = ReadonlyMap<string, string>;

/** `SCHEME://PATH[?QUERY][#/FRAGMENT]`, percent-decoded. */
export interface Reference {
  readonly scheme: string;
  /** Everything between `://` and the query, with dot segments and doubled or trailing slashes kept. */
  readonly path: string;
  readonly params: Params;
  /** Keys into the stored document. Absent means the stored bytes; `#/*` is an empty list with `wildcard`. */
  readonly fragment?: readonly string[];
  /** The fragment ended in `/*`. */
  readonly wildcard?: boolean;
}

/** A copy with the parameter set, or removed if `value` is undefined. */
export function withParam<T extends { readonly params: Params }>(target: T, name: string, value?: string): T {
  const params = new Map(target.params);
  if (value === undefined) params.delete(name);
  else params.set(name, value);
  return { ...target, params };
}
