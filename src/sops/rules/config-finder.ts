import { existsSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { isWithin } from '../../system/paths.js';
import { readTextFile } from '../../system/read-file.js';
import { RootFinder } from '../../system/roots.js';
import { type CreationRule, matchCreationRule, parseSopsConfig, type SopsConfig } from './creation-rules.js';

export const SOPS_CONFIG_NAME = '.sops.yaml';

/** Each write reads its config anew, since another run may have changed it, and parses it again only if that is so. */
const parsedConfigs = new Map<string, SopsConfig>();

/** Finds the `.sops.yaml` and the creation rule for a file. It reads each config once, so it must not outlive a task. */
export class SopsConfigFinder {
  private readonly roots = new RootFinder();
  private readonly configs = new Map<string, SopsConfig | null>();
  /** The config in each folder itself. Many files share the folders above them. */
  private readonly ownConfigs = new Map<string, SopsConfig | null>();
  private readonly configsByFolder = new Map<string, SopsConfig[]>();

  /** `drafts` are configs that count as if they were on the disk. */
  constructor(
    private readonly cwd: string,
    drafts: Iterable<SopsConfig> = [],
  ) {
    for (const draft of drafts) this.configs.set(draft.path, draft);
  }

  /** The rule that decides who can open the file. Input that has no file is placed in the working directory. */
  ruleFor(file: string | undefined): CreationRule | undefined {
    for (const config of this.configsFor(file)) {
      const rule = matchCreationRule(config, file);
      if (rule) return rule;
    }
    return undefined;
  }

  /** The rule that an existing file has to follow. */
  bindingRuleFor(file: string): CreationRule | undefined {
    const rule = this.ruleFor(file);
    return rule && this.bindingConfigsFor(file).includes(rule.config) ? rule : undefined;
  }

  /** A config above the repository gives a new file its keys, as in sops. It binds nobody, since teammates lack it. */
  bindingConfigsFor(file: string): SopsConfig[] {
    const root = this.roots.workTreeOf(dirname(file)) ?? this.roots.projectRootOf(dirname(file));
    const configs = this.configsFor(file);
    return root === undefined || this.namedConfig() ? configs : configs.filter(({ path }) => isWithin(root, path));
  }

  /** The configs that may have a rule for the file, in the order in which they are asked. */
  configsFor(file: string | undefined): SopsConfig[] {
    const named = this.namedConfig();
    if (named) return [named];
    const folder = file === undefined ? this.cwd : dirname(file);
    return getOrCreate(this.configsByFolder, folder, () => {
      const root = this.roots.rootOf(folder);
      const above = this.configsAbove(folder, root);
      // In a project the answer must not depend on where the command is run. Elsewhere it is first that of sops.
      if (root !== undefined) return above;
      return [...new Set([...this.configsAbove(this.cwd, undefined), ...above])];
    });
  }

  /** The files with rules for this one that were not used, although they lie nearer to it than the config that was. */
  passedOver(file: string | undefined, used: SopsConfig | undefined): string[] {
    if (this.namedConfig()) return [];
    const paths: string[] = [];
    for (const folder of foldersUpFrom(file === undefined ? this.cwd : dirname(file))) {
      const config = this.read(join(folder, SOPS_CONFIG_NAME));
      if (config && config === used) break;
      if (config && used && matchCreationRule(config, file)) paths.push(config.path);
      if (!config && existsSync(join(folder, '.sops.yml'))) paths.push(join(folder, '.sops.yml'));
      if (existsSync(join(folder, '.git'))) break;
    }
    return paths;
  }

  /** Every config from the folder up to `root`. If there is none, it is the nearest one above, as for sops. */
  private configsAbove(start: string, root: string | undefined): SopsConfig[] {
    const found: SopsConfig[] = [];
    for (const folder of foldersUpFrom(start)) {
      const isInside = root !== undefined && isWithin(root, folder);
      if (found.length > 0 && !isInside) break;
      const config = getOrCreate(this.ownConfigs, folder, () => this.read(join(folder, SOPS_CONFIG_NAME)) ?? null);
      if (config) found.push(config);
    }
    return found;
  }

  private namedConfig(): SopsConfig | undefined {
    const path = process.env.SOPS_CONFIG;
    if (!path) return undefined;
    const config = this.read(resolve(this.cwd, path));
    if (!config) throw new SecretRefError('invalid-input', `SOPS_CONFIG names ${path}, which does not exist`);
    return config;
  }

  read(path: string): SopsConfig | undefined {
    const config = getOrCreate(this.configs, path, () => {
      // Most folders have no config, and failing to open one takes longer than this look.
      const text = existsSync(path) ? readTextFile(path) : undefined;
      if (text === undefined) return null;
      const known = parsedConfigs.get(path);
      const parsed = known?.text === text ? known : parseSopsConfig(path, text);
      parsedConfigs.set(path, parsed);
      return parsed;
    });
    return config ?? undefined;
  }
}

/** The folder and each one above it, nearest first. */
function foldersUpFrom(folder: string): string[] {
  const parent = dirname(folder);
  return parent === folder ? [folder] : [folder, ...foldersUpFrom(parent)];
}

const findersByRun = new WeakMap<object, SopsConfigFinder>();

/** A finder that reads each config once in a run. The gate before a write makes its own, which sees the latest rules. */
export function rulesOfRun(context: { readonly cwd: string }): SopsConfigFinder {
  return getOrCreate(findersByRun, context, () => new SopsConfigFinder(context.cwd));
}
