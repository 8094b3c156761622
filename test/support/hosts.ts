import { load, secretsIn } from './manifests.js';

/** Values that YAML readers, base64 or line handling tend to change. */
export const AWKWARD = Object.fromEntries(
  Object.entries({
    binary: Buffer.from([0, 255, 254, 13, 10, 128]),
    crlf: 'one\r\ntwo\r\n',
    octal: '0123',
    no: 'no',
    y: 'y',
    float: '1.10',
    exponent: '1e3',
    date: '2020-01-01',
    tilde: '~',
    pem: `-----BEGIN FAKE-----\n${'ZmFrZQ'.repeat(10)}\n-----END FAKE-----\n`,
    newline: 'value\n',
    newlines: 'value\n\n\n',
    onlyNewline: '\n',
    indented: '  first\nsecond\n',
    leadingNewline: '\n  first\n',
    tabbed: '\tfirst\nsecond',
    spaces: ' a  b ',
    long: 'word  '.repeat(40),
    dollars: '$& $1 $(NAME)',
    separator: 'a\n---\nb',
    unicode: 'é\u2028\ufeff😀',
  }).map(([key, value]) => [key, Buffer.from(value)]),
);

/** A function config. With `exec`, kustomize runs it as an exec function, and without as a plugin. */
export function functionConfig(kind, spec = {}, { exec = true } = {}) {
  const annotations = exec ? { 'config.kubernetes.io/function': 'exec:\n  path: kubectl-secretref\n' } : {};
  return JSON.stringify({ apiVersion: 'secretref.dev/v1', kind, metadata: { name: 'fn', annotations }, spec });
}

/** Every Secret of a stream, as name to key to text. */
export function textsIn(stream) {
  const asText = (values) => Object.fromEntries(Object.entries(values).map(([key, value]) => [key, String(value)]));
  return Object.fromEntries(Object.entries(secretsIn(stream)).map(([name, values]) => [name, asText(values)]));
}

export const ofKind = (stream, kind) => load(stream).find((resource) => resource.kind === kind);

/** Both spellings in which a value could show. */
export const shows = (text, value) => text.includes(value) || text.includes(Buffer.from(value).toString('base64'));

const STORE = `common: {a: common, b: common, c: common, d: common}
app: {b: app, d: app, e: app, f: app}
own: own
`;
const ORDERS = ['012', '021', '102', '120', '201', '210'];
const FORMS = {
  value: ['01-common: hoistedobjref+file://store.txt#/common/*', '02-app: hoistedobjref+file://store.txt#/app/*'],
  key: ['"01-common objref+file://store.txt#/common/*": ""', '"02-app objref+file://store.txt#/app/*": ""'],
};
const OWN = ['c: ref+file://store.txt#/own', 'd: ref+file://store.txt#/own', 'f: ref+file://store.txt#/own'];
const layered = Object.entries(FORMS).flatMap(([form, merged]) =>
  ORDERS.map((order) => {
    const lines = [...order].map((index) => [...merged, OWN.join('\n  ')][index]);
    const name = `${form}-${order}`;
    return {
      name,
      text: `apiVersion: v1\nkind: Secret\nmetadata:\n  name: ${name}\nstringData:\n  ${lines.join('\n  ')}\n`,
    };
  }),
);

/** A Secret for each order of a common path, an app's path and keys of its own, with a key for each kind of clash. */
export const LAYERS = {
  files: { 'store.txt': STORE, 'app/secrets.yaml': layered.map(({ text }) => text).join('---\n') },
  winners: Object.fromEntries(
    layered.map(({ name }) => [name, { a: 'common', b: 'app', c: 'own', d: 'own', e: 'app', f: 'own' }]),
  ),
};
