/** The last is what a shell reports for SIGPIPE. */
export const EXIT = { done: 0, failed: 1, usage: 2, closedPipe: 141 } as const;
