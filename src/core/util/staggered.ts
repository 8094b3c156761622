/**
 * Like `Promise.all(items.map(work))`, but lets earlier items advance between starts. Work that needs no I/O then ends
 * at once and its garbage dies young, while all items have still started before any timer or socket is served.
 * `work` must not reject.
 */
export async function mapStaggered<T, R>(items: Iterable<T>, work: (item: T) => Promise<R>): Promise<R[]> {
  const pending: Promise<R>[] = [];
  for (const item of items) {
    pending.push(work(item));
    await undefined;
  }
  return Promise.all(pending);
}
