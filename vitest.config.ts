import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { defineConfig } from 'vitest/config';

const alias = { 'secretref:compiled-schemas': join(__dirname, 'test/support/no-validators.ts') };

export default defineConfig({
  test: {
    // A worker mostly waits for the program or a server, so one worker a core would leave the cores idle.
    maxWorkers: Math.min(availableParallelism() * 2, 12),
    projects: [
      {
        test: {
          name: 'node',
          alias,
          include: ['test/**/*.test.ts'],
          exclude: ['test/e2e/**'],
          testTimeout: 120_000,
          hookTimeout: 120_000,
        },
      },
      {
        test: {
          name: 'e2e',
          alias,
          include: ['test/e2e/**/*.test.ts'],
          testTimeout: 600_000,
          hookTimeout: 900_000,
        },
      },
    ],
  },
});
