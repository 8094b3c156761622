/** Counts the items whose position is at most `limit`, by binary search. The items must be sorted by position. */
export function countUpTo<T>(items: readonly T[], limit: number, embeddedPositionOf: (item: T) => number): number {
  let low = 0;
  let high = items.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    const item = items[middle];
    if (item !== undefined && embeddedPositionOf(item) <= limit) low = middle + 1;
    else high = middle;
  }
  return low;
}
