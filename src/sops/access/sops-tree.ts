import { basename, join, resolve } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { isWithin } from '../../system/paths.js';
import { readRegularFile } from '../../system/read-file.js';
import type { SopsContext } from '../context.js';
import { type EncryptedFile, MAY_QUOTE_SOPS, parseEncryptedFile } from '../files/encrypted-file.js';
import { fileRevision } from '../files/revision.js';
import { SOPS_CONFIG_NAME, SopsConfigFinder } from '../rules/config-finder.js';
import type { CreationRule, SopsConfig } from '../rules/creation-rules.js';
import type { KeyNames } from '../rules/key-names.js';
import { readKeyNames } from '../rules/key-names.js';

export interface SopsFileOnDisk {
  readonly path: string;
  readonly revision: string | undefined;
  readonly file: EncryptedFile;
}

/** The SOPS files of a project and the configs that govern them, with any changes to the configs not yet written. */
export class SopsTree {
  readonly files: SopsFileOnDisk[] = [];
  /** The files that seem to be encrypted but cannot be read. */
  readonly problems: { readonly path: string; readonly cause: string }[] = [];
  private readonly configPaths: Set<string>;
  private readonly drafts = new Map<string, SopsConfig>();
  private readonly disk: SopsConfigFinder;
  private finder: SopsConfigFinder;

  /** `paths` are the real paths of the files to look at, encrypted or not. */
  constructor(
    readonly root: string,
    paths: readonly string[],
    readonly context: SopsContext,
  ) {
    // Rules are sought as from the root, so that every working directory gives one answer.
    this.disk = this.finder = new SopsConfigFinder(root);
    for (const path of paths) this.readFile(path);
    const nested = process.env.SOPS_CONFIG ? [] : paths.filter((path) => basename(path) === SOPS_CONFIG_NAME);
    const governing = this.files.flatMap(({ path }) => this.ruleFor(path)?.config.path ?? []);
    this.configPaths = new Set([this.mainConfigPath, ...nested, ...governing]);
  }

  /** The files at or under these real paths, or with none all files. */
  filesUnder(places: readonly string[]): SopsFileOnDisk[] {
    return this.files.filter(({ path }) => places.length === 0 || places.some((place) => isWithin(place, path)));
  }

  /** The config that gets the rules for files which have none. */
  get mainConfigPath(): string {
    const named = process.env.SOPS_CONFIG;
    return named ? resolve(this.context.cwd, named) : join(this.root, SOPS_CONFIG_NAME);
  }

  get hasMainConfig(): boolean {
    return this.finder.read(this.mainConfigPath) !== undefined;
  }

  /** The rule for a path. A config above the project does not count, since teammates do not have it. */
  ruleFor(path: string): CreationRule | undefined {
    const rule = this.finder.ruleFor(path);
    const isOwn = rule && (rule.config.path === this.mainConfigPath || isWithin(this.root, rule.config.path));
    return isOwn ? rule : undefined;
  }

  /** A config that does not exist yet is empty. */
  configAt(path: string): SopsConfig {
    return this.finder.read(path) ?? { path, text: '', settings: new Map() };
  }

  configs(): SopsConfig[] {
    return [...this.configPaths].map((path) => this.configAt(path));
  }

  /** The names that the configs give to keys. */
  keyNames(): KeyNames {
    return readKeyNames(...this.configs().map(({ text }) => text));
  }

  draftConfig(config: SopsConfig): void {
    this.drafts.set(config.path, config);
    this.finder = new SopsConfigFinder(this.root, this.drafts.values());
  }

  /** Each config whose draft differs from the disk, and the text that it had there. */
  changedConfigs(): { readonly config: SopsConfig; readonly oldText: string | undefined }[] {
    const drafts = [...this.drafts.values()].map((config) => ({ config, oldText: this.disk.read(config.path)?.text }));
    return drafts.filter(({ config, oldText }) => config.text !== (oldText ?? ''));
  }

  private readFile(path: string): void {
    let content: Buffer | undefined;
    try {
      content = readRegularFile(path, LIMITS.inputBytes);
      const file = content && parseEncryptedFile(path, content);
      if (file) this.files.push({ path, revision: fileRevision(content), file });
    } catch (error) {
      if (!(error instanceof SecretRefError)) throw error;
      // A file that is too large even to read is taken for data of another kind.
      if ((error.code === 'too-large' && !content) || MAY_QUOTE_SOPS.test(path)) return;
      this.problems.push({ path, cause: error.message });
    }
  }
}
