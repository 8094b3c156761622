/** The last two are what a shell reports for SIGINT and SIGPIPE. */
export const EXIT = { done: 0, failed: 1, usage: 2, interrupted: 130, closedPipe: 141 } as const;
