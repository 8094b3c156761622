import { basename, dirname, relative } from 'node:path';
import { LIMITS } from '../core/limits.js';
import type { Report } from '../core/report.js';
import { containsSopsCiphertext } from '../core/sops-ciphertext.js';
import { formatNames } from '../core/util/format-names.js';
import { valueKeysOf } from '../functions/pipeline/project-view.js';
import type { SurroundingFiles } from '../functions/pipeline/stage.js';
import { containsMap } from '../functions/secrets/exposed-text.js';
import { isEnvFileName } from '../manifest/embedded/env-file.js';
import { isYamlOrJson } from '../manifest/file-names.js';
import { KustomizationGraph } from '../manifest/kustomization/graph.js';
import { mayDefineSecret, mayHoldReferences, mayHoldValues } from '../manifest/parse-filters.js';
import { isTemplateText } from '../manifest/placeholders.js';
import { readResourcesAhead } from '../manifest/read.js';
import type { Source } from '../manifest/source.js';
import { showsItsSecrets } from '../manifest/templates.js';
import { hasReferenceMarker } from '../reference/markers.js';
import { isAtOrUnder } from '../system/paths.js';
import { readRegularFile } from '../system/read-file.js';
import type { MapNode } from '../yaml/tree.js';
import { nodeAt, textAt } from '../yaml/tree.js';
import { ApplicationSource } from './app-source.js';
import type { FileSelection } from './file-selection.js';
import { bytesOf, type Input, type InputSource, type OtherFile, toFileSource, toRawSource } from './input.js';
import { readIfSmall } from './read-if-small.js';

/** A larger file is no key that a deployment could have. */
const LARGEST_KEY = 64 * 1024;

const TEMPLATE_NAME = /\.gotmpl$|\.ya?ml\.(?:j2|tm?pl)$/;
/** Such a file shows others what to put into their own, and is not deployed. */
const SAMPLE_NAME = /[._-](?:example|sample|template|dist)\b/i;
const CREDENTIALS_NAME =
  /\.(?:pem|key|p8|ppk|kubeconfig|dockerconfigjson)$|^(?:\.(?:dockercfg|envrc|git-credentials|netrc|npmrc|pgpass|pypirc|s3cfg)|kubeconfig|credentials(?:[-_]\w+)?)$/i;
/** A file with such a name is a key file or an env file only if its content says so. */
const TELLS_NOTHING = /^\.?[^.]+$|\.(?:asc|cer|cfg|conf|config|crt|jwt|priv|private|rsa|secrets?|token|txt|vars)$/i;
const ARMOR_START = /^\s*-----BEGIN /;
/** The key of a cloud's service account, or docker's logins. */
const CREDENTIALS_JSON = /"private_key"\s*:\s*"-----BEGIN |^\s*\{\s*"auths"\s*:/;
/** What lies in a chart for people, or for helm itself. */
const CHART_PAPERS = /^(?:Chart\.lock|LICENSE|NOTES\.txt|OWNERS|\.\w+ignore)$|\.(?:md|md\.gotmpl|png|svg|tgz)$/;

/** Matches a use of `.Files` that does not start with the plain name of a file or folder. */
const ANY_FILE_READ = /\.Files\b(?!\.\w+ +(?:\(printf +)?"[\w.-]+["/])/;
const TEST_PATH = /[\\/._-](?:tests?|specs?|examples?)\b/;

type FilePlace = Pick<OtherFile, 'path' | 'realPath'>;

/** The input of a function that looks beyond Secrets, and the files around it. */
export interface DeployedFiles {
  readonly input: Input;
  readonly surroundingFiles: SurroundingFiles;
  /** Versions of files from git's index, of any kind. Those that are deployed go into `surroundingFiles`. */
  readonly staged?: readonly InputSource[];
}

/**
 * Adds the deployed files that are no manifests to the input, as raw sources: templates, env and key files, and what a
 * `configMapGenerator` or a chart reads. Where the result could not carry a change to them, they are read-only.
 */
