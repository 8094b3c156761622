import { forTest, interceptable } from './cloud-fakes.js';
import { sendJson, serve } from './servers.js';

export const TFE_TOKEN = 'test.atlasv1.token';

/**
 * The part of HCP Terraform's API that leads to a state, for one test. `states` maps ORGANIZATION/WORKSPACE to a
 * state's text, or to null for none yet. As in the service, the download redirects to another origin: `archive`.
 */
export async function fakeHcpTerraform(states, listen = serve) {
  const names = Object.keys(states);
  const archive = await forTest(
    listen((request, response) => response.end(states[names[request.url.split('/').at(-1)]])),
  );

  function answer({ url, headers }) {
    if (url === '/api/v2/ping') return [200, {}];
    if (headers.authorization !== `Bearer ${TFE_TOKEN}`)
      return [401, { errors: [{ status: '401', title: 'unauthorized' }] }];
    const workspace = /^\/api\/v2\/organizations\/([^/]+)\/workspaces\/([^/?]+)/.exec(url);
    const index = workspace
      ? names.indexOf(`${workspace[1]}/${workspace[2]}`)
      : Number(/\/(?:ws|sv)-(\d+)\//.exec(url)?.[1] ?? -1);
    if (index === -1 || (!workspace && states[names[index]] === null))
      return [404, { errors: [{ status: '404', title: 'not found' }] }];
    if (workspace)
      return [200, { data: { id: `ws-${index}`, type: 'workspaces', attributes: { name: workspace[2] } } }];
    if (url.endsWith('/hosted_state')) return [302, {}, { location: `${archive.url}/v1/object/${index}` }];
    const attributes = { 'hosted-state-download-url': `${server.url}/api/state-versions/sv-${index}/hosted_state` };
    return [200, { data: { id: `sv-${index}`, type: 'state-versions', attributes } }];
  }

  const { on, handle } = interceptable((request, response) => sendJson(response, ...answer(request)));
  const server = await forTest(listen(handle));
  return { ...server, on, archive, host: `127.0.0.1:${server.port}` };
}
