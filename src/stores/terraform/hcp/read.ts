import { SecretRefError } from '../../../core/errors.js';
import type { NamedSetting } from '../../../system/environment.js';
import { RestClient, type RestRequest } from '../../http/rest-client.js';
import { parseHttpUrl } from '../../http/urls.js';
import { LoginCache } from '../../shared/login-cache.js';
import type { EntryLocator, EntryLookup, StoreContext } from '../../store.js';
import type { BackendCredentials } from '../backends/backend.js';
import { parseWorkspacePath, terraformApiUrl } from './hosts.js';
import { findTerraformToken } from './token.js';

const STORE = 'HCP Terraform';
const MAX_REDIRECTS = 3;
/** This spares a credentials helper one run for each workspace. */
const TOKEN_KEPT_MS = 60_000;

/** One server's API, and the token for it. */
interface ApiAccess {
  readonly api: URL;
  readonly token: NamedSetting;
}

/** Reads the current state of workspaces in HCP Terraform or Terraform Enterprise. */
export class WorkspaceReader {
  private readonly client: RestClient;
  private readonly logins = new LoginCache<ApiAccess>();

  constructor(private readonly context: StoreContext) {
    this.client = new RestClient(context, { store: STORE, remedy: 'check the host, the network and TFE_ADDRESS' });
  }

  async read({ path, params }: EntryLocator, backend: BackendCredentials | undefined): Promise<EntryLookup> {
    const { host, organization, name } = parseWorkspacePath(path);
    const access = await this.logins.get(JSON.stringify([host, [...params], backend]), async () => {
      const api = terraformApiUrl(host);
      const token = await findTerraformToken(host, params, backend, this.context);
      this.context.log(`${STORE} at ${api.origin}: using the token from ${token.name}`);
      return { credential: { api, token }, until: Date.now() + TOKEN_KEPT_MS };
    });
    const where = `${STORE} at ${access.api.origin}`;
    const workspace = `${organization}/${name}`;

    const workspacePath = `organizations/${organization}/workspaces/${name}`;
    const id = await this.readField(access, `read workspace ${workspace}`, workspacePath, ['id']);
    if (!id) return { found: false, message: `${where} has no workspace ${workspace} that the token may see` };

    const versionPath = `workspaces/${encodeURIComponent(id)}/current-state-version`;
    const linkField = ['attributes', 'hosted-state-download-url'];
    const link = await this.readField(access, `find the state of ${workspace}`, versionPath, linkField);
    if (!link) return { found: false, message: `${where} has no state of ${workspace} that the token may see` };

    const value = await this.download(access, `download the state of ${workspace}`, link);
    if (value) return { found: true, value };
    throw new SecretRefError(
      'failed',
      `${where} gives no HTTPS address from which the state of ${workspace} downloads`,
    );
  }

  /** One field of a resource of the API. Undefined if there is no such resource. */
  private async readField(
    access: ApiAccess,
    action: string,
    path: string,
    field: string[],
  ): Promise<string | undefined> {
    const request = authorizedRequest(access, action, new URL(path, access.api));
    const response = await this.client.send(request);
    if (response.status === 404) return undefined;
    const text = response.status === 200 && response.text('data', ...field);
    if (text) return text;
    throw this.client.failure(request, response, failureAdvice(access));
  }

  /** Gives undefined if the redirects do not end, or lead from HTTPS to HTTP. */
  private async download(access: ApiAccess, action: string, link: string): Promise<Buffer | undefined> {
    let url = parseHttpUrl(link, access.api);
    for (let redirects = 0; url && redirects <= MAX_REDIRECTS; redirects++) {
      if (url.protocol === 'http:' && access.api.protocol === 'https:') return undefined;
      const request = authorizedRequest(access, action, url);
      const response = await this.client.send(request);
      if (response.status === 200) return response.body;
      if (response.status >= 400) throw this.client.failure(request, response, failureAdvice(access));
      const { location } = response.headers;
      url = location ? parseHttpUrl(location, url) : undefined;
    }
    return undefined;
  }
}

/** The state itself lies at a signed address on another host, which needs no token and gets none. */
function authorizedRequest({ api, token }: ApiAccess, action: string, url: URL): RestRequest {
  const headers = url.origin === api.origin ? { authorization: `Bearer ${token.value}` } : undefined;
  return { action, url, headers };
}

function failureAdvice({ token }: ApiAccess): { readonly needs: string; readonly logIn: string } {
  return { needs: 'the right to read state versions', logIn: `run \`terraform login\`, or check ${token.name}` };
}
