const MOST_NAMES = 8;

/** A list for a message, cut short as in `a, b and 3 more` where the names would take more than `room` characters. */
export function formatNames(names: readonly string[], room = 100): string {
  const shown = names.slice(0, MOST_NAMES);
  while (shown.length > 1 && shown.join(', ').length > room) shown.pop();
  const hidden = names.length - shown.length;
  return shown.join(', ') + (hidden > 0 ? ` and ${hidden} more` : '');
}
