import type { Value } from '../../core/value.js';
import { Literal } from '../../core/value.js';
import type { Resource } from '../../manifest/resource.js';
import type { ScalarNode } from '../../yaml/tree.js';
import { encodeForField } from '../expand/encode-for-field.js';
import type { PendingBinaryValues } from '../expand/pending-binary-values.js';
import type { StageContext } from '../pipeline/stage.js';
import { type CiphertextSite, ciphertextLocation, findCiphertext, type ResourceLeaf } from '../secrets/ciphertext.js';
import { standInFor } from './stand-ins.js';

/** Under `-k` the data key of every local file is at hand, so only these causes are left. */
export const MOVED_CIPHERTEXT_MESSAGE =
  'this SOPS ciphertext does not decrypt here: a replacement, JSON patch or chart has moved it, or it was edited ' +
  'without sops; write the value under its own key, or keep it in a store';

/** Keeps count of one resource's ciphertext, so that none is left without either its plaintext or an error. */
export class ResourceDecryption {
  private readonly remaining: Map<ScalarNode, CiphertextSite>;

  constructor(
    readonly context: StageContext,
    readonly resource: Resource,
    private readonly pendingBinaries: PendingBinaryValues,
    /** Whether stand-ins take the place of the values, so that no key is needed. */
    readonly placeholders: boolean,
  ) {
    this.remaining = new Map(findCiphertext(resource).map((site) => [site.leaf.node, site]));
  }

  sitesLeft(): CiphertextSite[] {
    return [...this.remaining.values()];
  }

  /** `base64` says what to do in a field that takes base64. */
  replace({ leaf }: CiphertextSite, value: Value, base64: 'encode' | 'keep'): void {
    const { resource, pendingBinaries } = this;
    // sops has kept the type. Only in Kubernetes' own kinds is it known which fields must be text all the same.
    const keepsType =
      value instanceof Literal &&
      leaf.path[0] !== 'metadata' &&
      !/^(?:\w+|\w+\/\w+|.*k8s\.io\/\w+)$/.test(resource.apiVersion ?? '');
    const encoded = keepsType
      ? value
      : encodeForField(value, leaf.path, { resource, base64, hold: pendingBinaries.hold });
    this.context.editor(resource).replace(leaf, encoded);
    this.remaining.delete(leaf.node);
  }

  replaceWithStandIn(site: CiphertextSite): void {
    this.replace(site, standInFor(this.resource, site.leaf.path, false).value, 'encode');
  }

  /** Removes a list's item or a map's pair. */
  remove({ node, parent }: ResourceLeaf): void {
    const editor = this.context.editor(this.resource);
    if (parent?.kind === 'list') editor.removeItem(parent, node);
    if (parent?.kind === 'map') {
      for (const pair of parent.pairs.filter(({ value }) => value === node)) editor.remove(parent, pair);
    }
    this.remaining.delete(node);
  }

  fail(site: CiphertextSite, message: string): void {
    this.context.report.error('invalid-input', message, ciphertextLocation(this.resource, site));
    this.remaining.delete(site.leaf.node);
  }
}
