import { formatSize, LIMITS } from '../../core/limits.js';
import { isSopsCiphertext } from '../../core/sops-ciphertext.js';
import { isLostBySopsEdit } from '../../core/sops-manifests.js';
import { formatNames } from '../../core/util/format-names.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { groupBy } from '../../core/util/group-by.js';
import { outermostResource } from '../../manifest/kustomization/nested-yaml.js';
import { hasAddedLineBreak } from '../../manifest/kustomization/scalar-text.js';
import { leavesOf } from '../../manifest/leaves.js';
import { mayHoldValues } from '../../manifest/parse-filters.js';
import { readResources } from '../../manifest/read.js';
import { isSecret, isSopsEncrypted, type Resource } from '../../manifest/resource.js';
import { folderOf } from '../../manifest/resource-file.js';
import { findReferences } from '../../reference/find.js';
import type { Node } from '../../yaml/tree.js';
import { textAt } from '../../yaml/tree.js';
import type { Stage, StageContext } from '../pipeline/stage.js';
import { keysToEncrypt } from '../routes/plan-on-routes.js';
import { mayHoldCiphertext } from '../secrets/ciphertext.js';
import { entryLocation } from '../secrets/secret-values.js';
import type { EncryptOptions } from './encrypt-generator-files.js';
import { createEncryptFilesStage } from './encrypt-generator-files.js';
import type { EncryptionNeed, MapResource } from './encrypt-together.js';
import { encryptTogether } from './encrypt-together.js';
import { rewriteSecret, type SecretPlan } from './plan.js';

const REFERENCE_IN_SECRET =
  'a reference cannot stand in an encrypted Secret, since decrypted values are not searched; hydrate first, or sanitize into a store';
const LOST_BY_SOPS_EDIT =
  '`sops edit` would turn this value into null, as it begins with a tab and has a line break; put it under data, in base64';

const OPEN_BLOCK =
  'the file ends without a line break, so Flux and sops read this value without one, and kubectl with one; write |- for the first, or end the file with a line break';

const isMapResource = (resource: Resource): resource is MapResource => resource.root.kind === 'map';

/** Takes the stray copies away first, since the MAC covers the Secret as it will stand, and then encrypts. */
export function encryptSecrets(
  context: StageContext,
  plans: readonly SecretPlan[],
  options: EncryptOptions,
): Stage | undefined {
  const { report } = context;
  const exposed = plans.filter(({ plain }) => plain.length > 0);
  for (const plan of exposed) reportUnfitValues(context, plan);

  if (exposed.length === 0) report.info('no plain values to encrypt');

  if (report.failed) return undefined;
  if (options.dryRun) return summarize(context, exposed, 'would encrypt');

  // A generator's file is encrypted as a whole, in a stage of its own.
  const secretPlans = plans.filter(({ embedded }) => !embedded);
  for (const plan of secretPlans) rewriteSecret(context.editor(plan.resource), plan, []);
  for (const plan of exposed) closeOpenBlock(context, plan);
  // The next stage parses the edited text anew, and finds the same Secrets in the same order.
  const needsByResource = new Map(secretPlans.map((plan) => [plan.resource, needOf(plan)]));
  const needsInOrder = secretsInFiles(context).map((secret) => needsByResource.get(secret));
  const secretsStage: Stage = {
    parseFilter: (document) => mayHoldValues(document) || mayHoldCiphertext(document),
    async run(next) {
      const needs = new Map(secretsInFiles(next).map((secret, index) => [secret, needsInOrder[index]]));
      await Promise.all(groupByOutputFile(next).map((resources) => encryptTogether(next, resources, needs, options)));
      if (report.failed) return undefined;
      const grown = new Set(exposed.map(({ resource }) => resource.source.name));
      return createLimitsStage(grown, () => summarize(context, exposed, 'encrypted'));
    },
  };
  return createEncryptFilesStage(plans, options, createResourcesStage(exposed, options, secretsStage));
}

/**
 * Encrypts the values that stand in other resources than Secrets. Each resource gets a data key of its own, since sops
 * selects by the names of keys, and one rule for a whole file would reach into the others.
 */
function createResourcesStage(plans: readonly SecretPlan[], options: EncryptOptions, next: Stage): Stage {
  const idOf = ({ source, kind, namespace, name }: Resource): string =>
    JSON.stringify([source.name, kind, namespace, name]);
  const keysById = new Map<string, string[]>();
  const names = new Set<string>();
  for (const plan of plans) {
    if (plan.embedded?.role !== 'values' || !plan.embedded.owner) continue;
    getOrCreate(keysById, idOf(outermostResource(plan.embedded.owner)), () => []).push(...keysToEncrypt(plan));
    names.add(plan.embedded.host.name);
  }
  if (names.size === 0) return next;
  return {
    parseFilter: () => false,
    async run(context) {
      const encrypting = context.sources
        .filter(({ name }) => names.has(name))
        .flatMap((source) => {
          const resources = readResources(source, () => true).resources.filter(isMapResource);
          const macOf = ({ root }: Resource): unknown => textAt(root, 'sops', 'mac') ?? root;
          return [...groupBy(resources, macOf).values()].map((group) => {
            const pending = group.filter((resource) => keysById.has(idOf(resource)));
            const keys = [...new Set(pending.flatMap((resource) => keysById.get(idOf(resource)) ?? []))];
            return encryptTogether(context, group, new Map(pending.map((resource) => [resource, 'has-plain-values'])), {
              ...options,
              keys,
            });
          });
        });
      await Promise.all(encrypting);
      return next;
    },
  };
}

