import { forTest, interceptable } from './cloud-fakes.js';
import { selfSigned, serveTls } from './self-signed.js';
import { sendJson } from './servers.js';

export const KUBE_TOKEN = 'test-kube-token';

const KINDS = { secrets: 'Secret', configmaps: 'ConfigMap' };

/**
 * The core API's GET of a Secret or ConfigMap over TLS, for one test. `objects` maps KIND/NAMESPACE/NAME to its
 * data in clear. It takes KUBE_TOKEN or the certificate `client`, and forbids the namespace kube-system.
 */
export async function fakeKubernetes(objects) {
  const client = selfSigned('developer');
  const status = (code, reason) => [code, { kind: 'Status', apiVersion: 'v1', status: 'Failure', reason, code }];

  function answer({ url, headers, socket }) {
    if (headers.authorization !== `Bearer ${KUBE_TOKEN}` && !socket.authorized) return status(401, 'Unauthorized');
    const [, namespace, resource, name] = /^\/api\/v1\/namespaces\/([^/]+)\/(\w+)\/([^/?]+)/.exec(url) ?? [];
    if (namespace === 'kube-system') return status(403, 'Forbidden');
    const kind = KINDS[resource];
    const stored = objects[`${kind}/${namespace}/${name}`];
    if (!stored) return status(404, 'NotFound');
    const data = Object.entries(stored).map(([key, value]) => [
      key,
      kind === 'Secret' ? Buffer.from(value).toString('base64') : value,
    ]);
    return [
      200,
      {
        kind,
        apiVersion: 'v1',
        metadata: { name, namespace },
        ...(data.length > 0 && { data: Object.fromEntries(data) }),
      },
    ];
  }

  const { on, handle } = interceptable((request, response) => sendJson(response, ...answer(request)));
  const server = await forTest(serveTls(handle, { requestCert: true, rejectUnauthorized: false, ca: client.cert }));
  const cluster = { server: server.url, 'certificate-authority-data': Buffer.from(server.cert).toString('base64') };
  return {
    ...server,
    on,
    client,
    /** A kubeconfig whose context, cluster and user share one name. */
    kubeconfig: ({ name = 'test', user = { token: KUBE_TOKEN }, ...overrides } = {}) =>
      JSON.stringify({
        apiVersion: 'v1',
        kind: 'Config',
        'current-context': name,
        contexts: [{ name, context: { cluster: name, user: name } }],
        clusters: [{ name, cluster: { ...cluster, ...overrides } }],
        users: [{ name, user }],
      }),
  };
}
