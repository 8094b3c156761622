import type { Services } from './services.js';

/** The name of each Secret, with its keys and their values. */
export type Values = Record<string, Record<string, string>>;

/** The text of each file, by its path. */
export type Files = Readonly<Record<string, string>>;

/** The folder that a workload runs in. */
export interface WorkFolder {
  readonly path: string;
  /** Runs a shell command there without timing it, and returns what it printed. */
  run(command: string): string;
  read(name: string): string;
  write(files: Files): void;
}

/** The input of a workload at one size. */
export interface WorkloadInput {
  readonly files: Files;
  /** What the hydrated Secrets must hold. */
  readonly expected: Values;
}

/** One way to do a workload's job. */
export interface Job {
  /** A shell command, in which `kubectl-secretref` is the program that is measured. */
  readonly command: string;
  /** Throws if the command did its job wrong. It finds what was printed in `OUTPUT_FILE` and `ERRORS_FILE`. */
  check(folder: WorkFolder, expected: Values): void;
}

/** One row of the benchmark. */
export interface Workload extends Job {
  readonly name: string;
  /** The job or its input, in a few words for the table. */
  readonly description: string;
  /** The same job, done without our program. */
  readonly peer?: Job & { readonly name: string };
  prepare(scale: number, services: Services): WorkloadInput;
  /** Runs once, after the files are written. */
  setUp?(folder: WorkFolder, scale: number): void | Promise<void>;
  /** A shell command that undoes what the last run changed. */
  readonly reset?: string;
}
