import { textOrBytes, type ValueMap } from '../../core/value.js';
import type { RestResponse } from '../http/rest-client.js';
import { LoginCache } from '../shared/login-cache.js';
import type { CreateStore, EntryLookup } from '../store.js';
import { type ClusterClient, openClusterClient } from './client.js';
import { loadClusterContext } from './kubeconfig.js';
import {
  extractKubernetesValue,
  type KubernetesPath,
  parseKubernetesPath,
  selectKubernetesEntry,
} from './references.js';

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
