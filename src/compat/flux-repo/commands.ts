import { printResult } from '../../cli/io/print.js';
import { runAndReport } from '../../cli/run-and-report.js';
import { SecretRefError } from '../../core/errors.js';
import { LOG_OPTIONS, STORE_OPTIONS } from '../../core/options/run-options.js';
import { createHydrateStage } from '../../functions/hydrate/hydrate.js';
import { runStages, transformSources } from '../../functions/pipeline/run-stages.js';
import type { Stage } from '../../functions/pipeline/stage.js';
import { createSanitizeStage } from '../../functions/sanitize/sanitize.js';
import { toStream } from '../../hosts/sinks/stream.js';
import { mayHoldSecret } from '../../manifest/parse-filters.js';
import { isSecret } from '../../manifest/resource.js';
import { requireArgument } from '../require-argument.js';
import type { CompatTool } from '../tool.js';
import { defineCompatCommand } from '../tool.js';
import { BACKEND_FLAGS, sanitizeOptions } from './backend.js';
import { readManifests, workspaceFor, writeManifests } from './files.js';

export const FLUX_REPO: CompatTool = {
  name: 'flux-repo',
  commands: {
    write: defineCompatCommand({
      example: '-b sops -p secrets.enc -f plain -o sanitized',
      flags: {
        f: { type: 'string', value: 'PATH', description: 'a file or directory, or - for stdin (the default)' },
        o: { type: 'string', value: 'DIR', description: 'where the manifests go (default: a new temporary directory)' },
        ...BACKEND_FLAGS,
        r: { type: 'string', value: 'REPO', description: 'this has no effect, as in flux-repo' },
        ...STORE_OPTIONS,
        ...LOG_OPTIONS,
      },
      async run(flags) {
        const path = requireArgument(flags.f ?? '-', '-f');
        const stage = createSanitizeStage(sanitizeOptions(flags));
        // Encrypting in place has no destination whose parameters could name the profile.
        if (flags.encrypt && flags.awsProfile)
          Object.assign(process.env, { AWS_PROFILE: flags.awsProfile, FORCE_AWS_PROFILE: 'true' });
        const output = await runAndReport(
          { options: flags, workspace: workspaceFor(path), allowsRoles: true },
          async (services) => {
            const input = readManifests(path, services.report, flags.o);
            const texts = await runStages(stage, input.sources, services);
            const storeFile = flags.b === 'sops' ? flags.p : undefined;
            return texts && writeManifests(input, texts, { folder: flags.o, storeFile }, services.report);
          },
        );
        return printResult(output);
      },
    }),

    read: defineCompatCommand({
      example: 'sanitized',
      flags: { ...STORE_OPTIONS, ...LOG_OPTIONS },
      operands: 'PATH',
      async run(flags, { operands }) {
        const path = requireArgument(operands[0], 'PATH');
        if (operands.length > 1) throw new SecretRefError('usage', 'read takes one PATH, after its flags');
        const output = await runAndReport(
          { options: flags, workspace: workspaceFor(path), allowsRoles: true },
          async (services) => {
            const { sources } = readManifests(path, services.report);
            return toStream(await transformSources(hydrateSecrets(), sources, services), 'yaml', services.report);
          },
        );
        return printResult(output);
      },
    }),
  },
} satisfies CompatTool<'flux-repo'>;

/** flux-repo leaves references in other kinds for a later step. */
function hydrateSecrets(): Stage {
  return {
    parseFilter: mayHoldSecret,
    run: (context) =>
      createHydrateStage({ rehash: false }).run({ ...context, resources: context.resources.filter(isSecret) }),
  };
}
