import { createHash } from 'node:crypto';
import { forTest } from '../../support/cloud-fakes.js';
import { sandbox } from '../../support/sandbox.js';
import { selfSigned } from '../../support/self-signed.js';
import { sendJson, serve } from '../../support/servers.js';

const role = (name) => `arn:aws:iam::123456789012:role/${name}`;
const keys = (id) => `aws_access_key_id = ${id}\naws_secret_access_key = secret\n`;
const PROCESS = `credential_process = echo '{"Version":1,"AccessKeyId":"process","SecretAccessKey":"secret"}'\n`;
const SSO = 'sso_session = my org\nsso_account_id = 123456789012\nsso_role_name = admin\n';
const SSO_SESSION = '[sso-session "my org"]\nsso_region = us-east-1\nsso_start_url = https://sso.invalid/start\n';

const ENV_KEYS = { AWS_ACCESS_KEY_ID: 'env', AWS_SECRET_ACCESS_KEY: 'secret' };
const WEB = { AWS_WEB_IDENTITY_TOKEN_FILE: 'token', AWS_ROLE_ARN: role('web') };
const CONTAINER = { AWS_CONTAINER_CREDENTIALS_FULL_URI: 'SERVER/container' };
const DEFAULT_AND_DEV = `[default]\n${keys('default')}[dev]\n${keys('dev')}`;

/**
 * Each case is the identity that signs a request, or null for a failure, and the setting that leads to it. `profile` is
 * `?profile=` for us and `--profile` for the AWS CLI. `cli` is the CLI's identity where it is meant to differ.
 */
