import { CreateKeyCommand, KMSClient } from '@aws-sdk/client-kms';
import { CreateBucketCommand, GetObjectCommand, PutBucketVersioningCommand, S3Client } from '@aws-sdk/client-s3';
import { GetSecretValueCommand, SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import { GetParameterCommand, SSMClient } from '@aws-sdk/client-ssm';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { load, secretsIn, secretYaml } from '../support/manifests.js';
import { MOTO, startMoto } from '../support/moto.js';
import { BAO, startOpenBao } from '../support/openbao.js';
import { sandbox, succeeded } from '../support/sandbox.js';
import { SOPS } from '../support/sops.js';

const manifests = (password) =>
  `${secretYaml('db', { password, zip: '0123' })}---\n${secretYaml('api', { key: 'a\nb\n' }, 'dev')}`;
const shape = (password) => ({ prod: { db: { password, zip: '0123' } }, dev: { api: { key: 'a\nb\n' } } });

/** Writes twice, the second time with a changed value, and checks the reference, the stored document and read. */
async function roundTrip(box, flags, reference, stored, writeEnv = {}) {
  for (const password of ['first', 'second']) {
    box.write('in/all.yaml', manifests(password));
    await box.ok(['flux-repo', 'write', ...flags, '-f', 'in', '-o', 'out'], { env: writeEnv });
    const written = load(box.read('out/all.yaml'))[0].stringData.password;
    expect(written.replace(/(version(?:_id)?)=[^#&]+/, '$1=V')).toBe(`ref+${reference}#/prod/db/password`);
    expect(await stored()).toEqual(shape(password));
    expect(secretsIn((await box.ok(['flux-repo', 'read', 'out'])).stdout)).toEqual(secretsIn(manifests(password)));
  }
}

describe.skipIf(!MOTO)('AWS', () => {
  let moto: Awaited<ReturnType<typeof startMoto>>;
  beforeAll(async () => {
    moto = await startMoto();
  });
  afterAll(() => moto?.stop());
  const newKey = async () => (await new KMSClient(moto.client).send(new CreateKeyCommand({}))).KeyMetadata.Arn;

  test('awssecrets, in the region given', async () => {
    const client = new SecretsManagerClient({ ...moto.client, region: 'eu-west-1' });
    const stored = async () =>
      load((await client.send(new GetSecretValueCommand({ SecretId: 'foo/bar' }))).SecretString)[0];
    const flags = ['-p', 'foo/bar', '-aws-region', 'eu-west-1'];
    await roundTrip(sandbox({ env: moto.env }), flags, 'awssecrets://foo/bar?region=eu-west-1&version_id=V', stored);
  });

  test('awsssm', async () => {
    const command = new GetParameterCommand({ Name: '/foo/bar', WithDecryption: true });
    const stored = async () => load((await new SSMClient(moto.client).send(command)).Parameter.Value)[0];
    const flags = ['-b', 'awsssm', '-p', 'foo/bar'];
    await roundTrip(sandbox({ env: moto.env }), flags, 'awsssm://foo/bar?mode=singleparam&version=V', stored);
  });

  test.each(['s3', 'awss3'])('%s', async (backend) => {
    const client = new S3Client({ ...moto.client, forcePathStyle: true });
    const Bucket = `${backend}-bucket`;
    await client.send(new CreateBucketCommand({ Bucket }));
    await client.send(new PutBucketVersioningCommand({ Bucket, VersioningConfiguration: { Status: 'Enabled' } }));
    const stored = async () =>
      load(await (await client.send(new GetObjectCommand({ Bucket, Key: 'a/b' }))).Body.transformToString())[0];
    await roundTrip(
      sandbox({ env: moto.env }),
      ['-b', backend, '-p', `${Bucket}/a/b`],
      `s3://${Bucket}/a/b?version=V`,
      stored,
    );
  });

  test.skipIf(!SOPS)('sops with a KMS key and context, which sops itself reads', async () => {
    const box = sandbox({ env: moto.env });
    const arn = await newKey();
    const flags = [
      '-b',
      'sops',
      '-p',
      'out/secrets.enc',
      '-aws-kms-key-arn',
      arn,
      '-aws-kms-encryption-context',
      'a:1,b:x',
    ];
    const decrypt = ['-d', '--input-type', 'yaml', '--output-type', 'yaml', 'out/secrets.enc'];
    const stored = async () => load(succeeded(await box.exec(SOPS, decrypt)).stdout)[0];
    await roundTrip(box, flags, 'sops://out/secrets.enc', stored);
    expect(load(box.read('out/secrets.enc'))[0].sops.kms).toMatchObject([{ arn, context: { a: '1', b: 'x' } }]);
  });

  test.skipIf(!SOPS)('-encrypt for two keys, with the profile given', async () => {
    const input = secretYaml('db', { password: 'first' });
    const box = sandbox({ env: moto.env, files: { 'in/db.yaml': input } });
    box.write('../home/.aws/credentials', '[ci]\naws_access_key_id=testing\naws_secret_access_key=testing\n');
    const keys = [await newKey(), await newKey()];
    const flags = ['-encrypt', '-aws-kms-key-arn', keys.join(), '-aws-profile', 'ci', '-f', 'in', '-o', 'out'];
    await box.ok(['flux-repo', 'write', ...flags], {
      env: { AWS_ACCESS_KEY_ID: undefined, AWS_SECRET_ACCESS_KEY: undefined },
    });
    const [{ sops }] = load(box.read('out/db.yaml'));
    expect([sops.encrypted_regex, sops.kms.map(({ arn }) => arn)]).toEqual(['^(data|stringData)$', keys]);
    expect(secretsIn(succeeded(await box.exec(SOPS, ['-d', 'out/db.yaml'])).stdout)).toEqual(secretsIn(input));
  });
});

describe.skipIf(!BAO)('vault', () => {
  let bao: Awaited<ReturnType<typeof startOpenBao>>;
  beforeAll(async () => {
    bao = await startOpenBao();
  });
  afterAll(() => bao?.stop());

  /** The write has nothing but the flags to go by. */
  function withFlags(name, flags, box = sandbox({ env: bao.env }), env = {}) {
    const path = `secret/data/${name}`;
    const stored = async () => (await bao.api('GET', path)).data.data;
    const all = ['-b', 'vault', '-p', path, '-vault-address', bao.url, ...flags];
    const bare = { VAULT_ADDR: 'http://127.0.0.1:9', VAULT_TOKEN: undefined, ...env };
    return roundTrip(box, all, `vault://${path}?version=V`, stored, bare);
  }

  test('a token in a variable', () =>
    withFlags('env', ['-vault-auth-method', 'token', '-vault-token-env', 'MINE'], undefined, {
      MINE: bao.env.VAULT_TOKEN,
    }));

  test('a token in a file under the home directory', () =>
    withFlags(
      'file',
      ['-vault-token-file', 'token'],
      sandbox({ env: bao.env, files: { '../home/token': bao.env.VAULT_TOKEN } }),
    ));

  test('approle', async () => {
    await bao.api('POST', 'sys/auth/approle', { type: 'approle' });
    const policy = await bao.policy({ 'secret/*': ['create', 'read', 'update'] });
    await bao.api('POST', 'auth/approle/role/ci', { token_policies: [policy] });
    const { role_id } = (await bao.api('GET', 'auth/approle/role/ci/role-id')).data;
    const { secret_id } = (await bao.api('POST', 'auth/approle/role/ci/secret-id', {})).data;
    const ids = ['-vault-approle-role-id', role_id, '-vault-approle-secret-id', secret_id];
    await withFlags('approle', ['-vault-auth-method', 'approle', ...ids]);
  });
});
