import { formatCount, LIMITS } from '../core/limits.js';
import { YamlError } from '../yaml/syntax-error.js';
import { type Node, visitNodes } from '../yaml/tree.js';
import type { RawDocument } from './split/raw-document.js';

/** Limits what one run keeps in memory. Each document can be within its limits while all of them together are not. */
export class ParseBudget {
  private nodeCount = 0;
  private referenceCount = 0;

  /** Counts a parsed document against the budget. Throws a YamlError once the budget is used up. */
  spend({ text, start }: RawDocument, root: Node): void {
    visitNodes(root, () => this.nodeCount++);
    this.referenceCount += countOccurrences(text, 'ref+');
    if (this.nodeCount > LIMITS.nodes) throw tooManyError(LIMITS.nodes, 'keys and values to parse', start);
    if (this.referenceCount > LIMITS.references) throw tooManyError(LIMITS.references, 'references', start);
  }
}

function tooManyError(limit: number, things: string, offset: number): YamlError {
  return new YamlError(`the input has more than ${formatCount(limit)} ${things}; split it`, offset, 'too-large');
}

/** Counts how often `word` stands in `text`, without overlaps. */
function countOccurrences(text: string, word: string): number {
  let count = 0;
  for (let index = text.indexOf(word); index !== -1; index = text.indexOf(word, index + word.length)) count++;
  return count;
}
