/** Started all at once, thousands of items would advance in step, fill the memory and end together. */
const MOST_AT_ONCE = 256;

let display: ((text: string) => void) | undefined;
let currentText = '';

/** The program shows progress at a terminal. Elsewhere, and in the library, nobody listens. */
export function setProgressDisplay(listener: typeof display): void {
  display = listener;
}

/** Says what a long run is doing, as in `writing files: 12 of 40`. It is cheap enough to call for each item. */
export function showProgress(activity: string, done: number, total?: number): void {
  if (!display) return;
  currentText = done === total ? '' : `${activity}: ${done}${total === undefined ? '' : ` of ${total}`}`;
  display(currentText);
}

/**
 * Lets the display move on, since no timer fires while the program computes. The steps that every long job is made
 * of call it, such as reading or parsing a file.
 */
export function showSignOfLife(): void {
  display?.(currentText);
}

/** Goes through the items and shows how far it is: `for (const file of withProgress('reading files', files))`. */
export function* withProgress<T>(activity: string, items: readonly T[]): Generator<T> {
  const advance = startCounting(activity, items.length);
  for (const item of items) {
    yield item;
    advance();
  }
}

/** Like `Promise.all(items.map(work))`, and shows how many are done. */
export async function mapWithProgress<T, Result>(
  activity: string,
  items: readonly T[],
  work: (item: T) => Promise<Result>,
): Promise<Result[]> {
  const advance = startCounting(activity, items.length);
  const results = new Array<Result>(items.length);
  const waiting = items.entries();
  const workThrough = async (): Promise<void> => {
    for (const [index, item] of waiting) {
      results[index] = await work(item);
      advance();
    }
  };
  await Promise.all(items.slice(0, MOST_AT_ONCE).map(workThrough));
  return results;
}

function startCounting(activity: string, total: number): () => void {
  // A single item is mostly one step of a longer job, whose count must stay in view.
  if (total < 2) return showSignOfLife;
  let done = 0;
  showProgress(activity, done, total);
  return () => showProgress(activity, ++done, total);
}
