/** Lets a fixed number of holders run, and the others in the order of their arrival. */
export class Semaphore {
  private readonly waiters: (() => void)[] = [];
  /** An index is kept because `shift` takes linear time on a long queue. */
  private nextWaiter = 0;

  constructor(private freeSlots: number) {}

  /** Returns undefined if a slot is free at once. */
  acquire(): Promise<void> | undefined {
    if (this.freeSlots === 0) return new Promise((resume) => this.waiters.push(resume));
    this.freeSlots--;
    return undefined;
  }

  release(): void {
    const resume = this.waiters[this.nextWaiter];
    if (resume) {
      this.nextWaiter++;
      resume();
      return;
    }
    this.freeSlots++;
    this.waiters.length = 0;
    this.nextWaiter = 0;
  }
}
