import { existsSync, statSync } from 'node:fs';
import { relative } from 'node:path';
import { type KustomizationGraph, kustomizationFilesIn } from '../../manifest/kustomization/graph.js';
import { readResources } from '../../manifest/read.js';
import { pathsNamedBy } from '../../project/tree-files.js';
import { lineNumberAt } from '../../yaml/syntax-error.js';

/** Matches an ID as kustomize prints it, such as `Secret.v1.[noGrp]/db.[noNs]`, and captures the kind and the name. */
const RESOURCE_ID = String.raw`"?(\w+|\[noKind\])\.[\w.[\]-]+/([\w.:-]+?|\[noName\])\.(?:\[noNs\]|[\w-]+)(?![\w.-])`;
const FIELD_PATH = String.raw`([\w./=*[\]\\-]{1,200})`;

/**
 * kustomize's messages quote whole resources and patches, so none is passed on. Each pattern gives a cause in our own
 * words, and captures only names. `$FOLDER` is the folder that was built.
 */
const CAUSES: readonly (readonly [pattern: string, cause: string])[] = [
  [
    'external plugins disabled',
    'it uses a plugin or function; if you trust that, pass -k $FOLDER -- --enable-alpha-plugins --enable-exec',
  ],
  ['must specify --enable-helm', 'it has helmCharts; pass -k $FOLDER -- --enable-helm'],
  ['unknown flag: --enable-exec', 'it cannot run exec functions; install the kustomize program, which -k then uses'],
  [String.raw`unknown (?:shorthand )?flag: (--[\w-]+|'\w')`, 'it has no flag $1'],
  [
    'is not in or below',
    "it reads a file outside its kustomization's folder; move the file, or pass -k $FOLDER -- --load-restrictor LoadRestrictionsNone",
  ],
  [
    `(?:no matches for (?:Original)?Id|no resource matches strategic merge patch) ${RESOURCE_ID}`,
    'a patch for the $1 $2 has no target; add the resource, or correct the name and namespace in the patch',
  ],
  [`already registered id: ${RESOURCE_ID}`, 'the $1 $2 is in the build twice'],
  ['must specify a target for JSON patch', 'a JSON patch has no target'],
  [
    'unable to parse SM or JSON patch',
    'a patch is neither a strategic-merge patch with a kind and a name, nor a JSON patch',
  ],
  [
    String.raw`Name:"([\w.-]+)".*does not exist; cannot merge or replace`,
    'a generator merges into or replaces $1, which no base has',
  ],
  [
    String.raw`Name:"([\w.-]+)".*exists; (?:behavior must be merge or replace|can not use behavior)`,
    'a generator makes $1, which a base has already; give it behavior: merge or replace',
  ],
  [
    String.raw`(?:configmap|secret) ([\w.-]+) illegally repeats the key .sops_`,
    'the generator $1 reads two encrypted env files, and kustomize refuses the sops_ keys of the second; join the files with sops',
  ],
  [String.raw`(?:configmap|secret) ([\w.-]+) illegally repeats the key`, 'the generator $1 sets a key twice'],
  ['invalid literal source', "a generator's literal is not of the form KEY=VALUE"],
  [`nothing selected by ${RESOURCE_ID}`, 'the source of a replacement, the $1 $2, is not in the build'],
  ['multiple matches for selector', 'the source of a replacement matches several resources'],
  [`fieldPath \`${FIELD_PATH}\` is missing`, 'the source of a replacement has no field $1'],
  [
    `unable to find (?:or create )?field "${FIELD_PATH}" in replacement target`,
    'the target of a replacement has no field $1',
  ],
  [`testing value ${FIELD_PATH} failed`, 'the test of a JSON patch failed at $1'],
  [
    String.raw`\b(add|remove|replace|move|copy) operation does not apply`,
    'the path of a JSON patch\'s "$1" operation does not exist',
  ],
  ['Unable to remove nonexistent key', 'a JSON patch removes a key that does not exist'],
  ['cycle detected', 'kustomizations include each other in a circle'],
  ['unknown field "([A-Za-z]{1,40})"', 'a kustomization has the unknown field "$1"'],
  ['Found multiple kustomization files', 'a folder has more than one kustomization file'],
  [String.raw`kustomization\.yaml is empty`, 'a kustomization is empty'],
  [String.raw`git (?:fetch|clone)|/git |hit \d+s timeout|no such host`, 'a remote base could not be fetched'],
  ["unable to run: 'helm|is 'helm' installed", 'helm is missing, or could not render a chart'],
  [
    'missing metadata.name|missing Resource metadata|missing kind in object',
    'a file under resources has a document with no kind or no metadata.name',
  ],
];

/** Why a build failed, with no value in it. Undefined if the cause is none that we know. */
export function describeBuildFailure(stderr: string, folder: string, graph: KustomizationGraph): string | undefined {
  if (!existsSync(folder) && !/:\/\/|^git@|^github\.com/.test(folder)) return `${folder} does not exist`;
  if (existsSync(folder) && !kustomizationFilesIn(folder).some((path) => existsSync(path)))
    return `${folder} has no kustomization.yaml`;
  // kustomize often blames a missing or broken file on something else, so our own look at the files comes first.
  const faults = [...describeMissingFiles(graph), ...describeSyntaxErrors(graph)];
  if (faults.length > 0) return faults.join(', and ');

  for (const [pattern, cause] of CAUSES) {
    const match = new RegExp(pattern).exec(stderr);
    if (match)
      return cause.replace(/\$(FOLDER|\d)/g, (_placeholder, part: string) =>
        part === 'FOLDER' ? folder : (match[Number(part)] ?? ''),
      );
  }
  return undefined;
}

function describeMissingFiles(graph: KustomizationGraph): string[] {
  return graph.kustomizations.flatMap((kustomization) => {
    const { resource, generators, resources, components } = kustomization;
    // A literal that was put under `files` by mistake would be quoted as the name of a file.
    const keyed = generators.flatMap(({ files }) => files.filter(({ item }) => item.text.includes('=')));
    const missing = pathsNamedBy(kustomization, graph).filter((path) => !existsSync(path));
    const bare = [...resources, ...components].filter(
      (path) =>
        existsSync(path) && !graph.sourceAt(path) && !kustomizationFilesIn(path).some((file) => existsSync(file)),
    );
    return [
      ...missing.map((path) => {
        const key = keyed.find((file) => file.path === path)?.key;
        const file = key === undefined ? relative('.', path) : `a file for the key ${key}`;
        return `${resource.source.name} names ${file}, which does not exist`;
      }),
      ...bare
        .filter((path) => statSync(path).isDirectory())
        .map((path) => `${resource.source.name} names ${relative('.', path)}, which has no kustomization.yaml`),
    ];
  });
}

function describeSyntaxErrors(graph: KustomizationGraph): string[] {
  const generatorFiles = new Set(
    graph.kustomizations.flatMap(({ generators }) =>
      generators.flatMap(({ files }) => files.map(({ path }) => graph.realPathOf(path))),
    ),
  );
  const yamlFiles = graph.sources.filter(({ realPath: real = '' }) => !generatorFiles.has(real));
  return yamlFiles.flatMap((source) => {
    const [error] = readResources(source, () => true).errors;
    return error ? [`${source.name}:${lineNumberAt(source.text, error.offset)}: ${error.message}`] : [];
  });
}
