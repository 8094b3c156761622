import { dirname, posix } from 'node:path';
import type { Finding } from '../../core/finding.js';
import { PROJECT_FILE, pathBelow } from '../../core/project.js';
import { containsSopsCiphertext } from '../../core/sops-ciphertext.js';
import { formatNames } from '../../core/util/format-names.js';
import { groupBy } from '../../core/util/group-by.js';
import type { PreparedInput } from '../../hosts/prepare-input.js';
import { isTemplateText } from '../../manifest/placeholders.js';
import type { Input } from '../../project/input.js';
import { withSlashes } from '../../system/paths.js';

/** More findings than this, alike in all but their place, become one line. */
const MOST_FINDINGS_APART = 3;
/** So many characters of a line may go to the names of its fields. */
const ROOM_FOR_FIELDS = 100;
const CONFLICT_MARKER = /^(?:<{7}|>{7})(?: |$)/m;

/** Tells the way on for each file of a tree that cannot be read as a manifest. A folder of templates becomes one error. */
export function adviseExclusions(findings: readonly Finding[], { input, model }: PreparedInput): Finding[] {
  // A fault of a resource may be its store's, and excluding a file that is a manifest would leave its values in clear.
  const isUnreadable = ({ severity, code, file, resource, message }: Finding): boolean =>
    severity === 'error' &&
    code === 'invalid-input' &&
    file !== undefined &&
    !resource &&
    !/merge conflict/.test(message);
  if (!findings.some(isUnreadable)) return [...findings];
  const excludeAdvice = (glob: string): string => {
    const firstStep = model.workspace.projectRootOf(input.folders[0]) === undefined ? 'run init and ' : '';
    return `${firstStep}add to ${PROJECT_FILE}: exclude: [${JSON.stringify(glob)}]`;
  };

  const sourcesByName = new Map(input.sources.map((source) => [source.name, source]));
  const advisedFiles = new Set<string>();
  const templatesByPath = new Map<string, string>();

  const advised = findings.flatMap((finding) => {
    const { file = '' } = finding;
    if (!isUnreadable(finding) || file.startsWith('<')) return [finding];
    const path = pathBelow(model.projectAt(dirname(file)).root, model.workspace.resolveBeside(file));
    if (path === undefined) return [finding];
    const text = sourcesByName.get(file)?.text ?? '';
    // A merge has to be finished and a SOPS file to be mended. Excluding either would only hide the fault.
    if (CONFLICT_MARKER.test(text) || containsSopsCiphertext(text)) return [finding];
    if (isTemplateText(text)) {
      templatesByPath.set(path, file);
      return [];
    }
    if (advisedFiles.has(file)) return [finding];
    advisedFiles.add(file);
    return [
      {
        ...finding,
        message: `${finding.message}; or, if this file is never deployed, ${excludeAdvice(escapeGlob(path))}`,
      },
    ];
  });
  const ofTemplates = globsFor([...templatesByPath.keys()], input).map(([glob, paths]): Finding => {
    const subject = paths.length === 1 ? 'this template has' : `this template and ${paths.length - 1} more here have`;
    const message = `${subject} a Secret that cannot be made out; make sure that no value stands there, then ${excludeAdvice(glob)}`;
    return { severity: 'error', code: 'invalid-input', message, file: templatesByPath.get(paths[0] ?? '') };
  });
  return [...ofTemplates, ...advised];
}

/** Gives each glob with the paths that it stands for. It is a folder's if the input has no other file in that. */
function globsFor(templates: readonly string[], { sources }: Input): [string, string[]][] {
  return [...groupBy(templates, posix.dirname)].flatMap(([folder, paths]): [string, string[]][] => {
    const inFolder = sources.filter(({ realPath: real = '' }) => withSlashes(dirname(real)).endsWith(`/${folder}`));
    const standsForAll = paths.length > 1 && folder !== '.' && inFolder.every(({ text }) => isTemplateText(text));
    return standsForAll ? [[`${escapeGlob(folder)}/*.*`, paths]] : paths.map((path) => [escapeGlob(path), [path]]);
  });
}

function escapeGlob(path: string): string {
  return path.replace(/[*?[\]{}\\]|^!/g, '\\$&');
}

/**
 * Puts the problems of each file together, with one line for a Secret whose keys have the same problem, and one for a
 * value that is left in many files. Each line still starts with its file, so that editors and CI systems link it.
 */
export function foldRepeatedFindings(findings: readonly Finding[]): Finding[] {
  const groups = groupBy(groupByFile(findings), (finding) => likenessOf(finding) ?? finding);
  return [...groups.values()].flatMap((group) => {
    const [first, ...others] = group;
    if (!first || group.length <= MOST_FINDINGS_APART) return group;
    if (first.resource) return joinFields(group);
    const places = others.map(({ file, line }) => `${file}:${line}`);
    return [{ ...first, message: `${first.message} (also at ${formatNames(places, 60)})` }];
  });
}

/** Each field has to be mended, so those that do not fit get further lines. */
function joinFields(findings: readonly Finding[]): Finding[] {
  const lines: Finding[] = [];
  for (const finding of findings) {
    const last = lines.at(-1);
    const field = `${last?.field}, ${finding.field}`;
    if (last && field.length <= ROOM_FOR_FIELDS) lines[lines.length - 1] = { ...last, field };
    else lines.push(finding);
  }
  return lines;
}

/** Errors come first in a report, so the files that have one do here. Notices stay at the end. */
function groupByFile(findings: readonly Finding[]): Finding[] {
  const groups = groupBy(findings, (finding) => (finding.severity !== 'info' && finding.file) || finding);
  return [...groups.values()].flat();
}

/** A text that is equal for the findings that may share a line. */
function likenessOf({ severity, file, line, resource, field, reference, message }: Finding): string | undefined {
  if (reference !== undefined) return undefined;
  if (resource !== undefined)
    return field === undefined ? undefined : JSON.stringify([severity, file, resource, message]);
  return line === undefined || severity !== 'warning' ? undefined : message;
}
