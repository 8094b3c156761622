import { SecretRefError } from '../../core/errors.js';
import { storedKeyOf, withIndexes } from '../../core/field-path.js';
import { isSopsCiphertext } from '../../core/sops-ciphertext.js';
import { isDecryptedByOperator } from '../../core/sops-manifests.js';
import { formatNames } from '../../core/util/format-names.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { encodeBase64, Literal, valueAt } from '../../core/value.js';
import { reportUnfitForHelmfile } from '../../functions/pipeline/helmfiles.js';
import { valueKeysOf } from '../../functions/pipeline/project-view.js';
import type { StageContext } from '../../functions/pipeline/stage.js';
import { noteDeploySteps, refusalToStore, reportSubstitutions } from '../../functions/routes/plan-on-routes.js';
import { routesOfSite } from '../../functions/routes/site-routes.js';
import { holdsOnlyMetadata, removeSopsMetadata } from '../../functions/secrets/ciphertext.js';
import { findDestinationFor } from '../../functions/storing/route.js';
import type { SiteValue } from '../../functions/storing/store-values.js';
import { leafAt } from '../../manifest/embedded/embedded-secret.js';
import { keyedScalarsOf, storedNameOf } from '../../manifest/embedded/keyed-secrets.js';
import { isIgnored, isSecret, isSopsEncrypted, type Resource } from '../../manifest/resource.js';
import type { Source } from '../../manifest/source.js';
import { findReferences } from '../../reference/find.js';
import { formatPlacedReference } from '../../resolver/placed-reference.js';
import type { SopsDocument } from '../../sops/index.js';
import { flattenValue } from '../../yaml/json.js';
import { isStoreFile, isValuesFile, openDocument, referencesInto } from '../sites/encrypted-files.js';
import { belongsInStore, type Departure } from './departure.js';
import { type MoveRequest, routeOf, slotRulesOf } from './request.js';

/**
 * Decrypts, in memory, the values files and the resources other than Secrets whose values are to go to a store. Such a
 * file is often decrypted by a tool that knows no references, as helm-secrets is, so it moves only if it is among the
 * `named` files or a `values` rule covers it.
 */
export async function planEncryptedValues(
  context: StageContext,
  named: readonly string[],
  request: MoveRequest,
): Promise<Map<Resource, Departure>> {
  const { report, model } = context;
  const bySource = new Map<Source, Resource[]>();
  for (const resource of context.resources.filter(isSopsEncrypted)) {
    getOrCreate(bySource, resource.source, () => []).push(resource);
  }
  const departures = new Map<Resource, Departure>();
  const passedOver: string[] = [];
  for (const [source, resources] of bySource) {
    const others = resources.filter((each) => !isSecret(each));
    const holdsValues = others.some((each) => encryptedScalarsOf(each).length > 0);
    if (!holdsValues || source.isGitIgnored || !belongsInStore(context, source, request)) continue;
    const { sopsDocumentsOf } = await import('../../sops/index.js');
    const documents = report.attempt({ source }, () => sopsDocumentsOf(source.name, source.text)) ?? [];
    if (documents.some((sops) => isStoreFile(context, source, sops))) continue;
    if ((await referencesInto(context, source)).length > 0) continue;
    const isNamed = named.includes(source.name);
    const reason = resources.map(reasonToStay).find(Boolean);
    if (reason && isNamed) report.error('refused', reason, { source });
    if (reason) continue;
    if (!isNamed && valueKeysOf(source, model).length === 0) {
      passedOver.push(source.name);
      continue;
    }
    for (const resource of others) {
      const sops = documents.find(({ root }) => root?.start === resource.root.start);
      await planDocument(context, resource, sops, request).then(
        (departure) => departure && departures.set(resource, departure),
        (error: unknown) => report.addCaught(error, { source }),
      );
    }
  }
  if (passedOver.length > 0) {
    report.info(
      `these stay encrypted, since what decrypts them may know no references; to move one, name it: ${formatNames(passedOver)}`,
    );
  }
  return departures;
}

function reasonToStay(resource: Resource): string | undefined {
  const { apiVersion, kind, name, namespace } = resource;
  if (isDecryptedByOperator(kind)) return 'an operator decrypts this in the cluster, and would not resolve a reference';
  if (isIgnored(resource)) return 'hydrate leaves this resource alone, and would not resolve a reference';
  if (kind === undefined || ![apiVersion, kind, name, namespace].some((text) => isSopsCiphertext(text ?? '')))
    return undefined;
  return "its kind or name is encrypted too, and no reference can stand there; encrypt it anew with sops and --encrypted-regex '^(data|stringData|spec)$'";
}

function encryptedScalarsOf(resource: Resource): ReturnType<typeof keyedScalarsOf> {
  return keyedScalarsOf(resource).filter(({ node }) => isSopsCiphertext(node.text));
}

async function planDocument(
  context: StageContext,
  resource: Resource,
  sops: SopsDocument | undefined,
  request: MoveRequest,
): Promise<Departure | undefined> {
  const { source } = resource;
  const route = routeOf(context, resource, request);
  if (route?.kind !== 'store') return undefined;
  const site = routesOfSite(context, resource);
  const refusal = site && refusalToStore(source, site);
  if (refusal) throw new SecretRefError('refused', refusal);
  if (site) noteDeploySteps(context, source, site);
  const values = sops && (await openDocument(context, { source, sops })).values;
  const name = storedNameOf(resource, source.realPath);
  const destination = await findDestinationFor(context, resource, route, { name });
  const planned = encryptedScalarsOf(resource).map(({ node, path }) => {
    const value = valueAt(values, withIndexes(path).map(String));
    if (value === undefined || value === node.text) {
      throw new SecretRefError(
        'invalid-input',
        'a value does not decrypt: it was changed, added or moved without sops',
      );
    }
    // A store holds only text, so the reference has to say what the text stands for.
    const content = flattenValue(value);
    const location = { resource, offset: node.start, path: withIndexes(path) };
    if (sops && isValuesFile({ sops }) && typeof content === 'string' && findReferences(content).length > 0) {
      context.report.error(
        'refused',
        'this value has a reference in it, which a store would give back as text; replace it with `set`',
        location,
      );
    }
    if (typeof content === 'string') reportSubstitutions(context, resource, site, [{ text: content, location }]);
    const decode = value instanceof Literal ? value.type : typeof content !== 'string' && 'base64';
    const placement: SiteValue = {
      resource: { ...resource, name },
      destination,
      key: storedKeyOf(path),
      value: typeof content === 'string' ? content : encodeBase64(content),
      location,
      ...slotRulesOf(request),
    };
    return {
      leaf: leafAt({ resource, node }),
      params: new Map<string, string>(decode ? [['decode', decode]] : []),
      placement,
    };
  });
  const forms = planned.map(({ params: [param], placement: { location } }) => ({
    destination,
    form: { param },
    location,
  }));
  reportUnfitForHelmfile(context, forms);
  return {
    placements: planned.map(({ placement }) => placement),
    rewrite(placedOf) {
      const editor = context.editor(resource);
      for (const { leaf, params, placement } of planned) {
        // The reference ends in `+`, since a chart may paste more text after it.
        editor.replace(leaf, `ref+${formatPlacedReference(destination, placedOf(placement), params, request)}+`);
      }
      if (holdsOnlyMetadata(resource)) editor.replaceText(resource.root, '');
      else removeSopsMetadata(context, resource);
    },
  };
}
