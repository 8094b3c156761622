// helmfile resolves the references in its values itself, with vals. So a reference there must mean the same to both.

import { SecretRefError } from '../core/errors.js';
import { pathBelow } from '../core/project.js';
import { getOrCreate } from '../core/util/get-or-create.js';
import { slashedRelative } from '../core/util/slashed-path.js';
import type { Reference } from '../reference/reference.js';
import type { HelmfileReader, Workspace } from '../system/workspace.js';

export type { HelmfileReader };

const FILE_SCHEMES = new Set(['sops', 'file', 'tfstate']);
const ENCODINGS_OF_VALS = new Set(['file?encode=base64', 'vault?decode=base64', 'openbao?decode=base64']);

/**
 * The path by which each of these helmfiles finds a file. It climbs to the root and comes down again, as in
 * `../app/values.enc`. A plain `values.enc` would do in `app/`, but helmfile remembers each path's content for its whole
 * run, and would give `app`'s values to any other sub-helmfile that says the same.
 */
export function pathForHelmfiles(workspace: Workspace, file: string, readers: readonly HelmfileReader[]): string {
  const certain = readers.filter(({ isCertain }) => isCertain);
  const counted = certain.length > 0 ? certain : readers;
  const project = workspace.rootOf(counted[0]?.workingFolder);
  const isOneProject =
    pathBelow(project, file) !== undefined && counted.every(({ top }) => pathBelow(project, top) !== undefined);
  const root = isOneProject ? project : (workspace.workTreeOf(project) ?? project);
  const readersByPath = new Map(
    counted.map((reader) => {
      const climb = reader.workingFolder === root ? '' : `${slashedRelative(reader.workingFolder, root)}/`;
      return [climb + slashedRelative(root, file), reader];
    }),
  );
  const [path = file, otherPath] = readersByPath.keys();
  if (otherPath !== undefined) {
    const names = [...readersByPath.values()].map((reader) => slashedRelative(workspace.cwd, reader.file));
    throw new SecretRefError(
      'conflict',
      `${names[0]} and ${names[1]} both take this file, and no path to a store fits the folders of both; give each a values file of its own, or use a remote store with --to`,
    );
  }
  // vals reads the first segment as a host's name, which cannot have escapes.
  return /^[\w.-]+(?:\/|$)/.test(path) ? path : `./${path}`;
}

/** Why helmfile would not give the value that this reference stands for, and the way on. */
export function findHelmfileFlaw({ scheme, params, fragment = [] }: Omit<Reference, 'path'>): string | undefined {
  if (fragment.some((key) => /[ /+]/.test(key))) {
    return 'helmfile cannot read a key with a space, a slash or a plus sign; store the value under a plainer key';
  }
  const [encode, decode] = [params.get('encode'), params.get('decode')];
  if (decode === 'number' || decode === 'boolean') {
    return `helmfile would give this ${decode} as text; if text suits the chart, put the plain value in quotes, or remove decode=${decode} from its reference`;
  }
  const ignored = Object.entries({ encode, decode })
    .map(([name, value]) => (value && value !== 'raw' ? `${name}=${value}` : ''))
    .find((param) => param !== '' && !ENCODINGS_OF_VALS.has(`${scheme}?${param}`));
  return ignored
    ? `helmfile ignores ${ignored}; store the whole text as one value instead, as sanitize does for a key under \`values\` in .secretref`
    : undefined;
}

/** Judges the references that helmfiles resolve. It remembers each path, as helmfile does, and so finds two files that go by one. */
export class HelmfileJudge {
  private readonly filesByPath = new Map<string, string>();

  /** `skipsMisses` is for after a run that succeeded, and so has left out any release whose file it would not find. */
  constructor(
    private readonly workspace: Workspace,
    private readonly skipsMisses = false,
  ) {}

  /** Why the readers would not get the file that a reference in `folder` means, and the way on. A missing file is not judged. */
  findWrongPath(
    { scheme, path }: Reference,
    folder: string | undefined,
    readers: readonly HelmfileReader[],
  ): string | undefined {
    if (!FILE_SCHEMES.has(scheme)) return undefined;
    const { workspace, filesByPath } = this;
    const name = (each: string): string => slashedRelative(workspace.cwd, each) || '.';
    const findCause = ({ file: helmfile, top, workingFolder }: HelmfileReader): string | undefined => {
      const sought = workspace.resolveBeside(path, workingFolder);
      const file = [sought, ...workspace.findCandidates(path, folder)].find((each) => workspace.exists(each));
      if (file === undefined || (file !== sought && this.skipsMisses)) return undefined;
      const first =
        file === sought ? getOrCreate(filesByPath, JSON.stringify([top, scheme, path]), () => file) : undefined;
      if (first === file) return undefined;
      const cause =
        first === undefined
          ? `${name(helmfile)} seeks this file from ${name(workingFolder)}, and will not find it`
          : `${name(top)} reads ${name(first)} by the same path, and would mix up their values`;
      return `${cause}; write the path as ${pathForHelmfiles(workspace, file, readers)}`;
    };
    return readers.map(findCause).find(Boolean);
  }
}
