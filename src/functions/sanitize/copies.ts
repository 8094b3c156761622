import { formatFieldPath } from '../../core/field-path.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { groupBy } from '../../core/util/group-by.js';
import { countUpTo } from '../../core/util/sorted.js';
import { isBlockScalar, lineStart, nextLine } from '../../manifest/edit/lines.js';
import { ownSpanOf, spanInBlock } from '../../manifest/embedded/embedded-secret.js';
import { isEnvFileName } from '../../manifest/embedded/env-file.js';
import { generatorUseOf } from '../../manifest/embedded/generator-secrets.js';
import { writtenScalarsOf } from '../../manifest/embedded/keyed-secrets.js';
import type { KustomizationGraph } from '../../manifest/kustomization/graph.js';
import { offsetOfContent } from '../../manifest/kustomization/scalar-text.js';
import { readResourcesAhead } from '../../manifest/read.js';
import { isIgnored, isSecret } from '../../manifest/resource.js';
import type { Find } from '../../manifest/search/find.js';
import type { Source, Span } from '../../manifest/source.js';
import { createContainmentTest } from '../../manifest/source.js';
import { parseRawDocument, rawDocumentsOf } from '../../manifest/split/raw-document.js';
import { YamlError } from '../../yaml/syntax-error.js';
import type { Node } from '../../yaml/tree.js';
import { resolveAlias, visitNodes } from '../../yaml/tree.js';
import { isPublicKey } from '../pipeline/finds.js';
import { searchedSources } from '../pipeline/searched-sources.js';
import type { StageContext } from '../pipeline/stage.js';
import { appliedCopies } from '../secrets/applied-copies.js';
import { embeddedValueOf } from '../secrets/secret-values.js';
import type { SecretPlan } from '../storing/plan.js';
import type { Candidate } from './find-sites.js';
import { isCommonWord, isNameOfSecret, type MovedSecret } from './moved-secrets.js';
import { SecretSpellings, type Spelling } from './spellings.js';

/** A value that stands in such a field is a name, and its other places are no copies of a secret. */
const NAME_FIELD =
  /^(?:name|namespace|app|image|repository|chart|user|username|database|host|app\.kubernetes\.io\/\w+)$/i;

