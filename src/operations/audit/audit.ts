import { existsSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import type { ErrorCode } from '../../core/errors.js';
import type { Finding } from '../../core/finding.js';
import type { Report } from '../../core/report.js';
import { formatNames } from '../../core/util/format-names.js';
import { groupBy } from '../../core/util/group-by.js';
import { ancestorsOf } from '../../project/git/history.js';
import { listMarked, resolveCommit } from '../../project/git/revisions.js';
import { withVersions } from '../../project/past/snapshot.js';
import { type HeldValue, nameValue, type ValueName } from '../../project/past/values.js';
import type { TreeListing } from '../../project/walk.js';
import { formatKey } from '../../sops/index.js';
import { isWithin } from '../../system/paths.js';
import { requireExistingPath, requireOneRoot } from '../require-root.js';
import type { OperationServices } from '../services.js';
import { findCertificateFaults, nameOfPrivateKey } from './certificates.js';
import { type Examination, examineValues } from './examine.js';
import { PresentReaders } from './former-readers.js';
import { reportLeakedKeys } from './leaked-keys.js';
import type { LiveValue, Opening } from './live-values.js';
import { shortId } from './past.js';
import { Rotation } from './rotation.js';

export interface AuditRequest {
  /** With none, the whole project is meant. */
  readonly paths: readonly string[];
  /** The old versions up to these revisions need not be seen, since someone who could see them has audited them. */
  readonly audited: readonly string[];
}

export interface AuditedValue extends ValueName {
  /** It is absent for a value that this user cannot read. `commit` is absent for a change that is not committed. */
  readonly lastChange?: {
    readonly commit?: string;
    readonly author?: string;
    readonly date?: string;
    /** With `or-earlier`, what came before cannot be read. With `or-later`, the store may have changed without git. */
    readonly certainty: 'exact' | 'or-earlier' | 'or-later';
  };
  readonly problems: readonly ErrorCode[];
  /** The command that gives it a new value, if it needs one. */
  readonly rotate?: string;
}

interface Problem {
  readonly code: ErrorCode;
  readonly cause: string;
}

/** Lists the live values, and reports each that needs a new value, and all that could not be seen. */
export function auditValues(request: AuditRequest, services: OperationServices): Promise<AuditedValue[]> {
  const { report, model } = services;
  const named = request.paths.map((path) => requireExistingPath(path, model.workspace));
  const root = requireOneRoot(
    named.slice(0, 1).map((path) => (model.workspace.hasRoot(path) ? path : dirname(path))),
    model.workspace,
  );
  const places = named.length > 0 ? named : [root];
  return withVersions(root, services, async (versions) => {
    const isWanted = (file: string): boolean => places.some((place) => isWithin(place, file));
    const audited = await Promise.all(request.audited.map((revision) => resolveCommit(revision, versions.workTree)));
    // The first also fails where there is no git or no repository, and so no history to audit.
    const [{ sparse }, examination] = await Promise.all([
      listMarked(versions.workTree),
      examineValues(versions, isWanted),
    ]);
    if ([...sparse].some((file) => isWanted(file) && !existsSync(file)))
      report.error(
        'not-seen',
        'this is a sparse checkout, so some files were not audited; name those that you have with -f',
      );
    const readers = new PresentReaders(examination);
    const rotation = await Rotation.of(examination);
    const judge = new Judge(examination, readers);

    const listed: AuditedValue[] = [];
    for (const value of examination.values.filter(({ isWanted }) => isWanted)) {
      const [name, problems] = [nameValue(value.held, versions), judge.problemsOf(value)];
      if (rotation.isUnused(value.held)) {
        const advice =
          'nothing here refers to it, so run `kubectl secretref prune`, or change it if it is used elsewhere';
        for (const { code, cause } of problems)
          report.add({ ...locate(name), severity: 'warning', code, message: `${cause}; ${advice}` });
        continue;
      }
      const rotate = problems.length > 0 ? rotation.commandFor(value.held) : undefined;
      for (const { code, cause } of problems) {
        const mayBeHarmless = code !== 'bad-certificate' && !examination.sightings.isDistinctive(value);
        const advice = `change it with \`${rotate}\`${mayBeHarmless ? ', or name it under `public` if it is no secret' : ''}`;
        report.add({ ...locate(name), severity: 'error', code, message: `${cause}; ${advice}` });
      }
      listed.push({
        ...name,
        lastChange: describeLastChange(value),
        problems: problems.map(({ code }) => code),
        rotate,
      });
    }
    const unread = examination.unread.filter(({ held }) => !rotation.isUnused(held));
    for (const { held } of unread) listed.push({ ...nameValue(held, versions), problems: ['not-seen'] });

    await reportLeakedKeys(examination, readers, report);
    reportUnread({ ...examination, unread }, report);
    reportOtherRepositories(examination, isWanted, await model.list(versions.workTree), report);
    reportUnnamedReaders(examination, readers, report);
    reportBlindSpots(examination, readers, audited, report);
    noteSharedValues(examination, report);
    return listed.sort((a, b) => (a.file === b.file ? (a.line ?? 0) - (b.line ?? 0) : a.file < b.file ? -1 : 1));
  });
}

/** Says why a value needs changing. */
class Judge {
  private readonly bySiteKey: Map<string, LiveValue>;

  constructor(
    private readonly examination: Examination,
    private readonly readers: PresentReaders,
  ) {
    this.bySiteKey = new Map(examination.values.map((value) => [siblingId(value.held, value.held.key), value]));
  }

  problemsOf(value: LiveValue): Problem[] {
    const { held, content, inClear } = value;
    const { past } = this.examination;
    const problems: Problem[] = [];
    if (inClear) problems.push({ code: 'once-plain', cause: `it stands in clear in ${past.describe(inClear)}` });
    const former = this.readers.formerReadersOf(value);
    if (former[0]) {
      const { names } = this.readers;
      const keys = former.map(({ key }) => (former.length > 1 && names.get(key)) || formatKey(key, names));
      problems.push({
        code: 'former-reader',
        cause: `${formatNames(keys)} can still open it in ${past.describe(former[0])}`,
      });
    }
    const privateKey = this.bySiteKey.get(siblingId(held, nameOfPrivateKey(held.key)))?.content;
    for (const cause of findCertificateFaults(content, privateKey, new Date()))
      problems.push({ code: 'bad-certificate', cause });
    return problems;
  }
}

/** A generator's keys stand in several files, so those of one Secret are known by their folder. */
function siblingId({ file, site }: HeldValue, key: string): string {
  return JSON.stringify([site?.name === undefined ? file : dirname(file), site?.namespace, site?.name, key]);
}

function describeLastChange({ trail, held }: LiveValue): AuditedValue['lastChange'] {
  if (!trail) return undefined;
  const { id, author, date } = trail.since;
  const certainty = held.remote && held.remote.pin === undefined ? 'or-later' : trail.isExact ? 'exact' : 'or-earlier';
  return id === '' ? { certainty } : { commit: id, author, date, certainty };
}

function reportUnread({ unread, past }: Examination, report: Report): void {
  for (const [first, ...others] of groupBy(unread, ({ held, cause }) => held.holder?.file ?? cause.message).values()) {
    const count = others.length > 0 ? `it and ${others.length} more were` : 'it was';
    // The rest of such a message says how to be let in.
    const [cause] = first.cause.message.split(/: it is for |; /);
    const store = first.held.holder ? `${past.versions.nameOf(first.held.holder.file)}: ` : '';
    const message = `${count} not audited: ${store}${cause}; to audit only what you can read, name that with -f`;
    report.add({ ...locate(nameValue(first.held, past.versions)), severity: 'error', code: 'not-seen', message });
  }
}

/** A submodule has a history of its own. That matters here only if it holds a store that a site here reads. */
function reportOtherRepositories(
  { values, past: { versions } }: Examination,
  isWanted: (file: string) => boolean,
  { entries }: TreeListing,
  report: Report,
): void {
  const otherTreesOf = (files: readonly string[]): Set<string> =>
    new Set(
      files
        .flatMap((file) => versions.model.workspace.workTreeOf(dirname(file)) ?? [])
        .filter((tree) => tree !== versions.workTree),
    );
  const withStores = otherTreesOf(values.flatMap(({ held, isWanted }) => (isWanted && held.holder?.file) || []));
  for (const tree of withStores)
    report.add({
      severity: 'error',
      code: 'not-seen',
      file: versions.nameOf(tree),
      message:
        'it holds stores, and its history was not audited; run `audit` there, and here name the other files with -f',
    });
  const others = [...otherTreesOf(entries.map(({ path }) => path).filter(isWanted))].filter(
    (tree) => !withStores.has(tree),
  );
  for (const tree of others) report.info(`${versions.nameOf(tree)} is a repository of its own, and was not audited`);
}

/** To take a key out of `.sops.yaml` by hand shuts it out of no file. */
function reportUnnamedReaders(examination: Examination, readers: PresentReaders, report: Report): void {
  const wanted = examination.values.filter(({ isWanted }) => isWanted).flatMap(({ held }) => held.holder?.file ?? []);
  for (const file of new Set(wanted)) {
    const named = readers.namedByRule(file);
    const others = readers.readersAt(file).filter((key) => named && !named.includes(key));
    if (others.length === 0) continue;
    const message = `it opens for ${formatNames(others.map((key) => formatKey(key, readers.names)))}, whom .sops.yaml does not name; run \`kubectl secretref keys sync\``;
    report.add({ severity: 'error', code: 'conflict', file: examination.past.versions.nameOf(file), message });
  }
}

/** What could hide a finding is an error. An old version whose readers are all still readers hides none. */
function reportBlindSpots(
  examination: Examination,
  readers: PresentReaders,
  audited: readonly string[],
  report: Report,
): void {
  const { past, closed, values, unread, isShallow } = examination;
  const { history, versions } = past;
  if (isShallow)
    report.error('not-seen', 'this is a shallow clone, so older commits were not audited; run `git fetch --unshallow`');
  const accepted = new Set(
    history.commits.flatMap((commit) => (audited.includes(commit.id) ? [...ancestorsOf(commit)] : [])),
  );

  const ownFiles = new Set(values.flatMap(({ trail }) => [...(trail?.files ?? [])]));
  const hasFormerReader = ({ lock, file }: Opening): boolean =>
    readers.outsidersOf(lock, readers.readersAt(file)).length > 0 ||
    (ownFiles.has(file) &&
      values.some(
        (value) =>
          value.trail?.files.has(file) &&
          readers.outsidersOf(lock, readers.readersOf(value) ?? lock.readers).length > 0,
      ));
  const spots = [
    ...[...past.damaged.values()].map((spot) => ({
      ...spot,
      problem: `cannot be read: ${spot.cause.message.split('; ')[0]}`,
      advice: `change each value that it has, and only then pass --audited ${shortId(spot.commit)}`,
    })),
    ...closed.filter(hasFormerReader).map((spot) => ({
      ...spot,
      problem: 'opens for a former reader, and not for you',
      advice: 'have someone who can open it get `audit` to pass, and give --audited the commit at which it did',
    })),
  ];
  const failing = spots.filter(({ commit }) => !accepted.has(commit)).sort((a, b) => b.commit.index - a.commit.index);
  for (const [file, [{ commit, problem, advice }]] of groupBy(failing, (spot) => spot.file)) {
    const message =
      commit === history.now ? `it ${problem}` : `its version at ${shortId(commit)} ${problem}; ${advice}`;
    report.add({ severity: 'error', code: 'not-seen', file: versions.nameOf(file), message });
  }

  const named = new Set([...failing.map(({ file }) => file), ...unread.flatMap(({ held }) => held.holder?.file ?? [])]);
  const others = new Set([...spots, ...closed].map(({ file }) => file).filter((file) => !named.has(file)));
  if (others.size === 0) return;
  const files = formatNames([...others].map((file) => versions.nameOf(file)));
  report.warn(
    'not-seen',
    `you cannot read some old versions of ${files}, so a last change may be earlier than it says`,
  );
}

/** Folders stand for environments. A reference in a URL or a Deployment only follows a key, and so does not count. */
function noteSharedValues({ values, sightings, past }: Examination, report: Report): void {
  const keys = values.filter((value) => value.held.site && !value.held.site.part && sightings.isDistinctive(value));
  for (const copies of groupBy(keys, ({ content }) => content.toString('latin1')).values()) {
    const first = copies.find(({ isWanted }) => isWanted)?.held;
    const others = copies.filter(({ held }) => dirname(held.file) !== dirname(first?.file ?? held.file));
    if (!first || others.length === 0) continue;
    const places = formatNames(others.map(({ held }) => `${basename(held.key)} in ${past.versions.nameOf(held.file)}`));
    report.add({
      ...locate(nameValue(first, past.versions)),
      severity: 'info',
      message: `it has the same value as ${places}`,
    });
  }
}

function locate({ file, line, kind, name, namespace, key }: ValueName): Omit<Finding, 'severity' | 'message'> {
  return { file, line, resource: kind === undefined ? undefined : { kind, name, namespace }, field: key };
}
