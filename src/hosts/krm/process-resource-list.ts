import { SecretRefError } from '../../core/errors.js';
import type { Finding } from '../../core/finding.js';
import type { OptionValues } from '../../core/options/option.js';
import { Report } from '../../core/report.js';
import type { ConfiguredFunction, FunctionDefinition } from '../../functions/definition.js';
import type { FunctionInvocation } from './function-config.js';
import { asResourceList, functionConfigOf, isFromKpt, type ResourceList, withResults } from './resource-list.js';

export interface ResourceListReply {
  readonly text: string;
  /** The findings in `results`: with `quiet`, only the errors. */
  readonly findings: readonly Finding[];
  readonly failed: boolean;
}

/** Gives the list's new text, or undefined after reporting why there is none. */
export type RunFunction = (invocation: FunctionInvocation, report: Report) => Promise<string | undefined>;

/** The variable reaches only an exec function under `render`, which is why the advice has --allow-exec. */
const KPT_REFUSAL =
  'kpt writes in place by default, which would put values into your package; run ' +
  '`SECRETREF_ALLOW_PLAINTEXT_OUTPUT=true kpt fn render -o unwrap --allow-exec`, or see docs/hosts/kpt.md';

/** Runs the function that a ResourceList asks for. After a failure the items go back as they came, with `results`. */
export async function processResourceList(
  list: ResourceList,
  called: FunctionDefinition | undefined,
  flags: OptionValues,
  runFunction: RunFunction,
): Promise<ResourceListReply> {
  const fromKpt = isFromKpt(list);
  let report = new Report();
  let invocation: FunctionInvocation | undefined;
  let text: string | undefined;
  try {
    const { readFunctionConfig } = await import('./function-config.js');
    invocation = readFunctionConfig(functionConfigOf(list), called, flags);
    report = new Report(invocation.configured.strict);
    if (fromKpt) requireSafeUnderKpt(invocation.configured);
    text = await runFunction(invocation, report);
  } catch (error) {
    report.addCaught(error);
  }

  const isQuiet = (invocation?.runOptions ?? flags).quiet === true;
  const findings = report.findings().filter(({ severity }) => !isQuiet || severity === 'error');
  // kpt deletes the files of items that do not come back.
  const omitItems = invocation?.configured.omitItems === true && !fromKpt;
  if (findings.length > 0 || omitItems) {
    const processed = text === undefined ? list : asResourceList({ ...list.source, text });
    text = processed && withResults(processed, findings, omitItems);
  }
  return { text: text ?? list.source.text, findings, failed: report.failed };
}

function requireSafeUnderKpt({ addsValues, allowPlaintextOutput }: ConfiguredFunction): void {
  const isPermitted = allowPlaintextOutput || process.env.SECRETREF_ALLOW_PLAINTEXT_OUTPUT === 'true';
  if (addsValues && !isPermitted) throw new SecretRefError('refused', KPT_REFUSAL);
}