const BEFORE_NAME = /(?::\/\/|@|user(?:name)?["']? ?[:=] ?["']?)$/i;
/** A token may stand where a URL has its user. */
const LONGEST_NAME = 24;

/** A string that is deployed: a scalar of a document, or all of a file that is no manifest. */
type DeployedString = Pick<Find, 'source' | 'resource' | 'node' | 'path'>;

/** The places in deployed text that spell a moved secret, but for those that move already or are among `known`. */
export function findCopies(
  context: StageContext,
  plans: readonly SecretPlan[],
  secrets: readonly MovedSecret[],
  known: readonly Find[],
): Candidate[] {
  // Whether a common word is the password in some place is for the search to say.
  const distinct = secrets.filter(({ content }) => !isCommonWord(content));
  if (distinct.length === 0) return [];
  const spellings = new SecretSpellings(distinct);
  const leaving = leavingSpans(plans);
  const matches = searchedSources(context).flatMap((source) => {
    const isLeaving = createContainmentTest(leaving.get(source) ?? []);
    const isInComment = createCommentTest(context, source);
    const stays = (span: Span): boolean => !isLeaving(span) && !isInComment(span);
    const seen = spellings.findIn(source.text).filter(stays);
    return stringsAt(source, seen).flatMap((string) => {
      const { node } = string;
      const staysInString = ({ start }: Span): boolean => {
        const offset = node ? offsetOfContent(source.text, node, start) : start;
        return stays({ start: offset, end: offset + 1 });
      };
      return (node ? spellings.findIn(node.text).filter(staysInString) : seen).map((match) => ({ string, match }));
    });
  });

  const names = new Set(
    matches.filter(({ string, match }) => isName(string, match)).map(({ match }) => match.secret.content),
  );
  const copies = matches
    .filter(({ match }) => !names.has(match.secret.content))
    .map(({ string, match }) => toCopy(string, match));
  const reported = copies.filter(({ resource, source, path, innerPath }) => {
    // A public key of a Secret stays as it is, and is still no place for a copy, unless the rule names the copy itself.
    const below = resource && isSecret(resource) ? path.length : 0;
    return !isPublicKey(context.model, resource ?? source, [...path, ...innerPath], below);
  });
  return withoutOverlapping(reported, known);
}

/** A password that is also a user's or a host's name is no more hidden by moving that name, which must not follow it. */
function isName({ source, node, path }: DeployedString, { form, start, end }: Spelling & Span): boolean {
  const { text } = node ?? source;
  if (form !== 'text' || end - start > LONGEST_NAME) return false;
  if (end - start === text.length) return NAME_FIELD.test(String(path.at(-1)));
  return BEFORE_NAME.test(text.slice(Math.max(0, start - 20), start)) && text[end] !== '@';
}

/** The text that the plans take away, or that goes with it. */
function leavingSpans(plans: readonly SecretPlan[]): Map<Source, Span[]> {
  const bySource = new Map<Source, Span[]>();
  for (const { resource, plain, dropped, embedded } of plans) {
    const spans = getOrCreate(bySource, embedded?.host ?? resource.source, () => []);
    for (const value of [...plain, ...dropped]) {
      const own = embeddedValueOf(embedded, value);
      const { value: node } = value.entry.pair;
      spans.push(...(embedded && own ? [ownSpanOf(embedded, own)] : [node, resolveAlias(node)]));
    }
    if (!embedded) for (const { pair } of appliedCopies(resource)) spans.push(pair.value);
  }
  return bySource;
}

/** Only the documents in which something was seen are parsed. */
function stringsAt(source: Source, seen: readonly Span[]): DeployedString[] {
  if (seen.length === 0) return [];
  if (source.rawEncoding) return [{ source, path: [] }];
  const hasSeen = (start: number, end: number): boolean =>
    (seen[countUpTo(seen, end - 1, (span) => span.start) - 1]?.start ?? -1) >= start;
  const { resources } = readResourcesAhead(source, ({ start, text }) => hasSeen(start, start + text.length));
  const nodes = new Set<Node>();
  return resources
    .filter((resource) => !isIgnored(resource))
    .flatMap((resource) => writtenScalarsOf(resource).map((scalar) => ({ source, resource, ...scalar })))
    .filter(({ node }) => hasSeen(node.start, node.end) && !nodes.has(node) && nodes.add(node));
}

function toCopy(string: DeployedString, { secret, form, start, end }: Spelling & Span): Candidate {
  const { source, node, path } = string;
  const { text } = node ?? source;
  const isWhole = text.slice(0, start).trim() === '' && text.slice(end).trim() === '';
  // Under its line's key a copy in an env file can be named, and declared public, by itself.
  const lineKey = /^(?:export )?([\w.-]+)=/.exec(
    source.textKind === 'env' ? text.slice(lineStart(text, start), start) : '',
  )?.[1];
  const word = /[\w-]*$/.exec(secret.key.slice(-64))?.[0] ?? '';
  const innerPath = isWhole && node ? [] : [...(lineKey ? [lineKey] : []), isNameOfSecret(word) ? word : 'secret'];
  return {
    ...string,
    span: { start, end },
    offset: node ? offsetOfContent(source.text, node, start) : start,
    isCertain: form === 'text' || form === 'base64',
    layers: [],
    innerPath,
    key: formatFieldPath([...path, ...innerPath]),
    reason: `a copy of ${secret.key} in ${secret.fileName}`,
    decoded: form === 'base64' && typeof secret.content === 'string' ? secret.content : undefined,
  };
}

/** Those of the finds that share no text with one of `others`. */
export function withoutOverlapping<Own extends Find>(finds: readonly Own[], others: readonly Find[]): Own[] {
  const idOf = ({ source, node }: Find): string => `${node?.start} ${source.name}`;
  const byString = groupBy(
    others.toSorted((a, b) => a.span.start - b.span.start),
    idOf,
  );
  return finds.filter((find) => {
    const near = byString.get(idOf(find)) ?? [];
    const last = near[countUpTo(near, find.span.end - 1, ({ span }) => span.start) - 1];
    return !last || last.span.end <= find.span.start;
  });
}

/** Tells whether a stretch of a file lies in a comment that is not deployed. One inside a string or a config file is. */
export function createCommentTest({ kustomizations: graph }: StageContext, source: Source): (span: Span) => boolean {
  const { text, realPath = '', rawEncoding, textKind } = source;
  const lineBefore = ({ start }: Span): string => text.slice(lineStart(text, start), start);
  if (rawEncoding) {
    const use = generatorUseOf(graph, realPath);
    const hasComments = use ? use.file.key === undefined : textKind === 'env' || isEnvFileName(realPath);
    return (span) => hasComments && /^\s*#/.test(lineBefore(span));
  }
  let isInString: ((span: Span) => boolean) | undefined;
  return (span) => {
    if (!/(?:^|\s)#/.test(lineBefore(span))) return false;
    isInString ??= createContainmentTest(stringSpansOf(source, graph));
    return !isInString({ start: span.start, end: span.start + 1 });
  };
}

/** A document that does not parse counts as one string, since its comments cannot be told. */
function stringSpansOf(source: Source, graph: KustomizationGraph | undefined): Span[] {
  // kustomize parses an inline patch, and so drops its comments too.
  const patches = (graph?.kustomizations ?? [])
    .filter(({ resource }) => resource.source === source)
    .flatMap((each) => each.patches.flatMap(({ inline = [] }) => inline));
  const inPatches = patches.flatMap(({ source: nested, root }) =>
    stringsUnder(root, nested).flatMap((span) => spanInBlock(nested, span) ?? []),
  );
  const isInPatch = ({ start, end }: Span): boolean =>
    inPatches.some((span) => start <= span.start && span.start < end);
  const own = rawDocumentsOf(source).flatMap((document) => {
    try {
      const root = document.text.includes('#') ? parseRawDocument(document) : undefined;
      return root ? stringsUnder(root, source).filter((span) => !isInPatch(span)) : [];
    } catch (error) {
      if (!(error instanceof YamlError)) throw error;
      return [{ start: document.start, end: document.start + document.text.length }];
    }
  });
  return [...own, ...inPatches];
}

/** A block's header is left out, since it may have a comment. */
function stringsUnder(root: Node, { text }: Source): Span[] {
  const spans: Span[] = [];
  visitNodes(root, (node) => {
    if (node.kind === 'scalar')
      spans.push({ start: isBlockScalar(node) ? nextLine(text, node.start) : node.start, end: node.end });
  });
  return spans;
}