export function withDeployedTexts(given: DeployedFiles, selection: FileSelection, report: Report): DeployedFiles {
  const { surroundingFiles: around } = given;
  const kinds = new FileKinds(given, selection);
  const sorted = given.input.sources.map((source) => kinds.classify(source));
  const known = new Set([...sorted, ...around.readOnlySources].map(({ realPath }) => realPath));
  const added = kinds.candidatesAmong(given.input.others).flatMap((file) => {
    if (known.has(file.realPath)) return [];
    known.add(file.realPath);
    return report.attempt({}, () => kinds.read(file)) ?? [];
  });

  const input = { ...given.input, skipped: selection.skipped };
  const unparsed = sorted.filter((source) => kinds.unparsed.has(source)).map(({ name }) => name);
  if (unparsed.length > 0)
    report.info(`only searched as text, being templates or no valid YAML: ${formatNames(unparsed)}`);
  if (!selection.settings.isCopied) {
    const staged = given.staged?.flatMap((source) => kinds.classifyStaged(source) ?? []);
    const keepsChangesTo = (source: Source): boolean => source.textKind !== undefined || around.keepsChangesTo(source);
    return {
      input: { ...input, sources: [...sorted, ...added] },
      surroundingFiles: { ...around, keepsChangesTo, staged },
    };
  }
  // An output directory gets its copy of a text as of any other file, and stdout gets none.
  const texts = sorted.filter(({ textKind, foundInDirectory }) => textKind && foundInDirectory);
  const others = texts.flatMap(({ name: path, realPath = '', relativePath = '', linkedPaths = [] }) =>
    [relativePath, ...linkedPaths].map((place) => ({ path, realPath, relativePath: place })),
  );
  const readOnlyTexts = [...texts, ...added];
  const readOnly = new Set<Source>(readOnlyTexts);
  return {
    input: {
      ...input,
      sources: sorted.filter((source) => !readOnly.has(source)),
      others: [...input.others, ...others],
    },
    surroundingFiles: {
      ...around,
      readOnlyTexts,
      keepsChangesTo: (source) => !readOnly.has(source) && around.keepsChangesTo(source),
    },
  };
}

/** Tells what each file of a tree is to a deployment. */
class FileKinds {
  /** The YAML and JSON files outside charts that became texts because they do not parse. */
  readonly unparsed = new Set<Source>();
  /** The real paths that generators read, each with what is made of it. A Secret wins. */
  private readonly generated = new Map<string, 'Secret' | 'ConfigMap'>();
  /** What the input's own generators read, wherever it lies. */
  private readonly readByInput: FilePlace[] = [];
  private readonly application: ApplicationSource;
  /** For each chart, the lines of its templates that read its other files. */
  private readonly fileReads = new Map<string, string>();

  constructor(
    private readonly files: DeployedFiles,
    private readonly selection: FileSelection,
  ) {
    const { input, surroundingFiles: around } = files;
    this.application = new ApplicationSource(selection);
    const sources = [...input.sources, ...around.readOnlySources].filter(({ text }) => /generator/i.test(text));
    const graph = new KustomizationGraph({ ...around, sources, onlyWithSecrets: false });
    const { workspace } = selection.settings.model;
    const inputPaths = new Set(input.sources.map(({ realPath }) => realPath));
    for (const { generators, file } of graph.kustomizations) {
      for (const { kind, files } of generators) {
        for (const realPath of files.map(({ path }) => workspace.resolveBeside(path))) {
          if (this.generated.get(realPath) !== 'Secret') this.generated.set(realPath, kind);
          if (inputPaths.has(file) && workspace.contains(realPath) && !selection.isExcluded(realPath))
            this.readByInput.push({ path: relative(workspace.cwd, realPath), realPath });
        }
      }
    }
  }

  /** The files that may be texts. Templates come first, since they tell whether their chart reads its other files. */
  candidatesAmong(others: readonly OtherFile[]): FilePlace[] {
    const isTemplate = ({ realPath }: OtherFile): boolean => this.selection.chartOfTemplate(realPath) !== undefined;
    return [...others.filter(isTemplate), ...others.filter((file) => !isTemplate(file)), ...this.readByInput];
  }

