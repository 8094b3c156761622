const NAMES_SHOWN = 8;

/** A list for a message, cut short as in `a, b and 3 more`. */
export function formatNames(names: readonly string[]): string {
  const shown = names.slice(0, NAMES_SHOWN).join(', ');
  return names.length > NAMES_SHOWN ? `${shown} and ${names.length - NAMES_SHOWN} more` : shown;
}
