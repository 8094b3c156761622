import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect as connectTcp } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { openAwsClient } from '../../../src/stores/aws/open-client.js';
import { forTest } from '../../support/cloud-fakes.js';
import { secretsIn, stringSecretYaml } from '../../support/manifests.js';
import { NOWHERE, sandbox, succeeded } from '../../support/sandbox.js';
import { serveTls } from '../../support/self-signed.js';
import { sendJson, serve } from '../../support/servers.js';
import { tool } from '../../support/tools.js';
import { failed, range, withFake } from './support.js';

const NO_KEYS = { AWS_ACCESS_KEY_ID: undefined, AWS_SECRET_ACCESS_KEY: undefined };
const ROLE = 'arn:aws:iam::123456789012:role/reader';
const signer = ({ headers }) => /Credential=(\w+)\/\d+\/([\w-]+)/.exec(headers.authorization).slice(1).join(' in ');

async function setUp(env = {}, config = undefined) {
  const { fake, box } = await withFake(env);
  fake.put('app', 'value');
  if (config) box.write(`${box.home}/.aws/config`, config.replaceAll('FAKE', fake.url));
  /** Who signed the read, and for which region. */
  async function signedBy(query = '', env = {}) {
    const { stdout, stderr } = await box.ok(['get', `ref+awssecrets://app${query}`], { env });
    expect([stdout.trim(), stderr]).toEqual(['value', '']);
    return signer(fake.calls.at(-1));
  }
  return { fake, box, signedBy };
}

async function started(handle) {
  const server = await serve(handle);
  onTestFinished(server.stop);
  return server;
}

const startSts = () =>
  started((_request, response, body) => {
    const form = new URLSearchParams(body.toString());
    const action = form.get('Action');
    if (form.get('RoleArn') !== ROLE) {
      return response.writeHead(403).end('<ErrorResponse><Error><Code>AccessDenied</Code></Error></ErrorResponse>');
    }
    const expiration = new Date(Date.now() + 3_600_000).toISOString();
    response.end(
      `<${action}Response><${action}Result><Credentials><AccessKeyId>assumed</AccessKeyId><SecretAccessKey>s</SecretAccessKey><SessionToken>t</SessionToken><Expiration>${expiration}</Expiration></Credentials></${action}Result></${action}Response>`,
    );
  });

