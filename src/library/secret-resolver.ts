import { SecretRefError } from '../core/errors.js';
import { formatFinding } from '../core/finding.js';
import { Report } from '../core/report.js';
import { valueAt } from '../core/value.js';
import { evaluateFromStores } from '../functions/expand/evaluate-from-stores.js';
import { expandReferences } from '../functions/expand/expand.js';
import { PendingBinaryValues } from '../functions/expand/pending-binary-values.js';
import type { Stage } from '../functions/pipeline/stage.js';
import { functionNamed } from '../functions/registry.js';
import type { Source } from '../manifest/source.js';
import { splitJsonArray } from '../manifest/split/list-items.js';
import { reportingTo, resolveText } from '../resolver/resolve-text.js';
import { requireText, toJson } from '../yaml/json.js';
import { parseValue } from '../yaml/to-value.js';
import { SecretRefError as PublicError } from './error.js';
import { requireFunctionOptions } from './options.js';
import { fromPlain, toPlain } from './plain.js';
import { SharedResolver } from './shared-resolver.js';
import { toPublicError } from './to-public-error.js';
import type { CheckResult, Finding, Manifests, ResolverOptions, Result, SecretResolver } from './types.js';

interface CallOutcome {
  /** It is undefined after a failure. */
  readonly output: unknown;
  readonly findings: Finding[];
}

const EXPAND_EVERYTHING: Stage = {
  parseFilter: () => true,
  async run(context) {
    const expansion = { selects: () => true, evaluate: evaluateFromStores(context.resolver) };
    await expandReferences(context, context.resources, expansion, new PendingBinaryValues());
    return undefined;
  },
};

interface LibraryInput {
  readonly source: Source;
  /** Turns the source's new text into the form that the input had. */
  toOutput(text: string): unknown;
}

const NAME = '<input>';

export function createSecretResolver(options: ResolverOptions): SecretResolver {
  const shared = openSharedResolver(options);
  const transform = <Input extends Manifests>(name: string, input: Input, own: object): Promise<Result<Input>> =>
    withPublicErrors(async () => requireSuccess(await runFunction(shared, name, input, own)) as Result<Input>);
  // These methods return no findings, so the warnings go to the log.
  const resolveValue = (work: () => Promise<CallOutcome>): Promise<unknown> =>
    withPublicErrors(async () => {
      const { output, findings } = requireSuccess(await work());
      for (const finding of findings) options.log?.(formatFinding(finding));
      return output;
    });
  // What is written into manifests must reflect the store as it is now, and later calls must see what was written.
  const withoutCache = <T>(work: () => Promise<T>): Promise<T> => {
    shared.clearCache();
    return work().finally(() => shared.clearCache());
  };

  return {
    sanitize: (input, own = {}) => withoutCache(() => transform('sanitize', input, own)),
    hydrate: (input, own = {}) => transform('hydrate', input, own),
    ksdecode: (input) => transform('ksdecode', input, {}),
    objrefExpand: (input, own = {}) => transform('objref-expand', input, own),
    pin: (input, own = {}) => withoutCache(() => transform('pin', input, own)),
    check: (input, own = {}) =>
      withPublicErrors(async () => toCheckResult(await runFunction(shared, 'check', input, own))),
    fetchSecretValue: async (text) => String(await resolveValue(() => resolveGivenText(shared, text))),
    expandSecretRefs: (value) => resolveValue(() => resolveInValue(shared, value)),
    clearCache: () => shared.clearCache(),
  };
}

function openSharedResolver(options: ResolverOptions): SharedResolver {
  try {
    return new SharedResolver(options);
  } catch (error) {
    throw toPublicError(error);
  }
}

async function runFunction(
  shared: SharedResolver,
  name: string,
  manifests: Manifests,
  options: object,
): Promise<CallOutcome> {
  const definition = functionNamed(name);
  const configured = definition.configure(requireFunctionOptions(definition, options));
  const input = readLibraryInput(manifests);
  const report = new Report(configured.strict);
  const text = await shared.transform(configured, input.source, report);
  const hasOutput = text !== undefined && definition.prints === 'manifests';
  return {
    output: hasOutput ? input.toOutput(text) : undefined,
    findings: toPublicFindings(report, typeof manifests === 'string'),
  };
}

