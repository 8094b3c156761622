import type { OptionDefinition } from '../../src/core/options/option.js';
import { toSentence } from '../../src/core/util/sentence.js';
import { FUNCTIONS } from '../../src/functions/registry.js';
import { libraryOptionsOf } from '../../src/library/options.js';
import { GENERATED_NOTICE } from './notice.js';

const TYPESCRIPT_TYPES = { boolean: 'boolean', string: 'string', list: 'readonly string[]', integer: 'number' };

/** The shipped declarations must stand alone, so they cannot be derived from the definitions by the type checker. */
export function libraryOptionTypes(): string {
  const interfaces = FUNCTIONS.flatMap((definition) => {
    const members = libraryOptionsOf(definition).map(([name, option]) => formatMember(name, option));
    return members.length > 0 ? [`export interface ${definition.kind}Options {\n${members.join('')}}\n`] : [];
  });
  return [`// ${GENERATED_NOTICE}\n`, ...interfaces].join('\n');
}

function formatMember(name: string, { type, choices, description }: OptionDefinition): string {
  const typeText = choices ? choices.map((choice) => `'${choice}'`).join(' | ') : TYPESCRIPT_TYPES[type];
  return `  /** ${toSentence(description)} */\n  readonly ${name}?: ${typeText};\n`;
}
