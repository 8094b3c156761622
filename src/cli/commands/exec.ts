import type { OptionDefinitions } from '../../core/options/option.js';
import { RUN_OPTIONS } from '../../core/options/run-options.js';
import { defineCommand } from '../command.js';

const OPTIONS = {
  filename: {
    type: 'string',
    value: 'FILE',
    short: 'f',
    description: "take the keys of this manifest, kustomization, generator's file or values file, or of stdin for -",
  },
  kustomize: {
    type: 'string',
    value: 'DIR',
    short: 'k',
    description: 'take the keys of the Secrets that kustomize builds',
  },
  name: { type: 'list', value: 'SECRET', description: 'take only this Secret or generator, named without its hash' },
  namespace: {
    type: 'string',
    value: 'NAMESPACE',
    short: 'n',
    description: 'take only the Secrets of this namespace, and those that name none',
  },
  skip: { type: 'list', value: 'KEY', description: 'leave this key out' },
  trust: {
    type: 'list',
    value: 'KEY',
    description: 'accept a key, such as NODE_OPTIONS, that can make a program run other code or call another host',
  },
  ...RUN_OPTIONS,
} as const satisfies OptionDefinitions;

export const EXEC_COMMAND = defineCommand({
  name: 'exec',
  summary: "Run a program with a Secret's keys in its environment",
  options: OPTIONS,
  operands: [{ name: 'COMMAND', description: 'the program and its arguments, after --', isRepeatable: true }],
  prints: 'nothing',
  printsValues: false,
  examples: ['-f db.yaml -- ./migrate.sh', '-k overlays/dev --name api -- npm start'],
  guide: 'guides/everyday.md#run-a-program-with-the-values',
  findConflicts({ filename, kustomize }, command) {
    // Without the dashes, a -v or -n that is meant for the program would be taken for ours.
    const followsDashes = command.length === 0 || process.argv.at(-command.length - 1) === '--';
    return [
      ...((filename === undefined) === (kustomize === undefined) ? ['give either -f FILE or -k DIR'] : []),
      ...(followsDashes ? [] : ['put -- before the command']),
    ];
  },
  run: async (options, command) => (await import('../exec/run-exec.js')).runExec(command, options),
});
