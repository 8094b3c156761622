import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import type { Values } from './workloads.js';

const GNU_TIME = '/usr/bin/time';

export interface Run {
  readonly command: readonly string[];
  readonly cwd: string;
  readonly env: NodeJS.ProcessEnv;
}

/** Milliseconds from starting the process to its exit, with `input.yaml` as stdin and `output.yaml` as stdout. */
export async function timeRun({ command: [program = '', ...args], cwd, env }: Run): Promise<number> {
  const stdio = [
    openSync(join(cwd, 'input.yaml'), 'r'),
    openSync(join(cwd, 'output.yaml'), 'w'),
    openSync(join(cwd, 'errors.txt'), 'w'),
  ];
  const started = performance.now();
  const [status] = await once(spawn(program, args, { cwd, env, stdio }), 'exit');
  const elapsed = performance.now() - started;
  stdio.forEach(closeSync);
  if (status !== 0)
    throw new Error(`${program} failed: ${readFileSync(join(cwd, 'errors.txt'), 'utf8').slice(0, 2000)}`);
  return elapsed;
}

/** The peak resident size in MiB, from a run of its own. Undefined without GNU time. */
export async function peakMemory(run: Run): Promise<number | undefined> {
  if (process.platform !== 'linux' || !existsSync(GNU_TIME)) return undefined;
  await timeRun({ ...run, command: [GNU_TIME, '-f', '%M', '-o', 'memory.txt', ...run.command] });
  return Number(readFileSync(join(run.cwd, 'memory.txt'), 'utf8')) / 1024;
}

/** Throws unless the output has every resource of the input, and every expected Secret its values. */
export function checkOutput(output: string, input: string, expected: Values): void {
  const resources = (text: string): string[] =>
    /^kind: ResourceList$/m.test(text)
      ? text
          .split(/^- /m)
          .slice(1)
          .map((item) => item.replaceAll('\n  ', '\n'))
      : text.split(/^---\n/m).filter((document) => document.trim());
  const documents = resources(output);
  if (documents.length !== resources(input).length) throw new Error('the output lacks resources');
  const secrets = documents
    .filter((text) => /^kind: Secret$/m.test(text))
    .map((text) => parse(text, { uniqueKeys: false }));
  const found = new Map<string, Record<string, string>>(
    secrets.map((secret) => [secret.metadata.name, secret.stringData]),
  );
  for (const [name, values] of Object.entries(expected)) {
    if (Object.entries(values).some(([key, value]) => found.get(name)?.[key] !== value))
      throw new Error(`the Secret ${name} is wrong`);
  }
}

export function median(samples: readonly number[]): number {
  return samples.toSorted((a, b) => a - b)[samples.length >> 1] ?? Number.NaN;
}
