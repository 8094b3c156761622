import { SecretRefError } from '../../core/errors.js';
import type { Delivery } from '../../functions/pipeline/routes.js';
import { describeRoute } from '../../functions/pipeline/routes.js';
import type { StageContext } from '../../functions/pipeline/stage.js';
import type { SiteRoutes } from '../../functions/routes/site-routes.js';
import { routesOfFile, routesOfSite } from '../../functions/routes/site-routes.js';
import { readResources } from '../../manifest/read.js';
import { textAt } from '../../yaml/tree.js';
import type { EncryptedDocument } from '../sites/encrypted-files.js';
import { isManifest } from '../sites/encrypted-files.js';
import type { FoundKey } from '../sites/find-key.js';

/*
 * With `postBuild`, Flux runs envsubst over each resource after it has decrypted it. That fills in `${NAME}`, fails on any
 * other `${`, and makes `$` of `$$`. It leaves `$NAME` alone, and cannot see into base64.
 */

const SUBSTITUTE_ANNOTATION = 'kustomize.toolkit.fluxcd.io/substitute';
const PLACEHOLDER = /\$\{[^{}]+\}/g;

/** A value that is about to be encrypted in place. */
interface NewText {
  readonly content: string | Uint8Array;
  /** The placeholders of the value that it replaces are meant to be filled in. */
  readonly old: string | Uint8Array | undefined;
}

/** Whether a key has to go under `data`, so that its new value arrives as it is. Throws if nothing would make it so. */
export function mustHideFromFlux(
  context: StageContext,
  { resource, embedded, entry }: FoundKey,
  text: NewText,
): boolean {
  if (entry.field === 'data' || embedded?.generatorUses || !wouldBeRewritten(text)) return false;
  const site = routesOfSite(context, resource);
  // The `stringData` of a patch's target would win over the patch's `data`.
  const isPatch = site !== undefined && context.kustomizations?.isPatchFile(site.file);
  // This does no harm, so it is done even where the Kustomization is kept in another repository.
  if (!embedded && !isPatch && keptPlaceholders(text).length === 0) return true;
  requireNoSubstitution(site);
  return false;
}

/** Throws if Flux would rewrite the new value in an encrypted resource that is no Secret. */
export function requireUnchangedByFlux(
  context: StageContext,
  { source, sops }: EncryptedDocument,
  text: NewText,
): void {
  if (!isManifest(sops) || !wouldBeRewritten(text)) return;
  const owner = readResources(source, () => true).resources.find(({ root }) => root.start === sops.root?.start);
  requireNoSubstitution(routesOfFile(context, source, owner));
}

function wouldBeRewritten(text: NewText): boolean {
  const kept = keptPlaceholders(text);
  const { content } = text;
  // A `$` before a kept placeholder would escape it, so the stand-in begins with one too.
  return (
    typeof content === 'string' &&
    /\$[{$]/.test(content.replace(PLACEHOLDER, (each) => (kept.includes(each) ? '$_' : each)))
  );
}

function keptPlaceholders({ content, old }: NewText): string[] {
  if (typeof content !== 'string' || typeof old !== 'string') return [];
  return (old.match(PLACEHOLDER) ?? []).filter((each) => content.includes(each));
}

function requireNoSubstitution(site: SiteRoutes | undefined): void {
  const { owner, routes, deliveries = [] } = site ?? {};
  const isExempt = ({ steps }: Delivery): boolean =>
    owner !== undefined &&
    ['labels', 'annotations'].some((field) => {
      const path = ['metadata', field, SUBSTITUTE_ANNOTATION];
      const change = routes
        ?.changesTo(owner, steps)
        .findLast((each) => each.isCertain && each.path.join() === path.join());
      return (change ? change.value?.node.text : textAt(owner.root, ...path)) === 'disabled';
    });
  const delivery = deliveries.find((each) => each.route.substitutes && each.role !== 'secret-file' && !isExempt(each));
  if (!delivery) return;
  throw new SecretRefError(
    'invalid-value',
    `postBuild of ${describeRoute(delivery.route)} would rewrite \${ or $$ in this value; choose another value, keep it in a Secret of its own, or write a placeholder with \`sops edit\``,
  );
}
