import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { NOWHERE } from '../../support/sandbox.js';
import { IDENTITY_CASES, identityOf, identitySandbox } from './identity-cases.js';

const caseNamed = (wanted) => IDENTITY_CASES.find(({ name }) => name === wanted);

test.each(IDENTITY_CASES)('$name: $identity', async ({ identity, ...setting }) => {
  const result = await (await identitySandbox(setting)).whoAmI('-v');
  expect(identityOf(result), result.stderr).toBe(identity);
  if (identity) expect(result.stderr).toContain('AWS identity: ');
  else expect(result.stderr).not.toContain('GetSecretValue');
});

test('-v names each link of a chain', async () => {
  const { stderr } = await (await identitySandbox(caseNamed('a chain of roles, with an external id'))).whoAmI('-v');
  expect(stderr).toMatch(
    /role\/b, assumed with the role \S+role\/a, assumed with the credential_process of the profile default/,
  );
});

test('where the AWS CLI would be somebody else, a warning says so', async () => {
  const { stderr } = await (
    await identitySandbox(caseNamed('the profile in AWS_PROFILE before web identity'))
  ).whoAmI();
  expect(stderr).toContain('the AWS CLI would use AWS_WEB_IDENTITY_TOKEN_FILE');
});

test('the copy of a profile that the SDK cannot read is removed, and a usual profile needs none', async () => {
  const spaced = await identitySandbox(caseNamed('a quoted name with a space'));
  expect(identityOf(await spaced.whoAmI())).toBe('spaced');
  expect(readdirSync(spaced.env.TMPDIR).filter((name) => name.includes('aws'))).toEqual([]);

  const usual = await identitySandbox(caseNamed('a process before keys in the config file'));
  usual.env.TMPDIR = usual.path('token/no-folder');
  expect(identityOf(await usual.whoAmI())).toBe('process');
});

test("an SSO token goes to its own profile's endpoint, and not to the default profile's", async () => {
  const box = await identitySandbox(caseNamed('SSO with a session of a plain name'));
  const path = `${box.home}/.aws/config`;
  const own = box.read(path).replace('[profile p]', `$&\nendpoint_url = ${box.env.AWS_ENDPOINT_URL}`);
  box.write(path, `[default]\nendpoint_url = ${NOWHERE}\n${own}`);
  box.env.AWS_ENDPOINT_URL = undefined;
  expect(identityOf(await box.whoAmI())).toBe('sso');
});
