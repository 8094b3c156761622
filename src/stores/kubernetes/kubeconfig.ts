import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, dirname, join, resolve } from 'node:path';
import type { Cluster, KubeConfig } from '@kubernetes/client-node';
import { StoreWideError } from '../../core/errors.js';
import { isNullLiteral, type Value, valueAt } from '../../core/value.js';
import type { Params } from '../../reference/reference.js';
import { readTextFile } from '../../system/read-file.js';
import { parseValue } from '../../yaml/to-value.js';
import { getList, getMap, getText } from '../shared/value-fields.js';

/** One context of a kubeconfig, with the cluster and the user that it names. */
export interface ClusterContext {
  readonly name: string;
  readonly cluster: Cluster;
  /** What the cluster's entry holds for exec plugins. */
  readonly pluginConfig?: Value;
  readonly user?: KubeconfigUser;
}

export interface KubeconfigUser {
  readonly name: string;
  /** The entry as it is written, since the library's own type lacks half of the fields that kubectl reads. */
  readonly fields: Value | undefined;
  /** The kubeconfig that defines the user. Paths in the fields are relative to it. */
  readonly file: string;
}

interface KubeconfigFile {
  readonly path: string;
  readonly config: KubeConfig;
  readonly document: Value;
}

const TEXT_FIELDS = ['token', 'tokenFile', 'username', 'password', 'as', 'as-uid'];
const PLUGIN_EXTENSION = 'client.authentication.k8s.io/exec';

/** The context that a reference's parameters choose. `podRoot` is the folder under which a pod's files lie. */
export async function loadClusterContext(params: Params, cwd: string, podRoot = ''): Promise<ClusterContext> {
  if (params.has('inCluster')) return loadPodContext(podRoot);
  const files = await Promise.all(findKubeconfigs(params, cwd).map(loadKubeconfig));
  return chooseContext(files, params.get('kubeContext'));
}

/** Reads a user from its file again, which another program may have changed since. */
export async function reloadKubeconfigUser({ name, file }: KubeconfigUser): Promise<KubeconfigUser> {
  return findUser([await loadKubeconfig(file)], name);
}

export function kubeconfigError(problem: string): StoreWideError {
  return new StoreWideError('usage', `the kubeconfig cannot be used: ${problem}`);
}

async function loadPodContext(podRoot: string): Promise<ClusterContext> {
  const { KubeConfig } = await import('./kubernetes.sdk.js');
  const config = new KubeConfig();
  config.loadFromCluster(podRoot);
  const cluster = config.getCurrentCluster();
  if (!cluster || !process.env.KUBERNETES_SERVICE_HOST || !process.env.KUBERNETES_SERVICE_PORT) {
    throw new StoreWideError(
      'usage',
      'inCluster, whatever its value, needs a pod, and KUBERNETES_SERVICE_HOST or KUBERNETES_SERVICE_PORT is not set',
    );
  }
  const tokenFile: string = config.getCurrentUser()?.authProvider.config.tokenFile;
  const user = { name: "the pod's service account", fields: new Map([['tokenFile', tokenFile]]), file: tokenFile };
  return { name: 'inCluster', cluster, user };
}

/** As in kubectl, a listed file that does not exist is passed over. */
function findKubeconfigs(params: Params, cwd: string): string[] {
  const named = params.get('kubeConfigPath');
  const listed = process.env.KUBECONFIG
    ? process.env.KUBECONFIG.split(delimiter)
    : [join(homedir(), '.kube', 'config')];
  const paths = (named ? [named] : listed).filter(Boolean).map((path) => resolve(cwd, path));
  const existing = paths.filter((path) => existsSync(path));
  if (existing.length > 0) return existing;
  throw kubeconfigError(`there is no file ${paths.join(' or ')}; set KUBECONFIG, or in a pod add inCluster`);
}

async function loadKubeconfig(path: string): Promise<KubeconfigFile> {
  const { KubeConfig } = await import('./kubernetes.sdk.js');
  const config = new KubeConfig();
  const text = readTextFile(path) ?? '';
  try {
    const document = parseValue(text, path);
    const isEmpty = !/^\s*[^#\s]/m.test(text);
    if (!isEmpty) config.loadFromString(text, { onInvalidEntry: 'filter' });
    config.makePathsAbsolute(dirname(path));
    return { path, config, document };
  } catch {
    throw kubeconfigError(`${path} is malformed; check it with \`kubectl config view\``);
  }
}

/** Of the files that define a name, the first wins. */
function chooseContext(files: readonly KubeconfigFile[], wanted: string | undefined): ClusterContext {
  const name = wanted ?? files.map(({ config }) => config.currentContext).find(Boolean);
  if (!name) throw kubeconfigError('it has no current context; add kubeContext=NAME');
  const context = files.flatMap(({ config }) => config.contexts).find((each) => each.name === name);
  if (!context) throw kubeconfigError(`it has no context ${name}`);

  const found = findEntry(files, 'clusters', context.cluster);
  const cluster = found?.file.config.getCluster(context.cluster);
  if (!cluster) throw kubeconfigError(`the context ${name} has no cluster with a server`);
  const extension = findNamed(getList(found?.entry, 'cluster', 'extensions'), PLUGIN_EXTENSION);
  const user = context.user ? findUser(files, context.user) : undefined;
  return { name, cluster, pluginConfig: valueAt(extension, ['extension']), user };
}

function findUser(files: readonly KubeconfigFile[], name: string): KubeconfigUser {
  const found = findEntry(files, 'users', name);
  if (!found) throw kubeconfigError(`it has no user ${name}`);
  const fields = valueAt(found.entry, ['user']);
  const mistyped = findMistypedField(fields);
  if (mistyped) throw kubeconfigError(`${mistyped} of the user ${name} has the wrong type; a number needs quotes`);
  return { name, fields, file: found.file.path };
}

/** Passing over such a field, as over `as: 1001`, would make us someone other than the kubeconfig names. */
function findMistypedField(fields: Value | undefined): string | undefined {
  const isText = (value: Value): boolean => typeof value === 'string';
  const isTextList = (value: Value): boolean => Array.isArray(value) && value.every(isText);
  const mistyped = [...(getMap(fields) ?? [])].find(([name, value]) => {
    if (isNullLiteral(value)) return false;
    if (name === 'as-groups') return !isTextList(value);
    return TEXT_FIELDS.includes(name) && !isText(value);
  });
  return mistyped?.[0];
}

function findEntry(
  files: readonly KubeconfigFile[],
  section: 'clusters' | 'users',
  name: string,
): { readonly file: KubeconfigFile; readonly entry: Value } | undefined {
  for (const file of files) {
    const entry = findNamed(getList(file.document, section), name);
    if (entry) return { file, entry };
  }
  return undefined;
}

function findNamed(entries: readonly Value[], name: string): Value | undefined {
  return entries.find((entry) => getText(entry, 'name') === name);
}