/**
 * A block that ends a file without a line break has none in its value for kustomize, and has one for kubectl. The
 * `sops` field is added below it, so the block has to say which is meant.
 */
function closeOpenBlock(context: StageContext, { resource, embedded, isForKustomize }: SecretPlan): void {
  const owner = embedded ? embedded.owner && outermostResource(embedded.owner) : resource;
  const last = owner && leavesOf(owner.root).at(-1);
  if (!owner || !last || !hasAddedLineBreak(owner.source.text, last.node) || closed.has(last.node)) return;
  closed.add(last.node);
  if (isForKustomize) context.editor(owner).replace(last, last.node.text.slice(0, -1));
  else context.report.error('refused', OPEN_BLOCK, { resource: owner, offset: last.node.start, path: last.path });
}

/** Several plans may have values in one resource. */
const closed = new WeakSet<Node>();

/** Ciphertext is longer than its value. This stage fails, before anything is written, for a file that has outgrown a limit. */
function createLimitsStage(names: ReadonlySet<string>, onSuccess: () => void): Stage {
  return {
    // Parsing finds a document with too many tokens, and a short one cannot have them.
    parseFilter: (document) => document.text.length > LIMITS.documentTokens / 4 && mayHoldCiphertext(document),
    async run({ sources, report }) {
      for (const source of sources) {
        if (source.path === undefined || !names.has(source.name)) continue;
        if (Buffer.byteLength(source.text) <= LIMITS.documentBytes) continue;
        const message = `once encrypted it would be larger than ${formatSize(LIMITS.documentBytes)}; split it`;
        report.error('too-large', message, { source });
      }
      if (!report.failed) onSuccess();
      return undefined;
    },
  };
}

/** The Secrets that stand in for generators and patches come and go as their files are encrypted. */
function secretsInFiles({ resources, embeddedSecretOf }: StageContext): Resource[] {
  return resources.filter((resource) => isSecret(resource) && !embeddedSecretOf(resource));
}

function reportUnfitValues({ report }: StageContext, { resource, values, plain, embedded }: SecretPlan): void {
  for (const { entry, content } of embedded?.role === 'values' ? plain : values) {
    const text = `${entry.key} ${typeof content === 'string' ? content : ''}`;
    if (findReferences(text).length > 0)
      report.error('invalid-input', REFERENCE_IN_SECRET, entryLocation(resource, entry));
    const isTextInYaml = !embedded && entry.field === 'stringData' && typeof content === 'string';
    if (isTextInYaml && isLostBySopsEdit(content)) {
      report.warn('invalid-value', LOST_BY_SOPS_EDIT, entryLocation(resource, entry));
    }
  }
}

function needOf({ plain, values }: SecretPlan): EncryptionNeed {
  if (plain.length > 0) return 'has-plain-values';
  const isEmpty = values.every(({ entry, content }) => content.length === 0 && findReferences(entry.key).length === 0);
  return isEmpty ? 'has-no-values' : 'none';
}

function summarize({ report }: StageContext, plans: readonly SecretPlan[], done: string): undefined {
  for (const plan of plans) {
    const { resource, values, plain } = plan;
    const named = isSopsEncrypted(resource) ? plain : values.filter(({ entry }) => !entry.shadowed);
    report.info(`${done}: ${formatNames(named.map(({ entry }) => entry.key))}${describeNamesakes(plan)}`, { resource });
  }
}

function describeNamesakes(plan: SecretPlan): string {
  const { embedded, plain } = plan;
  if (embedded?.role !== 'values' || !embedded.owner) return '';
  const keys = keysToEncrypt(plan);
  const selected = leavesOf(outermostResource(embedded.owner).root).filter(
    ({ node, path }) =>
      node.text !== '' && !isSopsCiphertext(node.text) && path.some((key) => keys.includes(String(key))),
  );
  return selected.length > plain.length
    ? `, and all else under the key ${formatNames(keys, 40)}, since sops goes by a key's name`
    : '';
}

/** sops has one data key and one MAC for a file, so the resources that end up in one file are encrypted together. */
function groupByOutputFile({ resources, splitsStreams }: StageContext): MapResource[][] {
  const outputFileOf = (resource: Resource): unknown => {
    if (resource.inResourceList) return resource.hostFile ? `${folderOf(resource)} ${resource.hostFile}` : resource;
    const isSplitOff = splitsStreams && resource.source.path === undefined;
    return isSplitOff || resource.inApplicableList ? resource : resource.source;
  };
  return [...groupBy(resources.filter(isMapResource), outputFileOf).values()];
}
