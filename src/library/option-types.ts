// Written by `npm run docs`.

export interface SanitizeOptions {
  /** Store the values here (default: where the project file says, else sops://{file}.enc). */
  readonly to?: string;
  /** Assume this namespace for Secrets that name none (default "default"). */
  readonly namespace?: string;
  /** Leave each key in its field (keep, the default), or move text to stringData. */
  readonly field?: 'keep' | 'stringData';
  /** Also treat this key of any YAML file as a secret value, such as smtp.token or '**.password'. */
  readonly key?: readonly string[];
  /** Also move the secrets that check finds outside Secrets, asking about each. */
  readonly found?: boolean;
  /** With --found, move every find without asking. */
  readonly yes?: boolean;
  /** Replace stored values that differ. */
  readonly overwrite?: boolean;
  /** Keep stored values that differ, and drop those of the input. */
  readonly keepExisting?: boolean;
  /** Give a value a key of its own where another Secret uses the usual one. */
  readonly split?: boolean;
  /** Change a value that another Secret uses too, for both. */
  readonly shared?: boolean;
  /** Leave values that mix text and references. */
  readonly allowMixed?: boolean;
  /** Do not pin the new references. */
  readonly noPin?: boolean;
  /** Write the prefix secretref+ instead of ref+. */
  readonly secretref?: boolean;
  /** Say what would change, and write nothing. */
  readonly dryRun?: boolean;
  /** Encrypt a SOPS store for this age key or KMS ARN too. */
  readonly recipient?: readonly string[];
  /** Encrypt the values where they stand, for Flux or sops, instead of using a store. */
  readonly encrypt?: boolean;
  /** Encrypt even if none of your keys can read the result. */
  readonly writeOnly?: boolean;
}

export interface HydrateOptions {
  /** Leave the references that start with secretref+. */
  readonly excludeSecret?: boolean;
  /** Write every Secret value under data. */
  readonly asData?: boolean;
  /** Call no store, and write SECRETREF-PLACEHOLDER for each value. */
  readonly placeholders?: boolean;
  /** Compute the hash in each name that kustomize generated from the real values (default true). */
  readonly rehash?: boolean;
}

export interface ObjrefExpandOptions {
  /** Write a reference for each key instead of its value, so that the result can be committed. */
  readonly keepRefs?: boolean;
}

export interface CheckOptions {
  /** Accept values that mix text and references in every Secret. */
  readonly allowMixed?: boolean;
  /** Also prove that each reference exists; needs credentials. */
  readonly resolve?: boolean;
  /** Instead, fail on any reference that is left. */
  readonly noRefs?: boolean;
  /** Turn warnings into errors. */
  readonly strict?: boolean;
  /** Also treat this key of any YAML file as a secret value, such as smtp.token or '**.password'. */
  readonly key?: readonly string[];
}

export interface PinOptions {
  /** Also move pinned references whose value has changed or whose version is gone. */
  readonly update?: boolean;
  /** Say what would change, and write nothing. */
  readonly dryRun?: boolean;
}
