import { FUNCTIONS } from '../../src/functions/registry.js';
import { functionSchema, POLICY_SCHEMA } from '../../src/hosts/krm/schemas.js';
import { PROJECT_SCHEMA } from '../../src/project/config/project-schema.js';
import { commandsPage } from './commands-page.js';
import { ERRORS_PAGE, errorsPage } from './errors-page.js';
import { functionPage } from './function-page.js';
import { libraryOptionTypes } from './library-option-types.js';
import { PROJECT_FILE_PAGE, projectFilePage } from './project-file-page.js';

/** The content of each file that is made from the definitions, by its path in the repository. */
export function generatedDocs(): Map<string, string> {
  const files = new Map([
    ['docs/reference/commands.md', commandsPage()],
    [ERRORS_PAGE, errorsPage()],
    [PROJECT_FILE_PAGE, projectFilePage()],
    ['functions/policy/schema.json', formatJson(POLICY_SCHEMA)],
    ['functions/project/schema.json', formatJson(PROJECT_SCHEMA)],
    ['src/library/option-types.ts', libraryOptionTypes()],
  ]);
  for (const definition of FUNCTIONS) {
    files.set(`functions/${definition.name}/schema.json`, formatJson(functionSchema(definition)));
    files.set(`functions/${definition.name}/README.md`, functionPage(definition));
  }
  return files;
}

function formatJson(schema: unknown): string {
  return `${JSON.stringify(schema, null, 2)}\n`;
}
