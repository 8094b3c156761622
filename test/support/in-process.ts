import { tmpdir } from 'node:os';
import { setImmediate } from 'node:timers/promises';
import { Report } from '../../src/core/report.js';
import { runStages } from '../../src/functions/pipeline/run-stages.js';
import { functionNamed } from '../../src/functions/registry.js';
import { ProjectModel } from '../../src/project/model.js';
import { Resolver } from '../../src/resolver/resolver.js';
import { Workspace } from '../../src/system/workspace.js';

/** A store in memory, scheme `mem`, for property tests that would be too slow through the built program. */
export function memoryStore(entries = new Map()) {
  const store = {
    params: {},
    reach: () => 'nothing',
    read: async ({ path }) =>
      entries.has(path) ? { found: true, value: entries.get(path) } : { found: false, message: 'no entry' },
    writer: {
      async write({ entry, document }) {
        entries.set(entry.path, document);
        return {};
      },
    },
  };
  return { mem: async () => () => store };
}

/** Runs a function on one text. With `skipping: false` everything is parsed. */
export async function runOn(name, text, { stores = memoryStore(), skipping = true, ...options } = {}) {
  // A long run must let the test runner's messages through.
  await setImmediate();
  const report = new Report();
  const stage = await functionNamed(name).configure(options).loadStage();
  // From inside this repository, sanitize would search all of it for other uses of a key.
  const workspace = new Workspace(tmpdir());
  const texts = await runStages(skipping ? stage : parsingAll(stage), [{ name: 'input', text }], {
    report,
    resolver: new Resolver({ stores, workspace }),
    model: new ProjectModel(workspace),
  });
  return { text: texts?.[0], findings: report.findings() };
}

export async function outputOf(name, text, options = {}) {
  const result = await runOn(name, text, options);
  if (result.text === undefined) throw new Error(`${name} failed: ${JSON.stringify(result.findings)}\n${text}`);
  return result.text;
}

function parsingAll(stage) {
  return stage && { parseFilter: () => true, run: async (job) => parsingAll(await stage.run(job)) };
}
