import { SecretRefError } from '../../core/errors.js';
import { textOrBytes, type Value, type ValueMap, valueAt } from '../../core/value.js';
import type { Reference } from '../../reference/reference.js';
import type { RestResponse } from '../http/rest-client.js';
import { formatGoJson } from '../shared/go-json.js';
import { LoginCache } from '../shared/login-cache.js';
import type { CreateStore, EntryLookup, EntrySelection } from '../store.js';
import { type ClusterClient, openClusterClient } from './client.js';
import { loadClusterContext } from './kubeconfig.js';

/** A Secret or ConfigMap, and perhaps one of its keys. */
interface KubernetesPath {
  readonly kind: string;
  readonly namespace: string;
  readonly name: string;
  readonly key?: string;
}

const PATH = /^v1\/(Secret|ConfigMap)\/([a-z\d][a-z\d-]*)\/([a-z\d][a-z\d.-]*)(?:\/([^/]+))?$/;
/** This fragment stands for all keys as JSON text. No real key can equal it. */
const ALL_KEYS = '(all keys)';

export const createKubernetesStore: CreateStore = (context) => {
  const clients = new LoginCache<ClusterClient>();
  return {
    params: { kubeConfigPath: 'guarded', kubeContext: 'open', inCluster: 'open' },
    presenceParams: ['inCluster'],
    reach: () => 'remote',
    select: selectKubernetesEntry,
    extract: extractKubernetesValue,
    async read({ path, params }) {
      const logIn = async () => openClusterClient(await loadClusterContext(params, context.cwd), context);
      const client = await clients.get(JSON.stringify([...params].sort()), logIn);
      return readKubernetesObject(client, parseKubernetesPath(path));
    },
  };
};

/** Reads the `data` of a Secret or ConfigMap. */
export async function readKubernetesObject(
  { server, headers, rest }: ClusterClient,
  { kind, namespace, name }: KubernetesPath,
): Promise<EntryLookup> {
  const resource = `${kind.toLowerCase()}s`;
  const object = `${kind} ${namespace}/${name}`;
  const url = new URL(`${server}/api/v1/namespaces/${namespace}/${resource}/${name}`);
  const request = { action: `read ${object}`, url, headers: { ...headers, accept: 'application/json' } };
  const response = await rest.send(request);
  if (response.status === 200 && response.text('kind') === kind) {
    return { found: true, value: parseData(response, kind) };
  }
  if (response.text('reason') === 'NotFound') {
    return { found: false, message: `Kubernetes at ${url.origin} has no ${object}` };
  }

  const mayNotImpersonate = response.text('message')?.includes('cannot impersonate');
  throw rest.failure(request, response, {
    needs: mayNotImpersonate
      ? 'the verb impersonate on whom the kubeconfig names under "as"'
      : `the verb get on ${resource} in the namespace ${namespace}`,
    logIn: 'log in again, and check with `kubectl auth whoami`',
  });
}

function parseData(response: RestResponse, kind: string): ValueMap {
  const data: ValueMap = new Map();
  for (const [key, stored] of Object.entries(response.field('data') ?? {})) {
    const text = String(stored ?? '');
    data.set(key, kind === 'Secret' ? textOrBytes(Buffer.from(text, 'base64')) : text);
  }
  return data;
}

function parseKubernetesPath(path: string): KubernetesPath {
  const [, kind, namespace, name, key] = PATH.exec(path) ?? [];
  if (!kind || !namespace || !name) throw wrongFormError();
  return { kind, namespace, name, key };
}

function selectKubernetesEntry({ path, params, fragment }: Reference): EntrySelection {
  const { kind, namespace, name, key } = parseKubernetesPath(path);
  if (key && fragment) throw wrongFormError();
  return { entry: { path: `v1/${kind}/${namespace}/${name}`, params }, fragment: fragment ?? [key ?? ALL_KEYS] };
}

function extractKubernetesValue(data: Value, fragment: readonly string[]): Value | undefined {
  return fragment[0] === ALL_KEYS ? formatGoJson(data) : valueAt(data, fragment);
}

function wrongFormError(): SecretRefError {
  return new SecretRefError(
    'invalid-reference',
    'it must have the form k8s://v1/KIND/NAMESPACE/NAME, where KIND is Secret or ConfigMap, then /KEY or #/KEY',
  );
}
