import { SecretRefError, StoreWideError } from '../../core/errors.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { type Login, LoginCache } from '../shared/login-cache.js';
import type { StoreContext } from '../store.js';
import type { AwsAccess } from './access.js';
import { AwsClient, type AwsCredentials, type AwsIdentity, type AwsOperations, type AwsService } from './client.js';
import { readAwsConfigFiles } from './config-files.js';
import { chooseIdentity, namesIdentity } from './identity/choose.js';
import { assumedRole } from './identity/sts.js';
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
   * Other credentials may be another account's, which has another value under the same name. vals goes on with them all
   * the same, and so does its command here, where that cannot give a wrong value or the name cannot be a slip for another profile's.
   */
  private excuseMissingProfile(name: string, service: Pick<AwsService<unknown>, 'answersAllAccountsAlike'>): void {
    const problem = `there is no AWS profile ${name}`;
    const hasOtherProfiles = [...this.files.profiles.values()].some(namesIdentity);
    if (this.context.isLenient && (service.answersAllAccountsAlike || !hasOtherProfiles)) {
      this.context.warn(`${problem}; using the default credentials`);
      return;
    }
    // A SOPS file records the profile of whoever wrote it, so there the name is no slip that its reader could correct.
    const otherWay =
      hasOtherProfiles && !service.answersAllAccountsAlike
        ? 'correct profile='
        : `name it in SECRETREF_AWS_PROFILES once you know that the default credentials are for its account`;
    throw new StoreWideError('denied', `${problem}; add it with \`aws configure --profile '${name}'\`, or ${otherWay}`);
  }

  private credentialsFor(settings: AwsSettings, { region, roleArn, externalId }: AwsAccess): Promise<AwsCredentials> {
    const { context, logins } = this;
    const logIn = (role: unknown[], choose: () => AwsIdentity): Promise<AwsCredentials> =>
      logins.get(JSON.stringify([settings.profileChoice, settings.profile.name, ...role]), async () => {
        const identity = choose();
        context.log(`AWS identity: ${identity.description}`);
        return toLogin(await identity.fetch({ context, settings, region }));
      });
    const own = {
      description: 'your own credentials',
      fetch: () => logIn([], () => chooseIdentity(settings, context.warn)),
    };
    if (!roleArn) return own.fetch();
    return logIn([roleArn, externalId], () => assumedRole(roleArn, { external_id: externalId }, own));
  }
}

/** Credentials are renewed shortly before they expire, or halfway if they last only minutes. */
function toLogin(credentials: AwsCredentials): Login<AwsCredentials> {
  const now = Date.now();
  const lifeMs = (credentials.expiration?.getTime() ?? Number.POSITIVE_INFINITY) - now;
  return { credential: credentials, until: now + Math.max(lifeMs - RENEW_BEFORE_MS, lifeMs / 2) };
}
