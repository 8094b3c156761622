import { startServer } from './servers.js';
import { tool } from './tools.js';

/** Undefined if moto is not installed: use it with `skipIf`. */
export const MOTO = tool('moto_server');

/** moto's AWS services on loopback. `env` points a sandbox at them, and `client` configures a test's own SDK client. */
export async function startMoto() {
  const { url, stop } = await startServer(MOTO, (port) => ['-H', '127.0.0.1', '-p', String(port)]);
  const credentials = { accessKeyId: 'testing', secretAccessKey: 'testing' };
  return {
    url,
    env: {
      AWS_ENDPOINT_URL: url,
      AWS_ACCESS_KEY_ID: credentials.accessKeyId,
      AWS_SECRET_ACCESS_KEY: credentials.secretAccessKey,
      AWS_REGION: 'us-east-1',
      AWS_EC2_METADATA_DISABLED: 'true',
    },
    client: { endpoint: url, region: 'us-east-1', credentials },
    stop,
  };
}
