import { onTestFinished } from 'vitest';
import { secretsIn, stringSecretYaml } from './manifests.js';

/** Stops a server when the test that started it ends. */
export async function forTest(starting) {
  const server = await starting;
  onTestFinished(server.stop);
  return server;
}

/**
 * Lets a test step in before a fake answers. `on(pattern, act, times)` matches "METHOD URL"; `act(response, answer)`
 * may answer in the fake's place, call `answer(otherResponse)`, or return without either for the usual answer.
 */
export function interceptable(handle) {
  const hooks = [];
  return {
    on: (pattern, act, times = 1) => hooks.push({ pattern, act, times }),
    async handle(request, response, body) {
      const hook = hooks.find(({ pattern, times }) => times > 0 && pattern.test(`${request.method} ${request.url}`));
      if (hook) {
        hook.times--;
        await hook.act(response, (other) => handle(request, other, body));
      }
      if (!response.headersSent && !response.destroyed) await handle(request, response, body);
    },
  };
}

/** Carries out the request, then drops the connection instead of answering. */
export async function loseAnswer(response, answer) {
  await answer({ writeHead: () => ({ end() {} }) });
  response.destroy();
}

/** Holds the first `count` callers until all of them have arrived. */
export function barrier(count) {
  const waiting = [];
  return () =>
    new Promise((resume) => {
      if (waiting.push(resume) >= count) for (const next of waiting) next();
    });
}

/** Hydrates a Secret with these references as its values. On success `values` holds the resulting text. */
export async function hydrateValues(box, references, flags = [], options = {}) {
  const result = await box.run(['hydrate', ...flags], { input: stringSecretYaml('app', references), ...options });
  return { ...result, values: result.status === 0 ? textValues(result.stdout) : result.stderr };
}

/** Hydrates a Secret whose whole `stringData` is one object reference. */
export async function expandObject(box, reference, command = ['hydrate']) {
  const input = `apiVersion: v1\nkind: Secret\nmetadata:\n  name: app\nstringData: ${reference}\n`;
  const result = await box.run(command, { input });
  return { ...result, values: result.status === 0 ? textValues(result.stdout) : result.stderr };
}

function textValues(manifest) {
  return Object.fromEntries(Object.entries(secretsIn(manifest).app).map(([key, bytes]) => [key, String(bytes)]));
}

/** The line of a report that concerns one key of the Secret. */
export function problemOf({ stderr }, key) {
  return stderr.split(/\n(?=\S)/).find((problem) => new RegExp(`stringData\\.${key}\\b`).test(problem)) ?? '';
}
