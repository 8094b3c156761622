import { dirname, resolve } from 'node:path';
import { StoreWideError } from '../../core/errors.js';
import { encodeBase64, isNullLiteral, Literal, type Value, type ValueMap, valueAt } from '../../core/value.js';
import { tryParseExactJson } from '../../yaml/exact-json.js';
import { flattenValue, requireText, toJson } from '../../yaml/json.js';
import { runCredentialHelper } from '../shared/credential-helper.js';
import { getList, getText, isTrueAt } from '../shared/value-fields.js';
import type { StoreContext } from '../store.js';
import { type ClusterContext, type KubeconfigUser, kubeconfigError } from './kubeconfig.js';
import { readPemSetting } from './setting-files.js';

/** What a plugin hands out: a token, a client certificate with its key, or both. */
export interface ExecCredential {
  readonly token?: string;
  readonly cert?: string;
  readonly key?: string;
  readonly expiresAt?: number;
}

const REMEDY = 'check it with `kubectl auth whoami`';

/** Runs the program in a user's `exec`, with the arguments and the environment that kubectl would give it. */
export async function runExecPlugin(
  user: KubeconfigUser,
  chosen: ClusterContext,
  context: StoreContext,
): Promise<ExecCredential> {
  const exec = valueAt(user.fields, ['exec']);
  const command = getText(exec, 'command');
  if (!command) throw kubeconfigError(`the exec plugin of ${user.name} has no command`);
  // A bare name is sought on PATH, and a path is relative to the kubeconfig.
  const program = /[\\/]/.test(command) ? resolve(dirname(user.file), command) : command;
  const args = getList(exec, 'args').map(spelledText);
  const variables = getList(exec, 'env').map((item) => [getText(item, 'name'), spelledText(valueAt(item, ['value']))]);
  const env = { ...Object.fromEntries(variables), KUBERNETES_EXEC_INFO: formatExecInfo(exec, chosen) };

  const output = await runCredentialHelper({ role: 'the exec plugin', program, args, env, remedy: REMEDY }, context);
  return parseExecCredential(output, program);
}

/** A number or boolean that is written without quotes counts as it is spelled. */
function spelledText(value: Value | undefined): string {
  const isNull = value === undefined || isNullLiteral(value);
  return isNull ? '' : requireText(flattenValue(value));
}

function formatExecInfo(exec: Value | undefined, chosen: ClusterContext): string {
  // Our stdin may carry manifests, so the plugin never gets it.
  const spec: ValueMap = new Map([['interactive', new Literal('boolean', 'false')]]);
  if (isTrueAt(exec, 'provideClusterInfo')) spec.set('cluster', describeCluster(chosen));
  return toJson(withoutAbsent({ kind: 'ExecCredential', apiVersion: getText(exec, 'apiVersion'), spec }));
}

function describeCluster({ cluster, pluginConfig }: ClusterContext): ValueMap {
  const ca = readPemSetting('certificate-authority', cluster.caFile, cluster.caData);
  return withoutAbsent({
    server: cluster.server,
    'tls-server-name': cluster.tlsServerName,
    'insecure-skip-tls-verify': cluster.skipTLSVerify ? new Literal('boolean', 'true') : undefined,
    'certificate-authority-data': ca && encodeBase64(ca),
    'proxy-url': cluster.proxyUrl,
    config: pluginConfig ?? new Literal('null', 'null'),
  });
}

function withoutAbsent(fields: Record<string, Value | undefined>): ValueMap {
  return new Map(Object.entries(fields).filter((field): field is [string, Value] => Boolean(field[1])));
}

function parseExecCredential(output: string, program: string): ExecCredential {
  const status = valueAt(tryParseExactJson(output), ['status']);
  const token = getText(status, 'token')?.trim();
  const cert = getText(status, 'clientCertificateData');
  const key = getText(status, 'clientKeyData');
  const usesCertificate = Boolean(cert || key);
  const isComplete = usesCertificate ? Boolean(cert && key) : Boolean(token);
  if (!isComplete) {
    throw new StoreWideError(
      'denied',
      `the exec plugin ${program} gave no token, nor a certificate and key; ${REMEDY}`,
    );
  }
  const expiresAt = Date.parse(getText(status, 'expirationTimestamp') ?? '');
  return { token, cert, key, expiresAt: Number.isNaN(expiresAt) ? undefined : expiresAt };
}