describe('credentials', () => {
  const PROFILES = `[profile dev]
aws_access_key_id = dev
aws_secret_access_key = s
region = eu-north-1
[profile chained]
source_profile = dev
role_arn = ${ROLE}
[profile process]
credential_process = echo '{"Version":1,"AccessKeyId":"process","SecretAccessKey":"s"}'
[profile broken]
credential_process = echo hunter2
`;

  test('profile= beats keys in the environment, which beat AWS_PROFILE unless it is forced', async () => {
    const { signedBy } = await setUp({ AWS_REGION: undefined }, PROFILES);
    expect(await signedBy('?profile=dev')).toBe('dev in eu-north-1');
    expect(await signedBy('', { AWS_PROFILE: 'dev' })).toBe('testing in eu-north-1');
    expect(await signedBy('', { AWS_PROFILE: 'dev', FORCE_AWS_PROFILE: 'true' })).toBe('dev in eu-north-1');
    expect(await signedBy('', { AWS_PROFILE: 'dev', ...NO_KEYS })).toBe('dev in eu-north-1');
    expect(await signedBy('?profile=process', { AWS_DEFAULT_REGION: 'sa-east-1' })).toBe('process in sa-east-1');
  });

  test('a profile that does not exist reads nothing, unless the default credentials are said to be its own', async () => {
    const { box, fake, signedBy } = await setUp();
    const reference = 'ref+awssecrets://app?profile=laptop';
    for (const SECRETREF_AWS_PROFILES of [undefined, 'other,lap', '*']) {
      const refusal = failed(await box.run(['get', reference], { env: { SECRETREF_AWS_PROFILES } }));
      expect(refusal).toMatch(/no AWS profile laptop.*SECRETREF_AWS_PROFILES/);
    }
    expect(fake.calls).toEqual([]);
    expect(await signedBy('?profile=laptop', { SECRETREF_AWS_PROFILES: 'other, laptop' })).toBe('testing in us-east-1');

    const asVals = ['vals', 'get', reference];
    expect((await box.ok(asVals)).stderr).toContain('no AWS profile laptop; using the default credentials');

    // A profile that exists is always itself, and beside it the name may be a slip.
    box.write(`${box.home}/.aws/config`, PROFILES);
    expect(failed(await box.run(asVals))).toContain('correct profile=');
    expect(await signedBy('?profile=dev', { SECRETREF_AWS_PROFILES: 'dev' })).toBe('dev in us-east-1');
  });

  test('a role is assumed once for all regions and services', async () => {
    const sts = await startSts();
    const s3 = await started((_request, response) => response.end('object'));
    const { box, fake } = await setUp({ AWS_ENDPOINT_URL_STS: sts.url, AWS_ENDPOINT_URL_S3: s3.url });
    const { stdout } = await box.ok([
      'get',
      '--concurrency',
      '1',
      `ref+s3://bucket/key?role_arn=${ROLE} ref+awssecrets://app?role_arn=${ROLE} ref+awssecrets://app?role_arn=${ROLE}&region=eu-west-1`,
    ]);
    expect(stdout.trim()).toBe('object value value');
    expect(sts.requests.map(signer)).toEqual([expect.stringMatching(/^testing /)]);
    expect([...fake.calls, ...s3.requests].map(signer).sort()).toEqual([
      'assumed in eu-west-1',
      'assumed in us-east-1',
      'assumed in us-east-1',
    ]);
  });

  test('a role that is refused is reported once, and nothing is read', async () => {
    const sts = await startSts();
    const { box, fake } = await setUp({ AWS_ENDPOINT_URL_STS: sts.url });
    const uris = Object.fromEntries(range(30).map((n) => [`k${n}`, `awssecrets://s${n}?role_arn=${ROLE}2#/k`]));
    expect((await box.failure(uris, {}, ['--allow', '*'])).match(/need sts:AssumeRole/g)).toHaveLength(1);
    expect([sts.requests.length, fake.calls.length]).toEqual([1, 0]);
  });

  test('a role in a manifest needs a rule, except under vals and flux-repo', async () => {
    const sts = await startSts();
    const { box, fake } = await setUp({ AWS_ENDPOINT_URL_STS: sts.url });
    box.write('in/db.yaml', stringSecretYaml('db', { a: `ref+awssecrets://app?role_arn=${ROLE}` }));
    expect(failed(await box.run(['hydrate', '-f', 'in']))).toMatch(/refused.*role_arn.*--allow/);
    expect([sts.requests.length, fake.calls.length]).toEqual([0, 0]);

    for (const command of ['vals eval -f in/db.yaml', 'flux-repo read in']) {
      const { stdout } = await box.ok(command.split(' '));
      expect(secretsIn(stdout), command).toEqual({ db: { a: Buffer.from('value') } });
      expect(fake.calls.splice(0).map(signer)).toEqual(['assumed in us-east-1']);
    }
  });

  test('a role in --to stays in the references, which then need the rule that sanitize prints', async () => {
    const sts = await startSts();
    const { box, fake } = await setUp({ AWS_ENDPOINT_URL_STS: sts.url });
    const { stdout: input, stderr } = await box.sanitize(`awssecrets://{name}?role_arn=${ROLE}`, { a: '1', b: '2' });
    const pattern = `awssecrets://**?role_arn=${ROLE}`;
    expect(stderr.split(`hydrate needs --allow '${pattern}'`)).toHaveLength(2);

    const callsBefore = [sts.requests.length, fake.calls.length];
    expect((await box.run(['hydrate'], { input })).stderr).toContain('refused');
    const otherRole = { input: input.replaceAll(ROLE, `${ROLE}2`) };
    expect((await box.run(['hydrate', '--allow', pattern], otherRole)).stderr).toContain('refused');
    expect([sts.requests.length, fake.calls.length]).toEqual(callsBefore);

    await box.ok(['hydrate', '--allow', pattern], { input });
    expect(signer(fake.calls.at(-1))).toBe('assumed in us-east-1');
  });

  test('roles in profiles, web identity and container credentials', async () => {
    const sts = await startSts();
    const container = await started((_request, response) =>
      sendJson(response, 200, {
        AccessKeyId: 'pod',
        SecretAccessKey: 's',
        Token: 't',
        Expiration: '2999-01-01T00:00:00Z',
      }),
    );
    const { box, signedBy } = await setUp({ ...NO_KEYS, AWS_ENDPOINT_URL_STS: sts.url }, PROFILES);
    box.write('token', 'jwt');
    expect(await signedBy('?profile=chained')).toBe('assumed in us-east-1');
    expect(await signedBy('', { AWS_ROLE_ARN: ROLE, AWS_WEB_IDENTITY_TOKEN_FILE: 'token' })).toBe(
      'assumed in us-east-1',
    );
    expect(await signedBy('', { AWS_CONTAINER_CREDENTIALS_FULL_URI: container.url })).toBe('pod in us-east-1');
  });

  test('what is lacking is named', async () => {
    const { box } = await setUp({}, PROFILES);
    const app = { a: 'awssecrets://app' };
    expect(await box.failure(app, { env: NO_KEYS })).toContain('no AWS credentials were found');
    expect(await box.failure(app, { env: { AWS_REGION: undefined } })).toContain('set AWS_REGION');
    expect(await box.failure(app, { env: { AWS_ENDPOINT_URL: '127.0.0.1:9' } })).toContain('http://');
    expect(await box.failure(app, { env: { AWS_CA_BUNDLE: 'absent.pem' } })).toContain('absent.pem');
    const broken = await box.failure({ a: 'awssecrets://app?profile=broken' }, {}, ['-v']);
    expect(broken).toContain('profile broken gave no credentials');
    expect(broken).not.toContain('hunter2');
  });

  test('a KMS key is not used under a profile that does not exist, except by the vals command', async () => {
    const kms = await started((_request, response, body) => {
      const { Plaintext, CiphertextBlob } = JSON.parse(body);
      sendJson(response, 200, { Plaintext: CiphertextBlob, CiphertextBlob: Plaintext });
    });
    const { box } = await setUp({ AWS_ENDPOINT_URL_KMS: kms.url }, PROFILES);
    const key = 'arn:aws:kms:us-east-1:123456789012:key/a';
    box.write('.sops.yaml', `creation_rules:\n  - {kms: "${key}", aws_profile: laptop}\n`);
    const refused = { status: 1, stderr: expect.stringMatching(/no AWS profile laptop.*SECRETREF_AWS_PROFILES/) };
    const reference = 'ref+sops://db.enc#/password';
    const set = (env) => box.run(['set', reference, '--create'], { input: 'value', env });
    expect(await set({})).toMatchObject(refused);
    expect(await box.run(['get', 'ref+awskms://AAAA?profile=laptop'])).toMatchObject(refused);
    expect(kms.requests).toEqual([]);

    expect(await set({ SECRETREF_AWS_PROFILES: 'laptop' })).toMatchObject({ status: 0 });
    expect(await box.run(['get', reference])).toMatchObject(refused);
    const { stdout, stderr } = await box.ok(['vals', 'get', reference]);
    expect([stdout.trim(), stderr]).toEqual(['value', expect.stringContaining('no AWS profile laptop')]);
  });

  test('an HTTPS container endpoint is trusted as any store is, and gets its token', async () => {
    const granted = { AccessKeyId: 'pod', SecretAccessKey: 's', Expiration: '2999-01-01T00:00:00Z' };
    const container = await forTest(serveTls((_request, response) => sendJson(response, 200, granted)));
    const { box, signedBy } = await setUp({ ...NO_KEYS, AWS_CONTAINER_CREDENTIALS_FULL_URI: container.url });
    box.write('ca.pem', container.cert);
    box.write('token', 'pod-token\n');
    const env = { SSL_CERT_FILE: 'ca.pem', AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE: 'token' };
    expect(await signedBy('', env)).toBe('pod in us-east-1');
    expect(container.requests[0].headers.authorization).toBe('pod-token');
  });

  test('they are fetched again shortly before they expire', async () => {
    const sts = await startSts();
    for (const [name, value] of Object.entries({ ...sandbox().env, AWS_ENDPOINT_URL: sts.url }))
      vi.stubEnv(name, value);
    vi.useFakeTimers({ toFake: ['Date'] });
    onTestFinished(() => void [vi.useRealTimers(), vi.unstubAllEnvs()]);
    const context = { call: (_call, attempt) => attempt(new AbortController().signal), log() {} };
    const service = { name: 'SSM', id: 'ssm', prefix: 'ssm', load: async () => ({ Ping: async () => {} }) };
    const client = await openAwsClient(context, service, { roleArn: ROLE });
    async function loginsAfter(minutes) {
      vi.setSystemTime(Date.now() + minutes * 60_000);
      await client.send('Ping', '', {});
      return sts.requests.length;
    }
    expect([await loginsAfter(0), await loginsAfter(54), await loginsAfter(2)]).toEqual([1, 1, 2]);
  });
});

