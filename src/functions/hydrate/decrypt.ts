import { isSopsCiphertext } from '../../core/sops-ciphertext.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import type { Value } from '../../core/value.js';
import { leavesOf } from '../../manifest/leaves.js';
import { isConfigMap, isSecret, isSopsEncrypted, type Resource } from '../../manifest/resource.js';
import { isDataMapPath } from '../../manifest/secret.js';
import type { Source } from '../../manifest/source.js';
import { findReferences } from '../../reference/find.js';
import { requireText } from '../../yaml/json.js';
import { type MapNode, nodeAt } from '../../yaml/tree.js';
import type { PendingBinaryValues } from '../expand/pending-binary-values.js';
import type { StageContext } from '../pipeline/stage.js';
import {
  type CiphertextSite,
  contentOfLeaf,
  holdsOnlyMetadata,
  type ResourceLeaf,
  removeSopsMetadata,
} from '../secrets/ciphertext.js';
import { MOVED_CIPHERTEXT_MESSAGE, ResourceDecryption } from './resource-decryption.js';

const MERGED_ENV_FILES =
  'the value does not decrypt with the sops_ keys beside it; if a generator has merged two encrypted env files, ' +
  'build with `kubectl secretref hydrate -k DIR`, which opens each with its own key';
const REFERENCE_IN_FILE =
  'this encrypted file has a reference in clear, and its MAC covers that, so it cannot be resolved; put the value there with sops';

const MERGED_FILES =
  'the value does not decrypt: it was changed or moved without sops, or kustomize has merged two encrypted files here; ' +
  'for the latter, build with `kubectl secretref hydrate -k DIR`';
const CHANGED_BY_HAND =
  "the value does not decrypt with this resource's data key. It was changed, added or moved without sops; restore it from version control";
const NO_METADATA =
  'this is SOPS ciphertext without the metadata that opens it; decrypt its file first, with `hydrate -k DIR` or `-f FILE`. ' +
  'To deploy ciphertext, annotate the resource secretref.dev/ignore: "true"';

/** Puts the plaintext in the place of all SOPS ciphertext and takes its metadata away, or reports why it cannot. */
export async function decryptResources(
  context: StageContext,
  resources: readonly Resource[],
  pendingBinaries: PendingBinaryValues,
  placeholders = false,
): Promise<void> {
  const bySource = new Map<Source, Resource[]>();
  for (const resource of resources) getOrCreate(bySource, resource.source, () => []).push(resource);

  const decryptSource = async (members: readonly Resource[]): Promise<void> => {
    if (!placeholders && !(await openValuesFile(context, members))) return;
    const decryptions = members.map(
      (resource) => new ResourceDecryption(context, resource, pendingBinaries, placeholders),
    );
    await Promise.all(decryptions.map(decryptResource));
  };
  await Promise.all([...bySource.values()].map(decryptSource));
}

/**
 * An encrypted file that holds no resource, such as helm values, has passed through no other tool, so its MAC must
 * match. Returns whether the documents are still to be decrypted where they stand.
 */
async function openValuesFile(context: StageContext, documents: readonly Resource[]): Promise<boolean> {
  const [first] = documents;
  const isValuesDocument = (document: Resource): boolean =>
    isSopsEncrypted(document) && document.kind === undefined && !document.inResourceList;
  if (!first || !documents.every(isValuesDocument) || documents.every(holdsOnlyMetadata)) return true;
  const { source } = first;
  try {
    const content = Buffer.from(source.text);
    const plain = await context.resolver.sops.decryptFile(source.name, content, {
      isEmbedded: source.path === undefined,
    });
    if (!isBinaryContainer(first)) return true;
    context.editor(first).replaceText({ start: 0, end: source.text.length }, requireText(plain));
  } catch (error) {
    context.report.addCaught(error, { source });
  }
  return false;
}

/** sops keeps a file whose extension it does not know, such as `values.yaml.dec`, as JSON with the one key `data`. */
function isBinaryContainer({ json, root, source }: Resource): boolean {
  if (!json || source.name.endsWith('.json')) return false;
  return root.kind === 'map' && root.pairs.length === 2 && nodeAt(root, 'data')?.kind === 'scalar';
}

async function decryptResource(decryption: ResourceDecryption): Promise<void> {
  const { context, resource } = decryption;
  const { root } = resource;
  if (holdsOnlyMetadata(resource) && !resource.json) {
    // It would become `{}`, which kubectl refuses.
    context.editor(resource).replaceText(root, '');
    return;
  }
  try {
    if (root.kind === 'map' && isSopsEncrypted(resource)) await decryptOwnValues(decryption, root);
    await decryptGeneratedValues(decryption);
  } catch (error) {
    context.report.addCaught(error, { resource });
    return;
  }
  for (const site of decryption.sitesLeft()) decryption.fail(site, explainUndecrypted(resource, site));
}

async function decryptOwnValues(decryption: ResourceDecryption, root: MapNode): Promise<void> {
  const { context, resource, placeholders } = decryption;
  const plaintexts: ReadonlyMap<unknown, Value> = placeholders
    ? new Map()
    : await context.resolver.sops.decryptResource(root, resource.source.path, resource.source.builtFrom?.());
  for (const site of decryption.sitesLeft()) {
    const { node } = site.leaf;
    if (!isSopsCiphertext(node.text)) continue;
    const plaintext = plaintexts.get(node);
    if (node.text.endsWith(',type:comment]')) decryption.remove(site.leaf);
    else if (placeholders) decryption.replaceWithStandIn(site);
    // The value was encrypted as it was written, so under `data` it is base64 already.
    else if (plaintext !== undefined) decryption.replace(site, plaintext, 'keep');
  }
  removeSopsMetadata(context, resource);
}

function explainUndecrypted(resource: Resource, { leaf }: CiphertextSite): string {
  if (resource.source.builtFrom) return MOVED_CIPHERTEXT_MESSAGE;
  if (!isSopsEncrypted(resource) || !isSopsCiphertext(leaf.node.text)) return NO_METADATA;
  const mayBeBuilt = resource.source.path === undefined || resource.inResourceList;
  return mayBeBuilt ? MERGED_FILES : CHANGED_BY_HAND;
}

/**
 * Decrypts what a kustomize generator has made of encrypted files, which it takes for plain ones. `envs` gives the
 * ciphertext of each key beside the file's `sops_` keys, and `files` gives a whole file as one value.
 */
async function decryptGeneratedValues(decryption: ResourceDecryption): Promise<void> {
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
