import { SecretRefError, StoreWideError } from '../../core/errors.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { type Login, LoginCache } from '../shared/login-cache.js';
import type { StoreContext } from '../store.js';
import type { AwsAccess } from './access.js';
import { AwsClient, type AwsCredentials, type AwsOperations, type AwsService } from './client.js';
import { readAwsConfigFiles } from './config-files.js';
import { chooseCredentialSource, namesIdentity } from './identity/choose.js';
import { AwsCredentialFetcher } from './identity/fetch.js';
import { describeCredentialSource } from './identity/source.js';
import { type AwsSettings, resolveAwsSettings } from './settings.js';

const RENEW_BEFORE_MS = 5 * 60_000;

const pools = new WeakMap<StoreContext, AwsClientPool>();

/** Equal access gets the same client, and all services share one set of credentials per profile and role. */
export async function openAwsClient<Api extends AwsOperations<Api>>(
  context: StoreContext,
  service: AwsService<Api>,
  access: AwsAccess,
): Promise<AwsClient<Api>> {
  return getOrCreate(pools, context, () => new AwsClientPool(context)).open(service, access);
}

/** A misspelled profile must not put the only copy of a value into another account. */
export function requireExistingProfile({ settings }: { readonly settings: AwsSettings }): void {
  if (settings.missingProfile) {
    throw new SecretRefError('denied', 'nothing is written under an AWS profile that does not exist; correct profile=');
  }
}

/** The AWS clients and credentials of one resolver. */
class AwsClientPool {
  private readonly files = readAwsConfigFiles();
  private readonly settingsByProfile = new Map<string | undefined, AwsSettings>();
  private readonly logins = new LoginCache<AwsCredentials>();
  private readonly clients = new Map<string, unknown>();

  constructor(private readonly context: StoreContext) {}

  open<Api extends AwsOperations<Api>>(service: AwsService<Api>, access: AwsAccess): AwsClient<Api> {
    const { region, profile, roleArn, externalId } = access;
    const key = JSON.stringify([service.id, region, profile, roleArn, externalId]);
    const client = getOrCreate(this.clients, key, () => {
      const settings = getOrCreate(this.settingsByProfile, profile, () => resolveAwsSettings(this.files, profile));
      if (settings.missingProfile) this.excuseMissingProfile(settings.missingProfile, service);
      return new AwsClient(this.context, service, settings, region, () => this.credentialsFor(settings, access));
    });
    return client as AwsClient<Api>;
  }

  /**
   * Where no profile has credentials, as in CI, the name cannot be a slip for another. vals then goes on without it, so
   * that one reference serves a laptop too.
   */
  private excuseMissingProfile(name: string, service: Pick<AwsService<unknown>, 'answersAllAccountsAlike'>): void {
    const problem = `there is no AWS profile ${name}`;
    const hasOtherProfiles = [...this.files.profiles.values()].some(namesIdentity);
    if (hasOtherProfiles && !service.answersAllAccountsAlike) {
      throw new StoreWideError('denied', `${problem}; add it with \`aws configure\`, or correct profile=`);
    }
    this.context.warn(`${problem}; using the default credentials`);
  }

  private async credentialsFor(settings: AwsSettings, access: AwsAccess): Promise<AwsCredentials> {
    const { context, logins } = this;
    const { region, roleArn, externalId } = access;
    const profileKey = `${settings.profileChoice} ${settings.profile.name}`;
    const fetcher = new AwsCredentialFetcher(context, settings, region);
    const ownCredentials = (): Promise<AwsCredentials> =>
      logins.get(profileKey, async () => {
        const source = chooseCredentialSource(settings, context.warn);
        context.log(`AWS identity: ${describeCredentialSource(source)}`);
        return toLogin(await fetcher.fetch(source));
      });
    if (!roleArn) return ownCredentials();

    return logins.get(JSON.stringify([profileKey, roleArn, externalId]), async () => {
      const caller = await ownCredentials();
      context.log(`AWS identity: the role ${roleArn}, for the references that name it`);
      return toLogin(await fetcher.assumeRole({ roleArn, externalId }, caller));
    });
  }
}

/** Credentials are renewed shortly before they expire, or halfway if they last only minutes. */
function toLogin(credentials: AwsCredentials): Login<AwsCredentials> {
  const now = Date.now();
  const lifeMs = (credentials.expiration?.getTime() ?? Number.POSITIVE_INFINITY) - now;
  return { credential: credentials, until: now + Math.max(lifeMs - RENEW_BEFORE_MS, lifeMs / 2) };
}
