import type { lockSync as LockSync } from 'proper-lockfile';

export const lockSync: typeof LockSync = (...args) => require('proper-lockfile').lockSync(...args);
