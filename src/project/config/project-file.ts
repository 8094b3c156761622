import { lstatSync } from 'node:fs';
import { join } from 'node:path';
import { SecretRefError, toSafeError } from '../../core/errors.js';
import { coversField, parseKeyPattern } from '../../core/key-pattern.js';
import type { DestinationRule, FieldChoice, Project, ProjectKeyRule } from '../../core/project.js';
import { DEFAULT_PROJECT_DESTINATION, PROJECT_FILE } from '../../core/project.js';
import { usualStoreOf } from '../../core/side-store.js';
import { parseDestination } from '../../resolver/destination-template.js';
import { compileGlobs } from './globs.js';
import { readConfigFile } from './read-config-file.js';
import { validateDocument } from './validate.js';

/** The project file, as its schema has checked it. */
interface ProjectDocument {
  readonly exclude?: readonly string[] | null;
  readonly resolved?: readonly string[] | null;
  readonly field?: FieldChoice;
  readonly destinations?: readonly (DestinationRule & { readonly path?: string })[] | null;
  readonly values?: readonly KeysRule[] | null;
  readonly public?: readonly KeysRule[] | null;
}

interface KeysRule {
  readonly path: string;
  readonly keys: readonly string[];
}

const KNOWN_FIELDS = [
  'version',
  'exclude',
  'resolved',
  'field',
  'destinations',
  'values',
  'public',
  'path',
  'to',
  'encrypt',
  'keys',
];

/** The settings of a tree that has no project file. */
export function defaultProject(root: string): Project {
  return toProject(root, {}, 'the default project');
}

/** Reads the project file in `root`. Throws `usage` with every problem in it. */
export function readProjectFile(root: string, shownPath: string): Project {
  const subject = `the project file ${shownPath}`;
  return toProject(root, readProjectDocument(join(root, PROJECT_FILE), subject), subject);
}

function toProject(root: string, document: ProjectDocument, subject: string): Project {
  const problems: string[] = [];
  const attempt = <T>(place: string, work: () => T): T | undefined => {
    try {
      return work();
    } catch (error) {
      problems.push(`${place}: ${toSafeError(error, 'reading it').message}`);
      return undefined;
    }
  };

  const matchesExclude = attempt('exclude', () => compileGlobs(document.exclude ?? []));
  const matchesResolved = attempt('resolved', () => compileGlobs(document.resolved ?? []));
  const rules = document.destinations?.length ? document.destinations : [{ to: DEFAULT_PROJECT_DESTINATION }];
  const destinations = rules.map(({ path, ...rule }: DestinationRule & { path?: string }, index) => {
    attempt(`destinations.${index}`, () => requireValidRule(rule));
    const matches = path === undefined ? () => true : attempt(`destinations.${index}`, () => compileGlobs([path]));
    return { rule, matches };
  });
  const keyRules = (['values', 'public'] as const).flatMap((list) =>
    (document[list] ?? []).flatMap(({ path, keys }, index) => {
      const patterns = attempt(`${list}.${index}`, () => keys.map(parseKeyPattern)) ?? [];
      const matchesFile = attempt(`${list}.${index}`, () => compileGlobs([path])) ?? (() => false);
      return patterns.map((pattern, at) => ({ list, path, key: keys[at] ?? '', pattern, matchesFile }));
    }),
  );
  const rulesFor = (list: ProjectKeyRule['list'], path: string): ProjectKeyRule[] =>
    keyRules.filter((rule) => rule.list === list && rule.matchesFile(path));
  if (problems.length > 0) throw new SecretRefError('usage', `${subject} is not valid: ${problems.join(', and ')}`);

  return {
    root,
    field: document.field,
    isExcluded: (path) => matchesExclude?.(path) === true,
    isResolved: (path) => matchesResolved?.(path) === true,
    destinationOf(path) {
      if (path === undefined) return destinations.length === 1 ? destinations[0]?.rule : undefined;
      return destinations.find(({ matches }) => matches?.(path))?.rule;
    },
    isDestination: (path) =>
      rules.some(({ to }) => to !== undefined && mayFillTo(parseDestination(to).path, usualStoreOf(path))),
    valueKeysOf: (path) => rulesFor('values', path).map(({ key }) => key),
    isPublic: (path, field, below = 0) =>
      rulesFor('public', path).some(
        ({ pattern }) => coversField(pattern, field) && (below === 0 || !coversField(pattern, field.slice(0, below))),
      ),
    keyRules,
  };
}

function readProjectDocument(path: string, subject: string): ProjectDocument {
  // A link could lead to any file of the user's, whose keys would then be named in errors.
  if (lstatSync(path).isSymbolicLink()) throw new SecretRefError('usage', `${subject} must not be a symbolic link`);
  const document = readConfigFile(path, subject) ?? {};
  const version: unknown = Reflect.get(Object(document), 'version');
  if (typeof version === 'number' && version > 1) {
    throw new SecretRefError(
      'usage',
      `${subject} has version ${version}; upgrade kubectl-secretref, which knows version 1`,
    );
  }
  validateDocument('Project', document, subject, { knownFields: KNOWN_FIELDS });
  return document as ProjectDocument;
}

function requireValidRule({ to, encrypt }: DestinationRule): void {
  if ((to === undefined) === (encrypt === undefined)) {
    throw new SecretRefError('usage', 'a rule needs either "to" or "encrypt: true"');
  }
  if (to !== undefined) parseDestination(to, '"to"');
}

/** Whether the path has the template's fixed beginning and end. */
function mayFillTo(template: string, path: string): boolean {
  const [first = '', ...rest] = template.replace(/^\.\//, '').split(/\{dir\}\/?|\{\w+\}/);
  return rest.length === 0 ? path === first : path.startsWith(first) && path.endsWith(rest.at(-1) ?? '');
}
