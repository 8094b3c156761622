import { groupBy } from '../../core/util/group-by.js';
import { lineStart } from '../../manifest/edit/lines.js';
import type { EmbeddedValue } from '../../manifest/embedded/embedded-secret.js';
import { isSecretByNameOrForm } from '../../manifest/search/search.js';
import type { Source, Span } from '../../manifest/source.js';
import type { Stage, StageContext } from '../pipeline/stage.js';
import { exposureOf, secretValues } from '../secrets/secret-values.js';
import type { SecretPlan } from '../storing/plan.js';
import { createCommentTest } from './copies.js';
import { withDistinctKeys } from './found-secrets.js';
import { moveToStores } from './move-to-stores.js';
import { isCommonWord, secretsOfPlans } from './moved-secrets.js';
import type { SanitizeRequest } from './options.js';
import { SecretSpellings } from './spellings.js';

const REMOVED = '<moved by sanitize>';
/** Matches a comment such as `# password: old` or `#- TOKEN=old`, and captures its key and its value of one word. */
const COMMENTED_ENTRY = /#[ \t]*(?:- +)?["']?([\w.-]{1,253})["']?[ \t]*[:=][ \t]*(["']?)([^\s"']+)\2[ \t]*\r?$/dgm;
/** Matches the start of a comment that goes on with a secret: one after a moved value, or one that says so. */
const BEFORE_SECRET =
  /(?:(?:ref\+|ENC\[)\S*[ \t]+#|(?:pass|pw|secret|token|key)\w*["']?(?: is| was|[ \t]*[:=]))[ \t]*["']?$/i;

/**
 * A stage for after the values have moved. It takes each moved secret out of the comments, and moves the old values
 * that comments keep beside the moved ones. Undefined if nothing has moved.
 */
export function createCommentsStage(plans: readonly SecretPlan[], request: SanitizeRequest): Stage | undefined {
  const moving = plans.filter(({ plain }) => plain.length > 0);
  if (moving.length === 0) return undefined;
  const spellings = new SecretSpellings(secretsOfPlans(moving));
  const plansByFile = groupBy(moving, ({ resource }) => resource.source.name);
  return {
    parseFilter: () => false,
    async run(context) {
      const oldValues = context.sources.flatMap((source) => {
        if (source.isGitIgnored || !source.text.includes('#') || !context.surroundingFiles?.keepsChangesTo(source))
          return [];
        const isInComment = createCommentTest(context, source);
        // To cut a secret out of longer base64 would ruin the rest, which may be an old value that is to be stored.
        const copies = spellings
          .findIn(source.text)
          .filter((match) => match.form !== 'in-base64' && isInComment(match) && meansSecret(source, match));
        context.addEdits(
          source,
          copies.map(({ start, end }) => ({ start, end, text: REMOVED })),
        );
        for (const { secret, start } of copies) {
          const done = request.dryRun ? 'would take' : 'took';
          context.report.info(`${done} the value of ${secret.key} out of this comment`, { source, offset: start });
        }
        const isOld = (span: Span): boolean =>
          isInComment(span) && !copies.some(({ start, end }) => start < span.end && span.start < end);
        return planOldValues(context, source, plansByFile.get(source.name) ?? [], isOld);
      });
      return oldValues.length > 0 ? moveToStores(context, oldValues, request, false) : undefined;
    },
  };
}

/** With the password `postgres`, a comment about the postgres server stays as it is. */
function meansSecret({ text }: Source, { start, end }: Span): boolean {
  if (!isCommonWord(text.slice(start, end))) return true;
  return BEFORE_SECRET.test(text.slice(Math.max(lineStart(text, start), start - 1000), start));
}

/** An old value may be the only copy of one that still opens something, so it is stored like the others. */
function planOldValues(
  { addStandIn, report }: StageContext,
  host: Source,
  plans: readonly SecretPlan[],
  isOld: (span: Span) => boolean,
): SecretPlan[] {
  const parent = plans.find(({ embedded }) => embedded?.role !== 'values') ?? plans[0];
  if (!parent || !addStandIn) return [];
  // A values file shows many keys in comments, with samples. Only those count that a moved key has too.
  const movedKeys =
    parent.embedded?.role === 'values'
      ? plans.flatMap(({ plain }) => plain.map(({ entry }) => `.${entry.key}`))
      : undefined;
  const values = [...host.text.matchAll(COMMENTED_ENTRY)].flatMap(
    ({ 1: key = '', 3: text = '', indices }): EmbeddedValue[] => {
      const [start = 0, end = 0] = indices?.[3] ?? [];
      const isKnownKey = movedKeys?.some((moved) => moved.endsWith(`.${key}`)) ?? true;
      if (!isKnownKey || exposureOf(text) !== 'plain' || !isSecretByNameOrForm(key, text) || !isOld({ start, end }))
        return [];
      return [{ field: 'stringData', key: `commented.${key}`, text, span: { start, end }, offset: start }];
    },
  );
  if (parent.route?.kind !== 'store') {
    const message = 'this comment holds an old value, which would stay in clear; delete the value';
    for (const { offset } of values) report.error('plain-value', message, { source: host, offset });
  }
  if (parent.route?.kind !== 'store' || values.length === 0) return [];
  const { name, namespace } = parent;
  const embedded = {
    role: 'values',
    name,
    namespace,
    host,
    file: host.realPath,
    values: withDistinctKeys(values),
  } as const;
  const resource = addStandIn(embedded);
  const plain = secretValues(resource, report);
  return [{ ...parent, resource, embedded, values: plain, plain, dropped: [] }];
}
