import type { OptionDefinitions, OptionValues } from '../../core/options/option.js';
import type { OutputFormat } from '../../hosts/sinks/stream.js';

export const SOURCE_OPTIONS = {
  filename: {
    type: 'list',
    value: 'PATH',
    short: 'f',
    heading: 'Input',
    description: 'read this file or directory, or stdin for -',
  },
  recursive: {
    type: 'boolean',
    short: 'R',
    heading: 'Input',
    description: 'read subdirectories too (default true)',
  },
  exclude: {
    type: 'list',
    value: 'GLOB',
    heading: 'Input',
    description: "leave out the files and folders that match, such as 'vendor/**'",
  },
  kustomize: {
    type: 'string',
    value: 'DIR',
    short: 'k',
    heading: 'Input',
    description: 'read the output of kustomize build, whose flags go after --',
  },
  helmfile: {
    type: 'string',
    value: 'FILE',
    heading: 'Input',
    description: 'read the output of helmfile template, whose flags go after --',
  },
  allowHelmfileVals: {
    type: 'boolean',
    heading: 'Input',
    description: 'accept a helmfile so old that it resolves references itself',
  },
} as const satisfies OptionDefinitions;

/** The output flags of the functions that print manifests. */
export const SINK_OPTIONS = {
  output: {
    type: 'string',
    value: 'FORMAT',
    choices: ['yaml', 'json'],
    short: 'o',
    heading: 'Output',
    description: 'print yaml or json (default: the format of the input)',
  },
  outputDir: {
    type: 'string',
    value: 'DIR',
    heading: 'Output',
    description: 'write the result into this directory',
  },
  inPlace: {
    type: 'boolean',
    heading: 'Output',
    description: 'rewrite the input files, unless that would put values into them',
  },
} as const satisfies OptionDefinitions;

/** The output flags of the functions that print findings. */
export const FINDINGS_OPTIONS = {
  output: {
    type: 'string',
    value: 'FORMAT',
    choices: ['text', 'json', 'sarif'],
    short: 'o',
    heading: 'Output',
    description: 'print the findings as text on stderr (the default), or as json or sarif on stdout',
  },
} as const satisfies OptionDefinitions;

/** The output flag of the commands that print a table. */
export const TABLE_OUTPUT_OPTION = {
  output: {
    type: 'string',
    value: 'FORMAT',
    choices: ['text', 'json'],
    short: 'o',
    description: 'print text (the default) or json',
  },
} as const satisfies OptionDefinitions;

export type FindingsFormat = OptionValues<typeof FINDINGS_OPTIONS>['output'];

/** Where a function's command reads and writes, from its flags and operands together. */
export interface InputOutput extends Omit<OptionValues<typeof SOURCE_OPTIONS & typeof SINK_OPTIONS>, 'output'> {
  readonly filename: readonly string[];
  /** The flags after `--`, for the program that makes the input. */
  readonly builderArgs: readonly string[];
  readonly manifestFormat?: OutputFormat;
  readonly findingsFormat?: FindingsFormat;
}

/** The flags of the commands that take one key of one file. */
export const KEY_FILE_OPTIONS = {
  filename: {
    type: 'string',
    value: 'FILE',
    short: 'f',
    description: "the manifest, kustomization, generator's file or values file that has KEY",
  },
  name: { type: 'string', value: 'SECRET', description: 'the Secret or generator, if the file has several' },
  namespace: {
    type: 'string',
    value: 'NAMESPACE',
    short: 'n',
    description: 'its namespace, if that is needed to tell it from another or the file names none',
  },
} as const satisfies OptionDefinitions;
