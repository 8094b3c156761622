import { formatNames } from '../../core/util/format-names.js';
import { type KeyGroups, keysMissingFrom, printRecipient } from '../keys/master-key.js';

/**
 * Says how `readers` can open a file in a way that `allowed` cannot, to complete "it opens …". It is undefined if every
 * set of keys that satisfies the first also satisfies the second. Key groups that are in doubt count as wider.
 */
export function describeExtraAccess(readers: KeyGroups, allowed: KeyGroups): string | undefined {
  const unnamed = keysMissingFrom(allowed.groups.flat(), readers.groups.flat());
  if (unnamed.length > 0) return `for ${formatNames(unnamed.map(printRecipient))}`;
  if (allowed.groups.length === 1) return undefined;
  if (readers.threshold < allowed.threshold) return `with fewer than ${allowed.threshold} key groups`;
  const unmatched = new Set(allowed.groups);
  const liesInOneGroup = readers.groups.every((group) => {
    const match = [...unmatched].find((candidate) => keysMissingFrom(candidate, group).length === 0);
    return match !== undefined && unmatched.delete(match);
  });
  return liesInOneGroup ? undefined : 'with other key groups';
}
