import { defineCommand } from '../command.js';
import { findSetConflicts, SET_OPTIONS } from '../set/options.js';

export const SET_COMMAND = defineCommand({
  name: 'set',
  summary: 'Store a new value, from a hidden prompt or stdin',
  options: SET_OPTIONS,
  operands: [
    { name: 'KEY', description: "a Secret's key or a dotted path in FILE; without -f, a reference", isOptional: true },
  ],
  prints: 'nothing',
  printsValues: false,
  examples: [
    '-f db.yaml password',
    '-f api.yaml --name api token --generate 32',
    '-f tls.yaml tls.key --from-file server.key',
    '-f prod/db.yaml password --write-only',
    '-f api.yaml --name api --from-dotenv .env',
    "'ref+vault://kv/prod/db#/password' < password.txt",
  ],
  guide: 'guides/everyday.md#add-a-secret',
  findConflicts: findSetConflicts,
  run: async (options, [operand = '']) => (await import('../set/run-set.js')).runSet(operand, options),
});
