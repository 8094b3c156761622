import { basename } from 'node:path';
import { groupBy } from '../../core/util/group-by.js';
import { shellWord } from '../../core/util/shell-word.js';
import { type HeldValue, holderId } from '../../project/past/values.js';
import { formatReference } from '../../reference/format.js';
import type { Reference } from '../../reference/reference.js';
import { isAtOrUnder, isWithin } from '../../system/paths.js';
import type { Examination } from './examine.js';

/** Knows which values are in use, and the command that gives each a new one. */
export class Rotation {
  private readonly byHolder: Map<string, HeldValue[]>;
  private readonly byFileAndKey: Map<string, HeldValue[]>;

  private constructor(
    private readonly examination: Examination,
    held: readonly HeldValue[],
    private readonly unused: ReadonlySet<HeldValue>,
    /** The files and folders that links lead to. */
    private readonly linked: ReadonlySet<string>,
  ) {
    this.byHolder = groupBy(held, storedPlaceOf);
    this.byFileAndKey = groupBy(held, ({ file, key }) => `${file}\0${key}`);
  }

  /** A stored key without a site is still in use if `prune` would keep it, or if its store was never for this repository. */
  static async of(examination: Examination): Promise<Rotation> {
    const { model, resolver, workTree } = examination.past.versions;
    const held = [...examination.values, ...examination.unread].map((value) => value.held);
    const unused = new Set<HeldValue>();
    const withoutSite = held.filter(({ site, file }) => !site && examination.past.storeNames.has(basename(file)));
    for (const value of withoutSite) {
      const { uses } = await model.survey({ roots: [workTree] }, resolver);
      const key = value.holder?.field.path ?? [];
      const store = await resolver.authorize(
        { scheme: 'sops', path: value.file, params: new Map(), fragment: [] },
        { trusted: true },
      );
      if ([...uses.ofKey(store, key), ...uses.mightReach(store, key)].every(({ isIncidental }) => isIncidental))
        unused.add(value);
    }
    const links = (await model.list(workTree)).entries.filter(({ path, realPath }) => !isWithin(realPath, path));
    return new Rotation(examination, held, unused, new Set(links.map(({ realPath }) => realPath)));
  }

  isUnused(value: HeldValue): boolean {
    return this.unused.has(value);
  }

  /** Sites that share a stored key get the same command. */
  commandFor(value: HeldValue): string {
    const sharers = this.byHolder.get(storedPlaceOf(value)) ?? [];
    const inPlace = sharers.find(({ site }) => site?.written.form === 'encrypted');
    if (inPlace) return toCommand(this.nameKey(inPlace, sharers.length > 1));
    const keys = sharers.filter(({ site, id }) => site?.id === id && !site.part && site.kind === 'Secret');
    const [named = value] = keys;
    const isNamedAlone = keys.length === 1 || (sharers.length === 1 && value.site?.id === value.id && !value.site.part);
    const reference = isNamedAlone ? undefined : this.referenceTo(value);
    return toCommand(reference ? [`ref+${formatReference(reference)}`] : this.nameKey(named));
  }

  private referenceTo({ holder, site }: HeldValue): Reference | undefined {
    if (site && site.written.form !== 'reference') return undefined;
    if (!holder) return site?.written.form === 'reference' ? site.written.reference : undefined;
    const { versions } = this.examination.past;
    const path = versions.model.workspace.pathFromRoot(holder.file) ?? versions.nameOf(holder.file);
    return { scheme: 'sops', path, params: new Map(), fragment: holder.field.path };
  }

  private nameKey({ file, key, site }: HeldValue, isShared = false): string[] {
    const path = this.examination.past.versions.nameOf(file);
    const words = ['-f', path.startsWith('-') ? `./${path}` : path];
    const rivals = (this.byFileAndKey.get(`${file}\0${key}`) ?? []).filter((other) => other.site !== site);
    if (site?.name !== undefined && rivals.length > 0) words.push('--name', site.name);
    if (site?.namespace && rivals.some((other) => other.site?.name === site.name))
      words.push('--namespace', site.namespace);
    if (isShared || isAtOrUnder(this.linked, file)) words.push('--shared');
    return [...words, ...(key.startsWith('-') ? ['--'] : []), key];
  }
}

function toCommand(words: readonly string[]): string {
  return ['kubectl secretref set', ...words.map(shellWord)].join(' ');
}

function storedPlaceOf({ holder, remote, file, id }: HeldValue): string {
  if (holder?.field.isInFirstDocument) return holderId(holder);
  return remote?.entry ?? `${file}\0${id}`;
}
