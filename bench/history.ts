import { createCipheriv, createHash, randomBytes } from 'node:crypto';
import { armor, Encrypter, generateIdentity, identityToRecipient } from 'age-encryption';
import { deploymentText, kustomizationText } from './application-files.js';
import { KEYS, mapText, secretText } from './secrets.js';
import type { Files } from './workload.js';

const FIRST_SECOND = 1_700_000_000;

/** A store as it stands at the newest commit. */
interface Store {
  readonly name: string;
  dataKey: Buffer;
  /** The entries under `sops.age`, as text. */
  readers: string;
  readonly values: Map<string, { readonly plain: string; readonly ciphertext: string }>;
}

/**
 * Makes a project's history as input for `git fast-import`. Commits change a value and an image in turn, and the last
 * changes a value. At each change of readers a teammate joins or leaves again, and every store gets a new data key.
 */
export async function generateHistory(
  owner: string,
  commitCount: number,
  storeCount: number,
  readerChanges: number,
): Promise<string> {
  const stores = Array.from(
    { length: storeCount },
    (_, index): Store => ({ name: `app-${index}`, dataKey: Buffer.alloc(0), readers: '', values: new Map() }),
  );
  const commits = [commitText(0, 'Add the apps', { ...manifestFiles(stores), ...(await shareWith([owner], stores)) })];
  const era = Math.ceil(commitCount / (readerChanges + 1));
  for (let number = 1; number < commitCount; number++) {
    // The prime spreads the changes over all values.
    const slot = ((number >> 1) * 7919) % (storeCount * KEYS.length);
    const [store, key] = [stores[slot % storeCount], KEYS[Math.floor(slot / storeCount)]];
    if (!store || !key) throw new Error('there is no such value');
    const { name } = store;
    if (number % era === 0) {
      const teammates = (number / era) % 2 === 1 ? [await identityToRecipient(await generateIdentity())] : [];
      commits.push(commitText(number, 'Change the readers', await shareWith([owner, ...teammates], stores)));
    } else if ((commitCount - number) % 2 === 1) {
      setValue(store, key);
      commits.push(commitText(number, `Rotate ${key}`, { [`apps/${name}/secret.enc`]: storeText(store) }));
    } else {
      const deployment = deploymentText(name, name).replace(':1.2.3', `:1.3.${number}`);
      commits.push(commitText(number, `Release ${name}`, { [`apps/${name}/deployment.yaml`]: deployment }));
    }
  }
  return commits.join('');
}

function commitText(number: number, message: string, files: Files): string {
  const data = (text: string): string => `data ${Buffer.byteLength(text)}\n${text}\n`;
  const changes = Object.entries(files).map(([path, text]) => `M 100644 inline ${path}\n${data(text)}`);
  const committer = `committer bench <bench@example.com> ${secondOf(number)} +0000`;
  return `commit refs/heads/main\n${committer}\n${data(message)}${changes.join('')}\n`;
}

function secondOf(commitNumber: number): number {
  return FIRST_SECOND + commitNumber * 3600;
}

function manifestFiles(stores: readonly Store[]): Files {
  const files = stores.flatMap(({ name }) => {
    const references = KEYS.map((key) => [key, `ref+sops://secret.enc#/bench/${name}/${key}`]);
    return [
      [`apps/${name}/secret.yaml`, secretText(name, Object.fromEntries(references))],
      [`apps/${name}/deployment.yaml`, deploymentText(name, name)],
      [`apps/${name}/kustomization.yaml`, kustomizationText(['secret.yaml', 'deployment.yaml'])],
    ];
  });
  return { '.gitattributes': '*.enc merge=secretref\n', ...Object.fromEntries(files) };
}

/** Gives each store a new data key for these recipients, and returns the files that this changes. */
async function shareWith(recipients: readonly string[], stores: readonly Store[]): Promise<Files> {
  const files: Record<string, string> = { '.sops.yaml': `creation_rules:\n  - age: ${recipients.join(',')}\n` };
  for (const store of stores) {
    store.dataKey = randomBytes(32);
    store.readers = (await Promise.all(recipients.map((each) => readerText(each, store.dataKey)))).join('');
    for (const key of KEYS) setValue(store, key, store.values.get(key)?.plain);
    files[`apps/${store.name}/secret.enc`] = storeText(store);
  }
  return files;
}

async function readerText(recipient: string, dataKey: Buffer): Promise<string> {
  const encrypter = new Encrypter();
  encrypter.addRecipient(recipient);
  const wrapped = armor.encode(await encrypter.encrypt(dataKey)).replace(/^(?=.)/gm, ' '.repeat(12));
  return `        - enc: |\n${wrapped}          recipient: ${recipient}\n`;
}

function setValue({ name, dataKey, values }: Store, key: string, plain = randomBytes(18).toString('base64url')): void {
  values.set(key, { plain, ciphertext: encrypt(plain, dataKey, `bench:${name}:${key}:`) });
}

function storeText({ name, dataKey, readers, values }: Store): string {
  const modified = new Date().toISOString().replace(/\.\d+/, '');
  const hash = createHash('sha512');
  for (const { plain } of values.values()) hash.update(plain);
  const mac = encrypt(hash.digest('hex').toUpperCase(), dataKey, modified);
  const ciphertexts = Object.fromEntries([...values].map(([key, { ciphertext }]) => [key, ciphertext]));
  const settings = mapText({ lastmodified: `"${modified}"`, mac, unencrypted_regex: 'a^', version: '3.7.3' }, '    ');
  return `bench:\n    ${name}:\n${mapText(ciphertexts, ' '.repeat(8))}sops:\n    age:\n${readers}${settings}`;
}

function encrypt(plain: string, dataKey: Buffer, place: string): string {
  const nonce = randomBytes(32);
  const cipher = createCipheriv('aes-256-gcm', dataKey, nonce).setAAD(Buffer.from(place));
  const data = Buffer.concat([cipher.update(plain), cipher.final()]).toString('base64');
  const tag = cipher.getAuthTag().toString('base64');
  return `ENC[AES256_GCM,data:${data},iv:${nonce.toString('base64')},tag:${tag},type:str]`;
}
