import { isSopsCiphertext } from '../../core/sops-ciphertext.js';
import { leavesOf } from '../../manifest/leaves.js';
import { isConfigMap, isSecret } from '../../manifest/resource.js';
import { isDataMapPath } from '../../manifest/secret.js';
import { findReferences } from '../../reference/find.js';
import { type CiphertextSite, contentOfLeaf, type ResourceLeaf } from '../secrets/ciphertext.js';
import { MOVED_CIPHERTEXT_MESSAGE, type ResourceDecryption } from './resource-decryption.js';

const MERGED_ENV_FILES =
  'the value does not decrypt with the sops_ keys beside it. If a generator has merged two encrypted env files, ' +
  'the data key of one is lost; build with `kubectl secretref hydrate -k DIR`, which opens each file with its own';
const REFERENCE_IN_FILE =
  'this encrypted file has a reference in clear, and its MAC covers that, so it cannot be resolved; put the value there with sops';

/**
 * Decrypts what a kustomize generator has made of encrypted files, which it takes for plain ones. `envs` gives the
 * ciphertext of each key beside the file's `sops_` keys, and `files` gives a whole file as one value.
 */
export async function decryptGeneratedValues(decryption: ResourceDecryption): Promise<void> {
  if (!isSecret(decryption.resource) && !isConfigMap(decryption.resource)) return;
  const sitesLeft = (): CiphertextSite[] => decryption.sitesLeft().filter(({ leaf }) => isDataValue(leaf));
  if (sitesLeft().some(({ leaf }) => keyOf(leaf) === 'sops_mac')) await decryptEnvKeys(decryption, sitesLeft());
  await Promise.all(sitesLeft().map((site) => decryptEmbeddedFile(decryption, site)));
}

async function decryptEnvKeys(decryption: ResourceDecryption, sites: readonly CiphertextSite[]): Promise<void> {
  const { context, resource, placeholders } = decryption;
  const leaves = leavesOf(resource.root).filter(isDataValue);
  const keys = new Map(leaves.map((leaf) => [keyOf(leaf), contentOfLeaf(resource, leaf).toString()]));
  // A patch may have put a key of the same name under stringData.
  for (const { leaf, content } of sites) keys.set(keyOf(leaf), content.toString());
  const builtFrom = resource.source.builtFrom?.();
  const plaintexts = placeholders ? undefined : await context.resolver.sops.decryptEnvKeys(keys, builtFrom);

  for (const leaf of leaves.filter(isEnvMetadata)) decryption.remove(leaf);
  for (const site of sites) {
    if (isEnvMetadata(site.leaf) || !isSopsCiphertext(site.content.toString())) continue;
    const plaintext = plaintexts?.get(keyOf(site.leaf));
    if (placeholders) decryption.replaceWithStandIn(site);
    else if (plaintext === undefined) decryption.fail(site, builtFrom ? MOVED_CIPHERTEXT_MESSAGE : MERGED_ENV_FILES);
    else decryption.replace(site, plaintext, 'encode');
  }
}

async function decryptEmbeddedFile(decryption: ResourceDecryption, site: CiphertextSite): Promise<void> {
  const { content, leaf } = site;
  if (isSopsCiphertext(content.toString())) return;
  if (findReferences(content.toString()).length > 0) {
    decryption.fail(site, REFERENCE_IN_FILE);
  } else if (decryption.placeholders) {
    decryption.replaceWithStandIn(site);
  } else {
    const plain = await decryption.context.resolver.sops.decryptFile(keyOf(leaf), content, { isEmbedded: true });
    if (plain !== content) decryption.replace(site, plain, 'encode');
  }
}

function isDataValue({ path }: ResourceLeaf): boolean {
  return isDataMapPath(path.slice(0, -1));
}

/** A literal of the same generator may begin with `sops_` too, so only the fields that sops writes count. */
function isEnvMetadata(leaf: ResourceLeaf): boolean {
  return /^sops_(?:\w+__list_\d+\S*|lastmodified|mac|mac_only_encrypted|shamir_threshold|(?:un)?encrypted_\w+|version)$/.test(
    keyOf(leaf),
  );
}

function keyOf({ path }: ResourceLeaf): string {
  return String(path.at(-1));
}
