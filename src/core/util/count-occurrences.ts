/** Counts how often `word` stands in `text`, without overlaps. */
export function countOccurrences(text: string, word: string): number {
  let count = 0;
  for (let index = text.indexOf(word); index !== -1; index = text.indexOf(word, index + word.length)) count++;
  return count;
}
