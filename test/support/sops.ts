import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { generateX25519Identity, identityToRecipient } from 'age-encryption';
import { onTestFinished, vi } from 'vitest';
import { load, secretsIn, secretYaml } from './manifests.js';
import { sandbox, succeeded } from './sandbox.js';
import { corpus, tool } from './tools.js';

export const SOPS = tool('sops');
export const CORPUS = corpus('sops');
export const CORPUS_CASES =
  CORPUS && existsSync(join(CORPUS, 'index.json')) ? JSON.parse(readFileSync(join(CORPUS, 'index.json'), 'utf8')) : [];

export const PASSWORD = 'correct-horse-battery';
export const SECRET = secretYaml('db', { password: PASSWORD });
export const REFERENCE = 'ref+sops://secrets.enc#/prod/db/password';

export async function ageKey() {
  const identity = await generateX25519Identity();
  return { identity, recipient: await identityToRecipient(identity), env: { SOPS_AGE_KEY: identity } };
}

/** A sandbox whose user has an age key, which is its `key`. */
export async function keyedSandbox({ env, ...options } = {}) {
  const key = await ageKey();
  return Object.assign(sandbox({ ...options, env: { ...key.env, ...env } }), { key });
}

/** The environment of someone else, who has only this key or none. */
export const as = (key) => ({ env: { SOPS_AGE_KEY: key?.identity } });

export const sanitize = (box, input = SECRET, flags = [], options = {}) =>
  box.ok(['sanitize', ...flags], { input, ...options });

export const trySanitize = (box, input = SECRET, flags = [], options = {}) =>
  box.run(['sanitize', ...flags], { input, ...options });

export const realSops = async (box, ...args) => succeeded(await box.exec(SOPS, args));

export const hydrated = async (box, input, options = {}) =>
  secretsIn((await box.ok(['hydrate'], { input, ...options })).stdout);

/** The bytes of a reference's value, whatever they are. */
export async function bytesOf(box, reference, flags = [], options = {}) {
  const input = `apiVersion: v1\nkind: Secret\nmetadata:\n  name: probe\nstringData:\n  value: ${reference}\n`;
  return secretsIn((await box.ok(['hydrate', ...flags], { input, ...options })).stdout).probe.value;
}

export const textOf = async (...args) => String(await bytesOf(...args));

export const metadataOf = (box, name = 'secrets.enc') => load(box.read(name))[0].sops;

export const recipientsOf = (box, name = undefined) => metadataOf(box, name).age.map(({ recipient }) => recipient);

/** The lines of `before` that `after` no longer has, by their keys. */
export function lostLines(before, after) {
  const kept = new Set(after.split('\n'));
  const lost = before.split('\n').filter((line) => !kept.has(line));
  return lost.map((line) => line.trim().split(':')[0].replaceAll('"', '')).filter((key) => key !== 'lastmodified');
}

/** A context for calling the SOPS code in this process, as the sandbox's user. It collects its `warnings`. */
export function storeContextIn(box) {
  for (const name of [
    'HOME',
    'XDG_CONFIG_HOME',
    'SOPS_AGE_KEY',
    'SOPS_AGE_KEY_FILE',
    'SOPS_AGE_KEY_CMD',
    'SOPS_CONFIG',
  ]) {
    vi.stubEnv(name, box.env[name]);
  }
  onTestFinished(() => vi.unstubAllEnvs());
  const warnings = [];
  return {
    cwd: box.dir,
    readFile: async (path) => (existsSync(path) ? readFileSync(path) : undefined),
    warnings,
    warn: (message) => warnings.push(message),
    log: () => {},
  };
}
