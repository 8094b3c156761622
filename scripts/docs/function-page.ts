import { toSentence } from '../../src/core/util/sentence.js';
import type { FunctionDefinition } from '../../src/functions/definition.js';
import { API_VERSION, configFields } from '../../src/hosts/krm/schemas.js';
import { GENERATED_NOTICE } from './notice.js';

/** The reference page for a function's config. */
export function functionPage(definition: FunctionDefinition): string {
  const { name, kind, summary, guide, sampleSpec } = definition;
  const [sampleField, sampleValue] = sampleSpec?.split(': ') ?? [];
  const rows = [...configFields(definition)].map(
    ([field, { type, description }]) => `| \`${field}\` | ${type} | ${toSentence(description)} |`,
  );
  return `<!-- ${GENERATED_NOTICE} -->

# ${name}

${summary}. See the [guide](../../docs/${guide}), and how to run it under
[kustomize and kpt](../../docs/hosts/kustomize.md#as-a-function) or [as a container](../../docs/install.md#container-images).

\`\`\`yaml
apiVersion: ${API_VERSION}
kind: ${kind}
metadata:
  name: ${name}
${sampleSpec ? `spec:\n  ${sampleSpec}\n` : ''}\`\`\`

Or as a ConfigMap, whose values are strings and whose lists are separated by commas:

\`\`\`yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: ${name}
data:
  function: ${name}
${sampleSpec ? `  ${sampleField}: "${sampleValue}"\n` : ''}\`\`\`

| Field | Type | Meaning |
|---|---|---|
${rows.join('\n')}

Any other field is an error. The schema is [schema.json](schema.json).
`;
}
