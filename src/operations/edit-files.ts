import { readFileSync } from 'node:fs';
import { SecretRefError } from '../core/errors.js';
import { Report } from '../core/report.js';
import { formatNames } from '../core/util/format-names.js';
import { groupBy } from '../core/util/group-by.js';
import type { FunctionBehaviour } from '../functions/definition.js';
import { runStages } from '../functions/pipeline/run-stages.js';
import type { Stage } from '../functions/pipeline/stage.js';
import type { Relink } from '../functions/storing/followers.js';
import { applyRelinks } from '../functions/storing/followers.js';
import { canBeRepinned, createRepinStage } from '../functions/storing/repin.js';
import type { PreparedInput } from '../hosts/prepare-input.js';
import { readInput } from '../hosts/read-input.js';
import type { Source } from '../manifest/source.js';
import { bytesOf, type InputSource, toFileSource } from '../project/input.js';
import { readsSlot } from '../resolver/slots.js';
import { pinnedReference } from '../resolver/versions.js';
import type { WrittenEntry } from '../resolver/writer.js';
import { fileRevision, replaceUnchangedFiles } from '../sops/index.js';
import { slashedRelative } from '../system/paths.js';
import { decodeText } from '../yaml/encoding.js';
import type { OperationServices } from './services.js';

/** Commands that rewrite references also see the generators, patches and named keys of the files. */
export const EDITS_REFERENCES: FunctionBehaviour = { isOutputForGit: true, kustomizations: 'tree' };

const MOST_ROUNDS = 20;

interface EditedFile {
  readonly name: string;
  /** The revision of the file as it was first read. */
  readonly revision: string | undefined;
  /** It is undefined for a file that is to be deleted. */
  readonly content: Buffer | undefined;
}

/** The new content of files, which several stages may change in turn before all are written together. */
export class FileEdits {
  private readonly edited = new Map<string, EditedFile>();

  private readonly written: WrittenEntry[] = [];
  /** Stages that write to a store need these, so that the tree's pins follow. */
  readonly services: OperationServices;

  constructor(services: OperationServices) {
    this.services = { ...services, onWritten: (entry) => this.written.push(entry) };
  }

  /** A file that does not exist yet. */
  create(source: InputSource): void {
    this.edited.set(source.realPath ?? '', { name: source.name, revision: undefined, content: bytesOf(source) });
  }

  /** Deletes a file that no stage has changed. */
  remove(source: InputSource): void {
    this.edited.set(source.realPath ?? '', {
      name: source.name,
      revision: fileRevision(bytesOf(source)),
      content: undefined,
    });
  }

  /** Runs the stage on the input, with the edits so far. It resolves to false after a reported failure. */
  async run(stage: Stage, { input, ...aroundInput }: PreparedInput): Promise<boolean> {
    // The model knows an input by its array, so one without edits stays the same array.
    const sources = this.edited.size === 0 ? input.sources : input.sources.map((source) => this.withEdits(source));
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

  /**
   * Moves the tree's pins to the versions that were written, wherever the value stays the same or was meant to change.
   * Stores erase old versions, so a pin that stayed behind would one day stop working.
   */
  async movePins(sources: readonly Source[]): Promise<boolean> {
    const { model, resolver } = this.services;
    const stage = createRepinStage(this.written);
    if (!stage) return true;
    const uses = await model.usesAround(sources, resolver);
    const paths = new Set<string>();
    const relinks: Relink[] = [];
    for (const { destination, version, rotatedSlots } of this.written) {
      for (const use of uses.ofEntry(destination.target)) {
        if (use.pin === undefined || use.pin === version || use.isIncidental) continue;
        if (canBeRepinned(use)) paths.add(use.source.name);
        else if (rotatedSlots.some((slot) => readsSlot(use.target.fragment ?? [], slot))) {
          // The writer has refused the write if such a pin cannot be replaced.
          relinks.push({ use, reference: pinnedReference(use.target.store, use.reference, version) });
        }
      }
    }
    this.relink(relinks);
    if (paths.size === 0) return true;
    // A pin in an excluded file follows too, and reading these files is no news to the user.
    const io = { filename: [...paths], inPlace: true };
    return this.run(stage, await readInput(io, EDITS_REFERENCES, true, new Report(), model));
  }

  /** Gives uses other references, in files of any kind. */
  relink(relinks: readonly Relink[]): void {
    for (const [path, own] of groupBy(relinks, ({ use }) => use.source.realPath ?? '')) {
      const earlier = this.edited.get(path);
      const bytes = earlier?.content ?? readFileSync(path);
      const name = earlier?.name ?? own[0]?.use.source.name ?? path;
      const source = toFileSource({ name }, bytes);
      const content = bytesOf(source, applyRelinks(source.text, own));
      this.edited.set(path, { name, revision: earlier ? earlier.revision : fileRevision(bytes), content });
    }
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
  services: OperationServices,
  dryRun: boolean | undefined,
  edit: (edits: FileEdits) => Promise<boolean>,
): Promise<void> {
  for (let round = 0; round < MOST_ROUNDS; round++) {
    const edits = new FileEdits(services);
    if (!(await edit(edits)) || services.report.failed || (await edits.write(dryRun))) return;
    services.resolver.stores.clearCache();
    services.model.clearCache();
  }
  throw new SecretRefError('conflict', 'others kept changing the files; run again');
}

/** Throws if links lead to the file, since changing a key in it changes that key for each of them. */
export async function requireUnlinked(file: string, { model }: OperationServices): Promise<void> {
  const { workspace } = model;
  const real = workspace.resolveBeside(file);
  const links = await model.linksTo(real);
  if (links.length === 0) return;
  const paths = formatNames([real, ...links].map((path) => slashedRelative(workspace.cwd, path)));
  throw new SecretRefError(
    'conflict',
    `${paths} are one file, through links; replace the link with a copy to change only one, or pass --shared to change all`,
  );
}

/** For a command that has written its own files already. */
export function movePinsOfTree(
  services: OperationServices,
  written: readonly WrittenEntry[],
  sources: readonly Source[],
): Promise<void> {
  return editFilesWithRetry(services, false, (edits) => {
    for (const entry of written) edits.services.onWritten?.(entry);
    return edits.movePins(sources);
  });
}
