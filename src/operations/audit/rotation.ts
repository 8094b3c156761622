import { basename } from 'node:path';
import { groupBy } from '../../core/util/group-by.js';
import { type HeldValue, holderId } from '../../project/past/values.js';
import { formatReference } from '../../reference/format.js';
import type { Reference } from '../../reference/reference.js';
import { quoteForShell } from '../../sops/index.js';
import type { Examination } from './examine.js';

/** Knows which values are in use, and the command that gives each a new one. */
export class Rotation {
  private readonly byHolder: Map<string, HeldValue[]>;
  private readonly byFileAndKey: Map<string, HeldValue[]>;

  private constructor(
    private readonly examination: Examination,
    held: readonly HeldValue[],
    private readonly unused: ReadonlySet<HeldValue>,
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
    return new Rotation(examination, held, unused);
  }

  isUnused(value: HeldValue): boolean {
    return this.unused.has(value);
  }

  /** Sites that share a stored key get the same command. */
  commandFor(value: HeldValue): string {
    const sharers = this.byHolder.get(storedPlaceOf(value)) ?? [];
    const keys = sharers.filter(({ site, id }) => site?.id === id && !site.part && site.kind === 'Secret');
    const [named = value] = keys;
    const isNamedAlone = keys.length === 1 || (sharers.length === 1 && value.site?.id === value.id && !value.site.part);
    const reference = isNamedAlone ? undefined : this.referenceTo(value);
    const words = reference ? [`ref+${formatReference(reference)}`] : this.nameKey(named);
    return ['kubectl secretref set', ...words.map(quoteForShell)].join(' ');
  }

  private referenceTo({ holder, site }: HeldValue): Reference | undefined {
    if (site && site.written.form !== 'reference') return undefined;
    if (!holder) return site?.written.form === 'reference' ? site.written.reference : undefined;
    const { versions } = this.examination.past;
    const path = versions.model.workspace.pathFromRoot(holder.file) ?? versions.nameOf(holder.file);
    return { scheme: 'sops', path, params: new Map(), fragment: holder.field.path };
  }

  private nameKey({ file, key, site }: HeldValue): string[] {
    const path = this.examination.past.versions.nameOf(file);
    const words = ['-f', path.startsWith('-') ? `./${path}` : path];
    const rivals = (this.byFileAndKey.get(`${file}\0${key}`) ?? []).filter((other) => other.site !== site);
    if (site?.name !== undefined && rivals.length > 0) words.push('--name', site.name);
    if (site?.namespace && rivals.some((other) => other.site?.name === site.name))
      words.push('--namespace', site.namespace);
    return [...words, ...(key.startsWith('-') ? ['--'] : []), key];
  }
}

function storedPlaceOf({ holder, remote, site, file, id }: HeldValue): string {
  if (holder && site?.written.form !== 'encrypted') return holderId(holder);
  return remote?.entry ?? `${file}\0${id}`;
}
