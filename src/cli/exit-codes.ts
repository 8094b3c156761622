/** The last three are what a shell reports for SIGINT, SIGPIPE and SIGTERM. */
export const EXIT = { done: 0, failed: 1, usage: 2, interrupted: 130, closedPipe: 141, terminated: 143 } as const;