export const IDENTITY_CASES = Object.entries({
  'the default profile': ['default', { credentials: DEFAULT_AND_DEV }],
  AWS_PROFILE: ['dev', { credentials: DEFAULT_AND_DEV, env: { AWS_PROFILE: 'dev' } }],
  AWS_DEFAULT_PROFILE: ['dev', { credentials: DEFAULT_AND_DEV, env: { AWS_DEFAULT_PROFILE: 'dev' } }],
  'AWS_PROFILE before AWS_DEFAULT_PROFILE': [
    'dev',
    { credentials: DEFAULT_AND_DEV, env: { AWS_PROFILE: 'dev', AWS_DEFAULT_PROFILE: 'default' } },
  ],
  'keys before AWS_PROFILE': ['env', { credentials: DEFAULT_AND_DEV, env: { ...ENV_KEYS, AWS_PROFILE: 'dev' } }],
  'an explicit profile before all variables': [
    'dev',
    { credentials: DEFAULT_AND_DEV, profile: 'dev', env: { ...ENV_KEYS, ...WEB } },
  ],
  'web identity before the default keys': ['web-by-token', { credentials: DEFAULT_AND_DEV, env: WEB }],
  "the default profile's role before web identity": [
    'r-by-dev',
    {
      config: `[default]\nrole_arn = ${role('r')}\nsource_profile = dev\n`,
      credentials: `[dev]\n${keys('dev')}`,
      env: WEB,
    },
  ],
  'a profile with only a region, and web identity': [
    'web-by-token',
    { config: '[profile eu]\nregion = eu-west-1\n', env: { ...WEB, AWS_PROFILE: 'eu' } },
  ],
  'a profile with only a region, and a container': [
    'container',
    { config: '[profile eu]\nregion = eu-west-1\n', profile: 'eu', env: { ...ENV_KEYS, ...CONTAINER } },
  ],
  'a quoted name with a space': [
    'spaced',
    { config: `[profile "my dev"]\n${PROCESS.replace('"process"', '"spaced"')}`, profile: 'my dev' },
  ],
  'names in capitals, colons and CRLF': [
    'upper',
    { credentials: '[default]\r\nAWS_ACCESS_KEY_ID: upper\r\nAWS_SECRET_ACCESS_KEY=secret\r\n' },
  ],
  'keys in the credentials file before a process': [
    'file',
    { config: `[default]\n${PROCESS}`, credentials: `[default]\n${keys('file')}` },
  ],
  'a process before keys in the config file': ['process', { config: `[default]\n${keys('config')}${PROCESS}` }],
  'SSO before keys': ['sso', { config: `[default]\n${SSO}${SSO_SESSION}`, credentials: DEFAULT_AND_DEV }],
  'SSO with a session of a plain name': [
    'sso',
    { config: `[profile p]\n${SSO}${SSO_SESSION}`.replace(/"?my org"?/g, 'org'), profile: 'p', env: ENV_KEYS },
  ],
  'SSO with a token that has to be renewed': [
    'sso',
    { config: `[default]\n${SSO}${SSO_SESSION}`.replaceAll('my org', 'my stale org') },
  ],
  'a process whose setting is in capitals': [
    'process',
    { config: `[default]\n${PROCESS.replace('credential_process =', 'CREDENTIAL_PROCESS:')}`, env: CONTAINER },
  ],
  'a console login before a process': ['login', { config: `[default]\nlogin_session = session\n${PROCESS}` }],
  'a chain of roles, with an external id': [
    'b-by-a-by-process-for-partner',
    {
      config: `[default]\n${PROCESS}[profile a]\nrole_arn = ${role('a')}\nsource_profile = default\n[profile b]\nrole_arn = ${role('b')}\nsource_profile = a\nexternal_id = partner\n`,
      env: { ...WEB, AWS_PROFILE: 'b' },
    },
  ],
  'a profile that is its own source': [
    'r-by-own',
    { credentials: `[default]\n${keys('own')}role_arn = ${role('r')}\nsource_profile = default\n` },
  ],
  'credential_source = Environment': [
    'r-by-env',
    { config: `[profile p]\nrole_arn = ${role('r')}\ncredential_source = Environment\n`, profile: 'p', env: ENV_KEYS },
  ],
  'credential_source = EcsContainer': [
    'r-by-container',
    { config: `[default]\nrole_arn = ${role('r')}\ncredential_source = EcsContainer\n`, env: CONTAINER },
  ],
  'web identity in a profile': [
    'own-by-token',
    { config: `[profile p]\nrole_arn = ${role('own')}\nweb_identity_token_file = token\n`, profile: 'p', env: WEB },
  ],

  'a misspelled AWS_PROFILE': [null, { credentials: DEFAULT_AND_DEV, env: { ...WEB, AWS_PROFILE: 'dve' } }],
  'a misspelled AWS_PROFILE beside keys': [null, { env: { ...ENV_KEYS, AWS_PROFILE: 'dve' } }],
  'a misspelled explicit profile': [null, { credentials: DEFAULT_AND_DEV, profile: 'dve', env: ENV_KEYS }],
  'an explicit profile on a machine that has none': [null, { profile: 'dev', env: ENV_KEYS }],
  'a process that fails': [
    null,
    { config: '[profile p]\ncredential_process = false\n', profile: 'p', env: { ...WEB, ...CONTAINER } },
  ],
  'an SSO session that has no token': [
    null,
    { config: `[default]\n${SSO}${SSO_SESSION}`.replaceAll('my org', 'other'), env: CONTAINER },
  ],
  'half of the keys in the environment': [null, { credentials: DEFAULT_AND_DEV, env: { AWS_ACCESS_KEY_ID: 'env' } }],
  'half of the keys in a profile': [null, { credentials: '[default]\naws_access_key_id = half\n', env: CONTAINER }],
  'a role without a source': [null, { config: `[default]\nrole_arn = ${role('r')}\n`, env: CONTAINER }],
  'a circle of roles': [
    null,
    {
      config: `[default]\nrole_arn = ${role('r')}\nsource_profile = a\n[profile a]\nrole_arn = ${role('a')}\nsource_profile = default\n`,
    },
  ],
  'a web identity token that is gone': [
    null,
    { credentials: DEFAULT_AND_DEV, env: { ...WEB, ...CONTAINER, AWS_WEB_IDENTITY_TOKEN_FILE: 'gone' } },
  ],

  'the profile in AWS_PROFILE before web identity': [
    'dev',
    { credentials: DEFAULT_AND_DEV, env: { ...WEB, AWS_PROFILE: 'dev' }, cli: 'web-by-token' },
  ],
  'a failing profile in AWS_PROFILE, and web identity': [
    null,
    { config: '[profile p]\ncredential_process = false\n', env: { ...WEB, AWS_PROFILE: 'p' }, cli: 'web-by-token' },
  ],
  "the Go SDK's spelling of the keys": ['go', { env: { AWS_ACCESS_KEY: 'go', AWS_SECRET_KEY: 'secret' }, cli: null }],
}).map(([name, [identity, setting]]) => ({ name, identity, ...setting }));

