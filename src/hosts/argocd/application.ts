import { basename, dirname, join, posix } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { isChartFolder } from '../../project/chart-files.js';
import { validateDocument } from '../../project/config/validate.js';
import { isWithin, realPath } from '../../system/paths.js';
import { toJson } from '../../yaml/json.js';
import { parseYaml } from '../../yaml/parse.js';
import { parseValue, toValue } from '../../yaml/to-value.js';
import { toYaml } from '../../yaml/write.js';
import type { SourceSettings } from './settings.js';
import { FIELDS_BY_BLOCK } from './settings.js';

/** What Argo CD tells a plugin about one app. The app's author chooses nearly all of it. */
export interface ArgoApplication extends SourceSettings {
  /** Without the namespace that Argo CD puts before the name of an app outside its own. */
  readonly name: string;
  /** The destination's namespace, which stands for the team. An app need not have one. */
  readonly namespace: string | undefined;
  /** The root of the throw-away copy of the repository. The working directory is the app's folder in it. */
  readonly root: string;
  /** The copy is a chart from a helm repository or a registry, so none of its files is the team's own. */
  readonly isPackagedChart: boolean;
  /** The parameter `values-files`, which counts only for a chart. */
  readonly valuesFiles: readonly string[];
  readonly kubeVersion: string | undefined;
  readonly apiVersions: readonly string[];
  /** The variables that Argo CD fills into some settings. */
  readonly buildVariables: ReadonlyMap<string, string>;
}

interface PluginParameter {
  readonly name?: string;
  readonly string?: string;
  readonly array?: readonly string[];
}

const BLOCKS = Object.keys(FIELDS_BY_BLOCK);
const BUILD_VARIABLE = /^ARGOCD_APP_(?!PARAMETERS$)/;

/** Reads the environment that Argo CD gives a plugin. It has merged the app's `.argocd-source` files in already. */
export function readApplication(env: NodeJS.ProcessEnv): ArgoApplication {
  const { ARGOCD_APP_NAME: name, ARGOCD_APP_NAMESPACE: namespace, ARGOCD_APP_SOURCE_PATH: path } = env;
  if (!name) throw new SecretRefError('usage', 'ARGOCD_APP_NAME is not set; outside Argo CD, use hydrate');
  // The namespace goes into patterns and a path, where a * or a / would open those of other teams.
  if (namespace && !/^[a-z\d][a-z\d-]*$/.test(namespace))
    throw new SecretRefError('refused', 'the app needs a valid destination namespace');
  const variables = Object.entries(env).filter(([variable]) => BUILD_VARIABLE.test(variable));
  return {
    ...readParameters(env.ARGOCD_APP_PARAMETERS),
    name: name.slice(name.indexOf('_') + 1),
    namespace: namespace || undefined,
    root: findRoot(path ?? ''),
    // The revision is a commit for git, and a version or a digest for a package.
    isPackagedChart: !/^[\da-f]*$/.test(env.ARGOCD_APP_REVISION ?? '') && isChartFolder('.'),
    kubeVersion: env.KUBE_VERSION,
    apiVersions: env.KUBE_API_VERSIONS?.split(',').filter(Boolean) ?? [],
    buildVariables: new Map(variables.map(([variable, value = '']) => [variable, value])),
  };
}

/** A parameter that went unread would change what is deployed, so each must be known and of its type. */
function readParameters(json: string | undefined): SourceSettings & Pick<ArgoApplication, 'valuesFiles'> {
  const parameters: readonly PluginParameter[] = JSON.parse(json || 'null') ?? [];
  const valuesFiles: string[] = [];
  const blocks = new Map<string, unknown>();
  for (const { name = '', string, array } of parameters) {
    if (name === 'values-files' && string === undefined) valuesFiles.push(...(array ?? []));
    else if (!BLOCKS.includes(name) || string === undefined) {
      const known = 'the strings helm, kustomize and directory, and the array values-files';
      throw new SecretRefError(
        'invalid-input',
        `the parameter "${name}" is unknown or has the wrong type; the plugin takes ${known}`,
      );
    } else if (blocks.size > 0) {
      throw new SecretRefError('invalid-input', `give only one of the parameters ${BLOCKS.join(', ')}`);
    } else blocks.set(name, withoutEmptyFields(parseAsKubernetes(string, `the parameter "${name}"`) ?? {}));
  }
  const settings = Object.fromEntries(blocks);
  const knownFields = [...blocks.keys()].flatMap((name) => Object.keys(FIELDS_BY_BLOCK[name] ?? {}));
  validateDocument('ArgoSource', settings, "the plugin's parameter", { knownFields });
  return { ...settings, valuesFiles };
}

/** In an Application, a field without a value counts as absent. */
function withoutEmptyFields(block: unknown): unknown {
  return isPlainMap(block) ? Object.fromEntries(Object.entries(block).filter(([, value]) => value !== null)) : block;
}

export function isPlainMap(value: unknown): value is Readonly<Record<string, unknown>> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** YAML as plain objects, read as Kubernetes reads it, so that `yes` is true. Empty text gives null. */
export function parseAsKubernetes(text: string, subject: string): unknown {
  // This reports a syntax error with its line.
  parseValue(text, subject);
  const [root] = parseYaml(text.replace(/^\uFEFF/, ''));
  return root ? JSON.parse(toJson(toValue(root, 'kubectl'))) : null;
}

export function formatAsYaml(settings: object): string {
  return toYaml(parseValue(JSON.stringify(settings), 'the settings'));
}

/**
 * The copy need not have a .git, so its root is found by taking the app's path off the working directory. The copy may
 * start below the repository's root, but its own folder has a random name, so no path reaches above it.
 */
function findRoot(appPath: string): string {
  let root = realPath(process.cwd());
  for (const name of posix.resolve('/', appPath).split('/').filter(Boolean).reverse()) {
    if (basename(root) !== name) break;
    root = dirname(root);
  }
  return root;
}

/** Fills in `$NAME` and `${NAME}` as Argo CD does: `$$` is a dollar sign, and an unknown name is nothing. */
export function substitute(text: string, { buildVariables }: ArgoApplication): string {
  return text.replace(/\$(?:\{([^}]*)\}|([*#$@!?\d-]|\w+))/g, (_, braced?: string, bare?: string) => {
    const name = braced ?? bare ?? '';
    return name === '$' ? '$' : (buildVariables.get(name) ?? '');
  });
}

/** The absolute path for one that the app names. As in Argo CD, a leading slash stands for the repository's root. */
export function pathInRepository(path: string, { root }: ArgoApplication): string | undefined {
  const absolute = join(path.startsWith('/') ? root : process.cwd(), path);
  return isWithin(root, realPath(absolute)) ? absolute : undefined;
}

/** The flags that tell helm about the cluster, each starting with `prefix`. The app's own settings come first. */
export function capabilityFlags(app: ArgoApplication, prefix: string): string[] {
  const own = app.helm ?? app.kustomize;
  // Like Argo CD, this drops a vendor's suffix, with which a chart's `>=1.30` would not match.
  const version = (own?.kubeVersion || app.kubeVersion)?.replace(/^v?(\d+(?:\.\d+)+).*/, '$1');
  const apiVersions = own?.apiVersions?.length ? own.apiVersions : app.apiVersions;
  return [
    ...(version ? [`${prefix}kube-version=${version}`] : []),
    ...apiVersions.map((apiVersion) => `${prefix}api-versions=${apiVersion}`),
  ];
}