  /** Reads a file that was not taken for a manifest, if it is deployed. `bytes` stand in for its content. */
  read({ path, realPath }: FilePlace, bytes?: Buffer): InputSource | undefined {
    const byPlace = this.kindByPlace(realPath);
    if (!byPlace && !TELLS_NOTHING.test(basename(realPath))) return undefined;
    if (this.generated.get(realPath) === 'Secret' || this.isForPeopleOrTests(realPath)) return undefined;
    if (isAtOrUnder(this.selection.settings.gitIgnored, realPath)) {
      if (byPlace) this.selection.skipped.ignored.add(realPath);
      return undefined;
    }
    const content =
      bytes ?? (byPlace ? readRegularFile(realPath, LIMITS.inputBytes) : readIfSmall(realPath, LARGEST_KEY));
    if (!content) return undefined;
    const place = { name: path, path, realPath, folder: dirname(path), foundInDirectory: true };
    const source = toRawSource(toFileSource(place, content), content);
    const { text } = source;
    const kind = byPlace ?? kindByContent(text);
    if (!kind) return undefined;
    // Archives and images have no text to search, and a store has none in clear.
    if (isBinary(source) || (kind !== 'env' && containsSopsCiphertext(text))) return undefined;
    const chart = text.includes('.Files') ? this.selection.chartOfTemplate(realPath) : undefined;
    if (chart !== undefined) {
      const lines = text.split('\n').filter((line) => line.includes('.Files'));
      this.fileReads.set(chart, [this.fileReads.get(chart), ...lines].join('\n'));
    }
    return { ...source, textKind: kind };
  }

  /** Gives a file that was read as a manifest, or else as the text that it turns out to be. */
  classify(source: InputSource): InputSource {
    const { realPath: path, text, rawEncoding } = source;
    if (path === undefined || this.generated.get(path) === 'Secret') return source;
    if (isYamlOrJson(path) && !rawEncoding) return this.classifyYaml(source, path);
    // The file was named, or is YAML in name only.
    const textKind = this.kindByPlace(path) ?? kindByContent(text) ?? (rawEncoding && 'data');
    if (!textKind) return source;
    const isApplicationSource =
      isBinary(source) || this.isForPeopleOrTests(path) || (isYamlOrJson(path) && this.application.has(source));
    return { ...toRawSource(source), textKind, isApplicationSource };
  }

  private classifyYaml(source: InputSource, path: string): InputSource {
    const { text } = source;
    const { model, isCopied } = this.selection.settings;
    const isGenerated = this.generated.has(path);
    // The references in a generator's file are parts of its text, whatever key a command asks for.
    const askedKeys = isGenerated && text.includes('ref+') ? [] : this.files.surroundingFiles.valueKeys;
    const hasNamedKeys = askedKeys.length + valueKeysOf(source, model).length > 0;
    const isOrdinary = (): boolean => !hasNamedKeys && !containsSopsCiphertext(text);
    if (isGenerated && isOrdinary() && !hasSecret(source)) return { ...toRawSource(source), textKind: 'data' };

    const isApplicationSource =
      !hasNamedKeys && !isGenerated && this.application.has(source) && !this.isCredentials(source, path);
    // What is known of a source's documents is kept by its identity, so it is copied only if it must be.
    const kept = isApplicationSource ? { ...source, isApplicationSource } : source;
    if (isReadable(kept, hasNamedKeys)) return kept;
    const isTemplate = isTemplateText(text);
    const mayBeText = isTemplate
      ? showsItsSecrets(source)
      : isOrdinary() && !mayDefineSecret(text) && !hasReferenceMarker(text);
    // What is printed may be applied, and what is missing from it may then be pruned.
    const mayLeaveOutput = !isCopied || (isTemplate && source.foundInDirectory);
    if (!mayBeText || !mayLeaveOutput) return kept;
    // What a template renders to cannot be told, so it counts as deployed unless it is a test's.
    const isDeployed = isTemplate ? !this.application.hasAmongTests(path) : !isApplicationSource;
    const textKind = isTemplate ? 'template' : 'data';
    const unparsed: InputSource = { ...toRawSource(source), textKind, isApplicationSource: !isDeployed };
    if (isDeployed && !source.isGitIgnored) this.unparsed.add(unparsed);
    return unparsed;
  }

