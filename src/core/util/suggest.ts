/** Only this much of a word is compared, since the time that takes grows with its length. */
const COMPARED_LENGTH = 40;

/** Returns a clause that suggests the nearest known word, to append to a message. It is empty if no word is near. */
export function didYouMean(word: string, knownWords: readonly string[]): string {
  const suggestion = findNearestWord(word, knownWords);
  return suggestion ? `; did you mean "${suggestion}"?` : '';
}

function findNearestWord(word: string, knownWords: readonly string[]): string | undefined {
  const typed = word.slice(0, COMPARED_LENGTH).toLowerCase();
  const candidates = knownWords.map((known) => ({ known, distance: editDistance(typed, known.toLowerCase()) }));
  const [nearest] = candidates.sort((a, b) => a.distance - b.distance);
  const greatestDistance = Math.max(2, word.length / 2);
  return nearest && nearest.distance <= greatestDistance ? nearest.known : undefined;
}

/** Counts the characters to insert, delete or replace to turn `a` into `b` (the Levenshtein distance). */
function editDistance(a: string, b: string): number {
  let previousRow = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 0; i < a.length; i++) {
    const row = [i + 1];
    for (let j = 0; j < b.length; j++) {
      const byReplacing = (previousRow[j] ?? 0) + (a[i] === b[j] ? 0 : 1);
      const byDeleting = (previousRow[j + 1] ?? 0) + 1;
      const byInserting = (row[j] ?? 0) + 1;
      row.push(Math.min(byReplacing, byDeleting, byInserting));
    }
    previousRow = row;
  }
  return previousRow[b.length] ?? 0;
}