function toCheckResult({ findings }: CallOutcome): CheckResult {
  // A check that was cut short has no verdict.
  if (findings.some(({ code }) => code === 'interrupted')) throw new SecretRefError('interrupted', 'interrupted');
  return { ok: findings.every(({ severity }) => severity !== 'error'), findings };
}

function withPublicErrors<T>(work: () => Promise<T>): Promise<T> {
  return work().catch((error: unknown) => Promise.reject(toPublicError(error)));
}

function readLibraryInput(manifests: Manifests): LibraryInput {
  if (typeof manifests === 'string') {
    const mark = manifests.startsWith('\uFEFF') ? '\uFEFF' : '';
    return { source: { name: NAME, text: manifests.slice(mark.length) }, toOutput: (text) => mark + text };
  }
  if (!Array.isArray(manifests) || !manifests.every((item) => typeof item === 'object' && item !== null))
    throw new SecretRefError('usage', 'the input must be YAML or JSON text, or an array of resources');
  return {
    source: { name: NAME, text: toJson(fromPlain(manifests)) },
    toOutput: (text) => resourcesIn(text, manifests),
  };
}

/** One by one, since the limit on a document's size is for a resource. Numbers are read as kubectl reads them. */
function resourcesIn(text: string, originals: readonly object[]): unknown[] {
  return splitJsonArray(text, 0).map((item, index) =>
    toPlain(parseValue(item.text, 'the result'), originals[index], 'magnitude'),
  );
}

/** Resolves the references in free text. */
async function resolveGivenText(shared: SharedResolver, text: string): Promise<CallOutcome> {
  if (typeof text !== 'string') throw new SecretRefError('usage', 'fetchSecretValue takes a string');
  const report = new Report();
  const content = await shared.use(report, (resolver) => resolveText(resolver, text, reportingTo(report)));
  return { output: requireText(content), findings: toPublicFindings(report, false) };
}

/** Resolves the references in any JSON-like value. */
async function resolveInValue(shared: SharedResolver, value: unknown): Promise<CallOutcome> {
  const report = new Report();
  // Under a key, nothing in the value counts as a resource. In YAML, unlike JSON, a number keeps any spelling.
  const source = { name: '', text: `value: ${toJson(fromPlain(value))}\n` };
  const text = await shared.transform(
    { isOutputForGit: false, loadStage: async () => EXPAND_EVERYTHING },
    source,
    report,
  );
  const findings = toPublicFindings(report, false).map(({ field, ...finding }) => {
    const fieldInValue = field?.replace(/^value\.?/, '');
    return fieldInValue ? { ...finding, field: fieldInValue } : finding;
  });
  if (text === undefined || value === undefined) return { output: undefined, findings };
  const expanded = valueAt(parseValue(text, 'the result'), ['value']);
  return { output: expanded === undefined ? undefined : toPlain(expanded, value, 'spelling'), findings };
}

/** The findings as callers get them: with no file, and with lines only where the input was text. */
function toPublicFindings(report: Report, withLines: boolean): Finding[] {
  return report.findings().map(({ file: _file, line, severity, message, ...rest }) => {
    const details = Object.entries({ ...rest, line: withLines ? line : undefined });
    return { severity, message, ...Object.fromEntries(details.filter(([, detail]) => detail !== undefined)) };
  });
}

/** Throws one error that holds every finding, if any of them is an error. */
function requireSuccess(outcome: CallOutcome): CallOutcome {
  const errors = outcome.findings.filter(({ severity }) => severity === 'error');
  const [first] = errors;
  if (!first) return outcome;
  const lines = errors.map(({ line, ...error }) =>
    formatFinding({ ...error, severity: 'info', file: line ? `line ${line}` : undefined }),
  );
  throw new PublicError(first.code ?? 'failed', lines.join('\n'), outcome.findings);
}