const signerOf = ({ authorization = '' }) => /Credential=([\w-]+)\//.exec(authorization)?.[1];

/** STS, the SSO portal, a container's agent and a Secrets Manager whose every secret is the key id that asked for it. */
function answerAsAws({ url, headers }, response, body) {
  const Expiration = new Date(Date.now() + 3_600_000);
  if (headers['x-amz-target']) return sendJson(response, 200, { SecretString: signerOf(headers) });
  if (url === '/container') {
    return sendJson(response, 200, { AccessKeyId: 'container', SecretAccessKey: 'secret', Token: 't', Expiration });
  }
  if (url === '/token') return sendJson(response, 200, { accessToken: 'sso-token', expiresIn: 3600 });
  if (url.startsWith('/federation/') && headers['x-amz-sso_bearer_token'] === 'sso-token') {
    const granted = {
      accessKeyId: 'sso',
      secretAccessKey: 'secret',
      sessionToken: 't',
      expiration: Number(Expiration),
    };
    return sendJson(response, 200, { roleCredentials: granted });
  }
  const { Action, RoleArn, WebIdentityToken, ExternalId } = Object.fromEntries(new URLSearchParams(String(body)));
  if (!RoleArn) return response.writeHead(400).end();
  const caller = signerOf(headers) ?? WebIdentityToken;
  const id = `${RoleArn.split('/')[1]}-by-${caller}${ExternalId ? `-for-${ExternalId}` : ''}`;
  const credentials = `<AccessKeyId>${id}</AccessKeyId><SecretAccessKey>secret</SecretAccessKey><SessionToken>t</SessionToken><Expiration>${Expiration.toISOString()}</Expiration>`;
  response.end(
    `<${Action}Response><${Action}Result><Credentials>${credentials}</Credentials></${Action}Result></${Action}Response>`,
  );
}

/** A sandbox with a case's files and variables. Every address, a proxy's included, leads to one fake. */
export async function identitySandbox({ config = '', credentials = '', env = {}, profile = undefined }) {
  const { url } = await forTest(serve(answerAsAws));
  const own = Object.fromEntries(Object.entries(env).map(([name, value]) => [name, value.replace('SERVER', url)]));
  const noKeys = { AWS_ACCESS_KEY_ID: undefined, AWS_SECRET_ACCESS_KEY: undefined };
  const box = sandbox({
    files: { token: 'token' },
    env: { ...noKeys, AWS_ENDPOINT_URL: url, HTTPS_PROXY: url, ...own },
  });
  box.write(`${box.home}/.aws/config`, config);
  box.write(`${box.home}/.aws/credentials`, credentials);
  const ssoToken = { accessToken: 'sso-token', expiresAt: '2099-01-01T00:00:00Z' };
  const client = { clientId: 'client', clientSecret: 's', registrationExpiresAt: ssoToken.expiresAt };
  const stale = { ...client, accessToken: 'stale', expiresAt: '2001-01-01T00:00:00Z', refreshToken: 'refresh' };
  for (const [session, token] of Object.entries({ 'my org': ssoToken, org: ssoToken, 'my stale org': stale })) {
    const tokenFile = `${createHash('sha1').update(session).digest('hex')}.json`;
    box.write(`${box.home}/.aws/sso/cache/${tokenFile}`, JSON.stringify(token));
  }
  const accessToken = {
    accessKeyId: 'login',
    secretAccessKey: 'secret',
    sessionToken: 't',
    accountId: '1',
    expiresAt: ssoToken.expiresAt,
  };
  const login = { accessToken, clientId: 'client', refreshToken: 'refresh', dpopKey: selfSigned().key };
  box.write(
    `${box.home}/.aws/login/cache/${createHash('sha256').update('session').digest('hex')}.json`,
    JSON.stringify(login),
  );

  const reference = `ref+awssecrets://who${profile ? `?profile=${encodeURIComponent(profile)}` : ''}`;
  return Object.assign(box, { whoAmI: (...flags) => box.run(['get', ...flags, reference]) });
}

/** The identity that a run printed, or null if it failed. */
export const identityOf = ({ status, stdout }) => (status === 0 ? stdout.trim() : null);