describe('addresses', () => {
  test("a service's own endpoint wins, and a profile may name one", async () => {
    const config = `[default]\nendpoint_url = ${NOWHERE}\n[profile local]\naws_access_key_id = local\naws_secret_access_key = s\nendpoint_url = ${NOWHERE}\nservices = mine\n[services mine]\nsecrets_manager =\n  endpoint_url = FAKE\n`;
    const { fake, signedBy } = await setUp({ AWS_ENDPOINT_URL: NOWHERE }, config);
    expect(await signedBy('', { AWS_ENDPOINT_URL_SECRETS_MANAGER: fake.url })).toBe('testing in us-east-1');
    expect(await signedBy('?profile=local', { AWS_ENDPOINT_URL: undefined })).toBe('local in us-east-1');
  });

  test('without an endpoint, only the name of a region becomes part of the host', async () => {
    // Connecting is offline, and this service could send nothing.
    for (const name of Object.keys(process.env).filter((name) => name.startsWith('AWS_'))) vi.stubEnv(name, undefined);
    vi.stubEnv('HOME', sandbox().home);
    onTestFinished(() => vi.unstubAllEnvs());
    const open = (region) => openAwsClient({}, { name: 'SSM', id: 'ssm', prefix: 'ssm' }, { region });
    for (const region of ['eu-west-1', 'us-gov-east-1', 'us-isob-east-1', 'eusc-de-east-1', 'ap-southeast-7']) {
      expect((await open(region)).where).toContain(`ssm.${region}.`);
    }
    vi.stubEnv('AWS_ENDPOINT_URL', NOWHERE);
    expect((await open('fr-par')).where).toContain(NOWHERE);
    vi.stubEnv('AWS_IGNORE_CONFIGURED_ENDPOINT_URLS', 'true');
    for (const region of [
      'fr-par',
      's3',
      's3-us-west-2',
      's3-external-1',
      'compute-1',
      'us-east-1.elb',
      'example.com/',
    ]) {
      await expect(open(region)).rejects.toThrow('name of an AWS region');
    }
  });

  test('an endpoint that is not AWS is said to be so, without its words', async () => {
    const other = await started((_request, response) => response.end('<html>hunter2</html>'));
    const { box } = await setUp({ AWS_ENDPOINT_URL: other.url });
    const stderr = await box.failure({ a: 'awssecrets://app' });
    expect(stderr).toContain('check the endpoint');
    expect(stderr).not.toContain('hunter2');
  });

  test.skipIf(!tool('openssl'))('HTTPS_PROXY and AWS_CA_BUNDLE apply', async () => {
    const { box, fake, signedBy } = await setUp();
    const request = 'req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out ca.pem -subj /CN=aws -addext';
    succeeded(await box.exec(tool('openssl'), [...request.split(' '), 'subjectAltName=DNS:aws.localhost']));
    const join = (socket, port) => {
      const upstream = connectTcp(port, '127.0.0.1').on('error', () => socket.destroy());
      socket
        .on('error', () => upstream.destroy())
        .pipe(upstream)
        .pipe(socket);
    };
    const listen = async (server) => {
      await once(server.listen(0, '127.0.0.1'), 'listening');
      onTestFinished(() => void server.close());
      return server.address().port;
    };
    const keys = { key: box.read('key.pem'), cert: box.read('ca.pem') };
    const tlsPort = await listen(createTlsServer(keys, (socket) => join(socket, Number(new URL(fake.url).port))));
    const tunnels = [];
    const proxy = createServer().on('connect', ({ url }, socket) => {
      tunnels.push(url);
      socket.write('HTTP/1.1 200 OK\r\n\r\n');
      join(socket, tlsPort);
    });
    box.env.HTTPS_PROXY = `http://127.0.0.1:${await listen(proxy)}`;
    box.env.AWS_ENDPOINT_URL = `https://aws.localhost:${tlsPort}`;

    expect(await signedBy('', { AWS_CA_BUNDLE: 'ca.pem' })).toBe('testing in us-east-1');
    expect(tunnels).toEqual([`aws.localhost:${tlsPort}`]);
    expect(await box.failure({ a: 'awssecrets://app' })).toContain('SELF_SIGNED');
  });

  test.each([301, 400])("S3 needs no region, and learns the bucket's from an answer %i", async (status) => {
    const s3 = await started((request, response) => {
      if (signer(request).endsWith('eu-west-3')) return response.end('state');
      const [code, headers] =
        status === 301
          ? ['PermanentRedirect', { 'x-amz-bucket-region': 'eu-west-3' }]
          : ['AuthorizationHeaderMalformed', {}];
      response
        .writeHead(status, headers)
        .end(`<Error><Code>${code}</Code>${status === 400 ? '<Region>eu-west-3</Region>' : ''}</Error>`);
    });
    const { box } = await setUp({ AWS_ENDPOINT_URL: s3.url, AWS_REGION: undefined });
    expect(await box.values({ a: 's3://bucket/env/a%20b.tfstate' })).toEqual({ a: 'state' });
    expect(s3.requests.map(signer)).toEqual(['testing in us-east-1', 'testing in eu-west-3']);
    expect(s3.requests[1].url).toMatch(/^\/bucket\/env\/a%20b\.tfstate/);
  });
});

