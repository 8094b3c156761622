import type { Command } from 'commander';

const GROUPS = [
  {
    name: 'vals',
    summary: 'The commands of vals, with its flags',
    commands: {
      eval: 'Replace the references in a YAML or JSON document',
      get: 'Print a text with its references resolved',
      flatten: 'Replace the references in a file of any format',
      env: 'Print a document of references as environment variables',
      exec: 'Run a command with those environment variables',
      ksdecode: "Move Secrets' data to stringData",
      version: 'Print the version',
    },
  },
  {
    name: 'flux-repo',
    summary: 'The commands of flux-repo, with its flags',
    commands: {
      write: "Move Secrets' values into a store, and write manifests with references",
      read: 'Print manifests with their references resolved',
    },
  },
] as const;

/** Names the groups for help and completion. They have flags in Go's style, so `main` runs them without commander. */
export function listGroups(program: Command): void {
  for (const { name, summary, commands } of GROUPS) {
    const group = program.command(name).description(summary).helpCommand(false);
    for (const [command, description] of Object.entries(commands))
      group
        .command(command)
        .description(description)
        .argument('[ARGS...]')
        .action(() => program.error(`error: ${name} must be the first argument`));
  }
}
