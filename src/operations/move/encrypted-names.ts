import { isSopsCiphertext } from '../../core/sops-ciphertext.js';
import { holdsSopsValue } from '../../core/sops-manifests.js';
import { formatNames } from '../../core/util/format-names.js';
import { valueAt } from '../../core/value.js';
import type { Stage, StageContext } from '../../functions/pipeline/stage.js';
import { chainStages } from '../../functions/pipeline/stage.js';
import { COPY_ANNOTATIONS } from '../../functions/secrets/applied-copies.js';
import type { ResourceLeaf } from '../../functions/secrets/ciphertext.js';
import { mayHoldCiphertext } from '../../functions/secrets/ciphertext.js';
import { leavesOf } from '../../manifest/leaves.js';
import type { Resource } from '../../manifest/resource.js';
import { annotationOf, IGNORE_ANNOTATION, isSecret, isSopsEncrypted } from '../../manifest/resource.js';
import { isSecretByNameOrForm } from '../../manifest/search/search.js';
import { nodeAt } from '../../yaml/tree.js';
import { openDocument } from '../sites/encrypted-files.js';
import type { MoveRequest } from './request.js';
import { routeOf } from './request.js';

/** What a Secret has besides its values. No reference can stand for these, since a build has to read them. */
const NAMING_FIELDS = ['apiVersion', 'kind', 'type', 'immutable', 'metadata'];
/** Matches text that needs no quotes in any version of YAML. */
const PLAIN_WORD = /^(?!(?:y|n|yes|no|on|off|true|false|null|e\d+)$)[a-z][\w./-]*$/i;

/**
 * By default sops encrypts a whole Secret, with its kind and name. This stage puts those in clear, in each Secret whose
 * values belong in a store, so that `next` sees it as any other encrypted Secret.
 */
export function createRevealStage(request: MoveRequest, next: Stage): Stage {
  return {
    parseFilter: mayHoldCiphertext,
    async run(context) {
      const revealed = new Set<string>();
      for (const resource of context.resources.filter((each) => hasEncryptedNames(context, each, request))) {
        await revealNames(context, resource).then(
          (isRevealed) => isRevealed && revealed.add(resource.source.name),
          (error: unknown) => context.report.addCaught(error, { source: resource.source }),
        );
      }
      return revealed.size === 0 ? next : chainStages(next, () => createGuardStage(revealed));
    },
  };
}

function hasEncryptedNames(context: StageContext, resource: Resource, request: MoveRequest): boolean {
  const { root, source, kind = '' } = resource;
  const mayBeSecret =
    isSecret(resource) || (isSopsCiphertext(kind) && !!(nodeAt(root, 'data') ?? nodeAt(root, 'stringData')));
  if (!mayBeSecret || !isSopsEncrypted(resource) || source.isGitIgnored) return false;
  if (annotationOf(resource, IGNORE_ANNOTATION) !== undefined || encryptedNamesOf(resource).length === 0) return false;
  return routeOf(context, resource, request)?.kind === 'store';
}

function encryptedNamesOf({ root }: Resource): ResourceLeaf[] {
  return leavesOf(root).filter(
    ({ node, path }) =>
      NAMING_FIELDS.includes(String(path[0])) && isSopsCiphertext(node.text) && !node.text.endsWith(',type:comment]'),
  );
}

/** It resolves to false for a resource that turns out to be no Secret. */
async function revealNames(context: StageContext, resource: Resource): Promise<boolean> {
  const { root, source } = resource;
  const [sops] = (await import('../../sops/index.js'))
    .sopsDocumentsOf(source.name, source.text)
    .filter((each) => each.root?.start === root.start);
  const values = sops && (await openDocument(context, { source, sops })).values;
  if (values?.get('kind') !== 'Secret') return false;
  for (const leaf of encryptedNamesOf(resource)) {
    const value = valueAt(values, leaf.path.map(String)) ?? '';
    const key = String(leaf.path.at(-1));
    if (typeof value === 'string' && (COPY_ANNOTATIONS.includes(key) || isSecretByNameOrForm('', value))) {
      const message =
        'this may hold a secret, and would come into clear with the name; remove it with sops, or pass --exclude';
      context.report.error('refused', message, { source, offset: leaf.node.start, path: leaf.path });
    } else if (typeof value === 'string' && !resource.json && PLAIN_WORD.test(value))
      context.editor(resource).replaceText(leaf.node, value);
    else context.editor(resource).replace(leaf, value);
  }
  return true;
}

/** Only its kind can show that Flux gets a Secret, which then has to stay encrypted. sops would not open it in this state. */
function createGuardStage(revealed: ReadonlySet<string>): Stage {
  return {
    parseFilter: () => false,
    async run({ sources, report }) {
      for (const source of sources.filter(({ name, text }) => revealed.has(name) && holdsSopsValue(text))) {
        const message =
          "this has to stay encrypted, with its kind in clear; encrypt it anew with sops and --encrypted-regex '^(data|stringData)$'";
        report.error('refused', message, { source });
      }
      if (!report.failed)
        report.info(`the kind, name and labels of these Secrets come into clear: ${formatNames([...revealed])}`);
      return undefined;
    },
  };
}
