let display: ((text: string) => void) | undefined;

/** The program shows progress at a terminal. Elsewhere, and in the library, nobody listens. */
export function setProgressDisplay(listener: typeof display): void {
  display = listener;
}

/** Says what a long run is doing, as in `writing files: 12 of 40`. It is cheap enough to call for each item. */
export function showProgress(activity: string, done: number, total?: number): void {
  display?.(total === undefined ? `${activity}: ${done}` : `${activity}: ${done} of ${total}`);
}

/** Goes through the items and shows how far it is: `for (const file of withProgress('reading files', files))`. */
export function* withProgress<T>(activity: string, items: readonly T[]): Generator<T> {
  for (const [index, item] of items.entries()) {
    // A single item is mostly one step of a longer job, whose count must stay in view.
    if (items.length > 1) showProgress(activity, index, items.length);
    yield item;
  }
}

/** Like `Promise.all` over `items.map(work)`, and shows how many are done. */
export function mapWithProgress<T, Result>(
  activity: string,
  items: readonly T[],
  work: (item: T) => Promise<Result>,
): Promise<Result[]> {
  let done = 0;
  return Promise.all(
    Array.from(withProgress(activity, items), (item) =>
      work(item).finally(() => showProgress(activity, ++done, items.length)),
    ),
  );
}
