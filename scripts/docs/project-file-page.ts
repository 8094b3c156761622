import { toSentence } from '../../src/core/util/sentence.js';
import { PROJECT_SCHEMA } from '../../src/project/config/project-schema.js';
import { fillSections } from './fill-sections.js';

export const PROJECT_FILE_PAGE = 'docs/reference/project-file.md';

interface FieldSchema {
  readonly description?: string;
  readonly items?: { readonly type: string; readonly properties?: FieldSchemas };
}
type FieldSchemas = Readonly<Record<string, FieldSchema>>;

export function projectFilePage(): string {
  const { version: _version, ...fields } = PROJECT_SCHEMA.properties;
  return fillSections(PROJECT_FILE_PAGE, { fields: formatFields(fields, '') });
}

/** The fields of a list's items are indented below that list. */
function formatFields(fields: FieldSchemas, indent: string): string {
  const lines = Object.entries(fields).map(([name, { description = '', items }]) => {
    const itemFields = formatFields(items?.properties ?? {}, `${indent}  `);
    return `${indent}- \`${name}\`: ${toSentence(description)}\n${itemFields}`;
  });
  return lines.join('');
}
