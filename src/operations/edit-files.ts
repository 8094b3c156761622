import { SecretRefError } from '../core/errors.js';
import { formatNames } from '../core/util/format-names.js';
import type { FunctionBehaviour } from '../functions/definition.js';
import { runStages } from '../functions/pipeline/run-stages.js';
import type { Stage, StageServices } from '../functions/pipeline/stage.js';
import type { PreparedInput } from '../hosts/prepare-input.js';
import { bytesOf, type InputSource } from '../hosts/sources/input.js';
import { fileRevision, replaceUnchangedFiles } from '../sops/index.js';
import { decodeText } from '../yaml/encoding.js';

/** Commands that rewrite references also see the generators, patches and named keys of the files. */
export const EDITS_REFERENCES: FunctionBehaviour = { isOutputForGit: true, kustomizations: 'tree' };

const MOST_ROUNDS = 20;

interface EditedFile {
  readonly name: string;
  /** The revision of the file as it was first read. */
  readonly revision: string | undefined;
  readonly content: Buffer;
}

/** The new content of files, which several stages may change in turn before all are written together. */
export class FileEdits {
  private readonly edited = new Map<string, EditedFile>();

  constructor(private readonly services: StageServices) {}

  /** A file that does not exist yet. */
  create(source: InputSource): void {
    this.edited.set(source.realPath ?? '', { name: source.name, revision: undefined, content: bytesOf(source) });
  }

  /** Runs the stage on the input, with the edits so far. It resolves to false after a reported failure. */
  async run(stage: Stage, { input, ...aroundInput }: PreparedInput): Promise<boolean> {
    const sources = input.sources.map((source) => this.withEdits(source));
    const texts = await runStages(stage, sources, { ...this.services, ...aroundInput });
    if (!texts) return false;
    for (const [index, source] of sources.entries()) {
      const { name, text, realPath } = source;
      if (texts[index] === text) continue;
      if (realPath === undefined) throw new SecretRefError('usage', `${name} is no file that could be replaced`);
      const { revision } = this.edited.get(realPath) ?? { revision: fileRevision(bytesOf(source)) };
      this.edited.set(realPath, { name, revision, content: bytesOf(source, texts[index]) });
    }
    return true;
  }

  /** Writes all files or none. It resolves to false if something else has changed one since it was read. */
  async write(dryRun: boolean | undefined): Promise<boolean> {
    const replacements = [...this.edited].map(([path, file]) => ({ path, ...file }));
    if (!dryRun && !(await replaceUnchangedFiles(replacements))) return false;
    const { report } = this.services;
    const names = replacements.map(({ name }) => name);
    if (names.length > 0) report.info(`${dryRun ? 'would change' : 'changed'}: ${formatNames(names)}`);
    if (dryRun) report.info('dry run: nothing was written');
    return true;
  }

  private withEdits(source: InputSource): InputSource {
    const content = this.edited.get(source.realPath ?? '')?.content;
    if (!content) return source;
    const text = source.rawEncoding ? content.toString(source.rawEncoding) : decodeText(content).text;
    return text === source.text ? source : { ...source, text };
  }
}

/**
 * Lets `edit` work out the changes, and writes them. If another run has changed a file meanwhile, it all starts again
 * from the files as they are then. `edit` resolves to false after a reported failure.
 */
export async function editFilesWithRetry(
  services: StageServices,
  dryRun: boolean | undefined,
  edit: (edits: FileEdits) => Promise<boolean>,
): Promise<void> {
  for (let round = 0; round < MOST_ROUNDS; round++) {
    const edits = new FileEdits(services);
    if (!(await edit(edits)) || services.report.failed || (await edits.write(dryRun))) return;
    services.resolver.stores.clearCache();
  }
  throw new SecretRefError('conflict', 'others kept changing the files; run again');
}
