import type { Configs, KptFunc, KubernetesObject, Result } from 'kpt-functions';
import type { Finding } from '../core/finding.js';
import type { FunctionDefinition } from '../functions/definition.js';
import { functionNamed } from '../functions/registry.js';
import { processResourceList } from '../hosts/krm/process-resource-list.js';
import { asResourceList } from '../hosts/krm/resource-list.js';
import { configFields } from '../hosts/krm/schemas.js';
import { splitList } from '../manifest/split/list-items.js';
import { toRawDocument } from '../manifest/split/raw-document.js';
import { toJson } from '../yaml/json.js';
import { parseValue } from '../yaml/to-value.js';
import { fromPlain, toPlain } from './plain.js';
import { SharedResolver } from './shared-resolver.js';
import { toPublicError } from './to-public-error.js';
import type { ResolverOptions } from './types.js';

/** Problems go to `results` and leave the items as they came. */
export function createKptFunction(name: string, options: ResolverOptions): KptFunc {
  const definition = functionNamed(name);
  const run = async (configs: Configs): Promise<void> => {
    try {
      await transformConfigs(configs, definition, options);
    } catch (error) {
      configs.addResults({ severity: 'error', message: toPublicError(error).message });
    }
  };
  const fields = [...configFields(definition)].map(([field, { description }]) => `  ${field}: ${description}\n`);
  const usage = `${definition.summary}.\n\nFields of a ConfigMap's data, or of a ${definition.kind}'s spec:\n${fields.join('')}`;
  return Object.assign(run, { usage });
}

/** Goes through a ResourceList, so that the config and the guard against kpt's in-place writes are the program's own. */
async function transformConfigs(
  configs: Configs,
  definition: FunctionDefinition,
  given: ResolverOptions,
): Promise<void> {
  const items = configs.getAll();
  const text = toJson(fromPlain({ kind: 'ResourceList', functionConfig: configs.getFunctionConfig(), items }));
  const list = asResourceList({ name: '<input>', text });
  if (!list) throw new RangeError('not a ResourceList');
  const reply = await processResourceList(list, definition, {}, async ({ configured, runOptions }, report) =>
    new SharedResolver(given, runOptions).transform(configured, list.source, report),
  );

  configs.addResults(...reply.findings.map(toResult));
  if (reply.failed) return;
  const processed = splitList(reply.text, toRawDocument(reply.text, 0, true));
  if (!processed) throw new RangeError('the answer has no items');
  const results = processed.items.map((item, index) =>
    toPlain(parseValue(item.text, 'the result'), items[index], 'magnitude'),
  );
  configs.deleteAll();
  for (const item of results) configs.insert(item as KubernetesObject);
}

function toResult({ severity, message, reference, resource, field, file }: Finding): Result {
  return {
    severity: severity === 'warning' ? 'warn' : severity,
    message: reference ? `${reference}: ${message}` : message,
    ...(resource && {
      resourceRef: {
        apiVersion: resource.apiVersion ?? 'v1',
        kind: resource.kind,
        namespace: resource.namespace ?? '',
        name: resource.name ?? '',
      },
    }),
    ...(field && { field: { path: field } }),
    ...(file && !file.startsWith('<') && { file: { path: file } }),
  };
}
