import jsYaml from 'js-yaml';

/** A Secret with the given values (text or Buffers) under `data`. */
export function secretYaml(name, values, namespace = 'prod') {
  const lines = Object.entries(values).map(
    ([key, value]) => `  ${JSON.stringify(key)}: "${Buffer.from(value).toString('base64')}"\n`,
  );
  return `apiVersion: v1\nkind: Secret\nmetadata:\n  name: ${name}\n  namespace: ${namespace}\ndata:\n${lines.join('')}`;
}

/** A Secret with the given text, such as references, under `stringData`. */
export function stringSecretYaml(name, values, namespace = 'prod') {
  const lines = Object.entries(values).map(([key, value]) => `  ${JSON.stringify(key)}: ${JSON.stringify(value)}\n`);
  return `apiVersion: v1\nkind: Secret\nmetadata:\n  name: ${name}\n  namespace: ${namespace}\nstringData:\n${lines.join('')}`;
}

export const stream = (documents) => documents.join('---\n');

/** Reads a stream with a parser that the product does not use. The last of duplicate keys wins. */
export function load(text) {
  return jsYaml.safeLoadAll(text, undefined, { json: true }).filter(Boolean);
}

/** What Kubernetes would store for a parsed Secret, as key to Buffer. */
export function secretBytes(secret) {
  return Object.fromEntries([
    ...Object.entries(secret.data ?? {}).map(([key, value]) => [key, Buffer.from(value ?? '', 'base64')]),
    ...Object.entries(secret.stringData ?? {}).map(([key, value]) => [key, Buffer.from(value ?? '')]),
  ]);
}

/** Every Secret of a stream, as name to key to Buffer. */
export function secretsIn(text) {
  const resources = load(text).flatMap((document) => document.items ?? [document]);
  const secrets = resources.filter((resource) => resource.kind === 'Secret');
  return Object.fromEntries(secrets.map((secret) => [secret.metadata.name, secretBytes(secret)]));
}
