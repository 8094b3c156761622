import { SecretRefError } from '../../core/errors.js';
import type { Params } from '../../reference/reference.js';

const TAG_PREFIX = 'tag_';

/** Declares `tag_NAME=VALUE`, which only `--to` has a use for. */
export const TAG_PARAMS = { [`${TAG_PREFIX}*`]: 'open' } as const;

/** What a service accepts as tags or labels. */
export interface TagRules {
  readonly maxCount: number;
  readonly name: RegExp;
  readonly value: RegExp;
  /** Puts the two patterns into words. */
  readonly description: string;
}

/** Adds the `tag_NAME=VALUE` parameters to `otherTags`, and throws if the service would refuse the result. */
export function parseTags(
  params: Params,
  rules: TagRules,
  otherTags: Readonly<Record<string, string>> = {},
): Record<string, string> {
  const tags = new Map(Object.entries(otherTags));
  for (const [param, value] of params) {
    if (!param.startsWith(TAG_PREFIX)) continue;
    const name = param.slice(TAG_PREFIX.length);
    if (!rules.name.test(name) || !rules.value.test(value)) {
      throw new SecretRefError('invalid-reference', `the store would refuse ${param}: ${rules.description}`);
    }
    tags.set(name, value);
  }
  if (tags.size > rules.maxCount) {
    const problem = `the entry would have ${tags.size} tags, and the store allows ${rules.maxCount}`;
    throw new SecretRefError('invalid-reference', problem);
  }
  return Object.fromEntries(tags);
}

/** The description that a new entry gets, where the store keeps one. */
export const ENTRY_DESCRIPTION = 'Written by kubectl-secretref';

/** The tag or label that a new entry gets, where setting one takes no further permission. */
export const MANAGED_BY_TAG = { 'managed-by': 'kubectl-secretref' } as const;