  classifyStaged(source: InputSource): InputSource | undefined {
    const { name: path, realPath = '', text, decodeError } = source;
    if (this.generated.get(realPath) === 'Secret') return toRawSource(source);
    const isChartTemplate = text.includes('{{') && this.selection.chartOfTemplate(realPath) !== undefined;
    if (!isYamlOrJson(realPath) || isChartTemplate) return this.read({ path, realPath }, bytesOf(source));
    // A filter of git, such as git-crypt, has made it something else than the file.
    return decodeError ? undefined : this.classify(source);
  }

  private kindByPlace(path: string): Source['textKind'] {
    const name = basename(path);
    if (this.generated.get(path) === 'ConfigMap') return isEnvFileName(name.toLowerCase()) ? 'env' : 'data';
    if (TEMPLATE_NAME.test(name) || this.selection.chartOfTemplate(path) !== undefined) return 'template';
    if (isEnvFileName(name.toLowerCase())) return 'env';
    if (CREDENTIALS_NAME.test(name)) return 'key';
    return this.isReadByChart(path) ? 'data' : undefined;
  }

  /** A template names the file or its topmost folder, or reads files whose names it works out. */
  private isReadByChart(path: string): boolean {
    if (this.fileReads.size === 0) return false;
    for (let entry = path; entry !== dirname(entry); entry = dirname(entry)) {
      const lines = this.fileReads.get(dirname(entry));
      if (lines === undefined) continue;
      const isNamed = lines.includes(`"${basename(entry)}${entry === path ? '"' : '/'}`);
      return isNamed || (ANY_FILE_READ.test(lines) && !TEST_PATH.test(path.slice(dirname(entry).length)));
    }
    return false;
  }

  private isForPeopleOrTests(path: string): boolean {
    const name = basename(path);
    if (this.generated.has(path)) return false;
    if (CHART_PAPERS.test(name)) return true;
    const isSample = (SAMPLE_NAME.test(name) || dirname(path).endsWith('.dist')) && !TEMPLATE_NAME.test(name);
    return this.selection.chartOfTemplate(path) === undefined && (isSample || this.application.hasAmongTests(path));
  }

  private isCredentials({ text }: Source, path: string): boolean {
    return CREDENTIALS_JSON.test(text) && !this.isForPeopleOrTests(path);
  }
}

/** A key file is a PEM block or one long word. An env file has nothing but variables in capitals. */
function kindByContent(text: string): 'key' | 'env' | undefined {
  if (ARMOR_START.test(text) || /^[\w.+/-]{32,8000}=*\s*$/.test(text)) return 'key';
  const isAllVariables = !text.startsWith('#!') && !/^(?![ \t]*(?:#|\r?$)|(?:export )?[A-Z][A-Z\d_]*=)/m.test(text);
  return isAllVariables && /^[^#\n=]+=/m.test(text) ? 'env' : undefined;
}

/** Text in UTF-16 has such bytes too, and starts with a mark. */
function isBinary({ text, encoding }: InputSource): boolean {
  return encoding.startsWith('utf-8') && text.includes('\0');
}

/** Whether a Secret with keys stands in the file at any depth, or may where the file does not parse. */
function hasSecret(source: Source): boolean {
  if (!mayDefineSecret(source.text)) return false;
  const { resources, errors } = readResourcesAhead(source, () => true);
  const isFilled = (map: MapNode): boolean =>
    textAt(map, 'kind') === 'Secret' && (nodeAt(map, 'data') ?? nodeAt(map, 'stringData')) !== undefined;
  return errors.length > 0 || resources.some(({ root }) => containsMap(root, isFilled));
}

/** Whether all that a function would parse of the file is valid YAML. The function gets these parses. */
function isReadable(source: Source, isParsedWhole: boolean): boolean {
  const { errors } = readResourcesAhead(
    source,
    (document) => isParsedWhole || mayHoldValues(document) || mayHoldReferences(document),
  );
  return errors.length === 0;
}