test('a clock that is off is corrected from the first refusal', async () => {
  const date = new Date(Date.now() + 365 * 86_400_000);
  const server = await started(({ headers }, response) => {
    const inTime = headers['x-amz-date'].startsWith(String(date.getUTCFullYear()));
    const body = inTime ? { SecretString: 'value' } : { __type: 'InvalidSignatureException' };
    sendJson(response, inTime ? 200 : 400, body, { date: date.toUTCString() });
  });
  const { box } = await setUp({ AWS_ENDPOINT_URL: server.url });
  expect(await box.values({ a: 'awssecrets://app' })).toEqual({ a: 'value' });
  expect(server.requests).toHaveLength(2);
});

describe('paging', () => {
  test('goes on after an empty page, and stops at one that repeats', async () => {
    const pages = { first: { NextToken: 'second' }, second: { Parameters: [{ Name: '/app/k', Value: 'v' }] } };
    const ssm = await started((_request, response, body) =>
      sendJson(response, 200, pages[JSON.parse(body).NextToken ?? 'first']),
    );
    const { box } = await setUp({ AWS_ENDPOINT_URL: ssm.url });
    expect(await box.values({ a: 'awsssm://app#/k' })).toEqual({ a: 'v' });
    pages.second.NextToken = 'second';
    expect(await box.failure({ a: 'awsssm://app#/k' })).toContain('repeats a page');
  });

  test("follows S3's continuation token", async () => {
    const token = '<NextContinuationToken>a+b=</NextContinuationToken>';
    const s3 = await started(({ url }, response) => {
      const [key, more] = url.includes('continuation-token=a%2Bb%3D') ? ['two', ''] : ['one', token];
      response.end(`<ListBucketResult><Contents><Key>app/${key}</Key></Contents>${more}</ListBucketResult>`);
    });
    const { box } = await setUp({ AWS_ENDPOINT_URL: s3.url });
    expect(await box.expanded('s3://bucket/app/#/*', '--keep-refs')).toEqual({
      one: 'ref+s3://bucket/app/one',
      two: 'ref+s3://bucket/app/two',
    });
  });
});
