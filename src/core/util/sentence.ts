/** Definitions describe things in phrases. Help and the docs show each as a sentence. */
export function toSentence(phrase: string): string {
  return `${phrase.charAt(0).toUpperCase()}${phrase.slice(1)}.`;
}
