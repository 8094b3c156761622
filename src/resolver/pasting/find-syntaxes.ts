import { findSyntaxesInJson } from './in-json.js';
import { findSyntaxInLine } from './in-line.js';
import { findSyntaxInUrl } from './in-url.js';
import { findSyntaxesInXml } from './in-xml.js';
import { findSyntaxesInYaml } from './in-yaml.js';
import { findPlaceholders, type InnerSearch, type SyntaxesByIndex } from './surrounding-syntax.js';

/** How many documents deep, as with JSON in a YAML string, the search goes. */
const GREATEST_DEPTH = 5;
/** How much of a line is looked at on each side of a value. */
const LINE_WINDOW = 1000;

const YAML_FILE = /\.ya?ml$/;
/** Matches the names of files that may parse as YAML by chance, although nothing reads them so. */
const OTHER_FILE = /\.(?:env|ini|cnf|properties|toml|xml|html|sh|py|js|sql|txt|md|pem|crt)$/;

/**
 * Works out what syntax each placeholder of a text stands in, by parsing the text as its reader would.
 * `fileName` is the key that holds the text. Every placeholder gets an entry, which is empty in free text.
 */
export function findSurroundingSyntaxes(text: string, fileName = '', depth = 0): SyntaxesByIndex {
  const placeholders = findPlaceholders(text);
  if (placeholders.length === 0) return new Map();
  if (depth < GREATEST_DEPTH) {
    const searchInside: InnerSearch = (inner, innerName) => findSurroundingSyntaxes(inner, innerName, depth + 1);
    const inJson = findSyntaxesInJson(text, searchInside);
    if (inJson) return inJson;
    const mayBeYaml = !OTHER_FILE.test(fileName);
    const inYaml = mayBeYaml && findSyntaxesInYaml(text, YAML_FILE.test(fileName), searchInside);
    if (inYaml) return inYaml;
  }

  const inXml = findSyntaxesInXml(text);
  const isMultiLine = text.includes('\n');
  const syntaxes: SyntaxesByIndex = new Map();
  for (const { index, start, end } of placeholders) {
    const textBefore = text.slice(Math.max(0, start - LINE_WINDOW), start);
    const before = textBefore.slice(textBefore.lastIndexOf('\n') + 1);
    const [after = ''] = text.slice(end, end + LINE_WINDOW).split('\n', 1);
    const outer = inXml ? inXml.get(index) : findSyntaxInLine({ before, after, fileName, isMultiLine });
    const found = [outer, findSyntaxInUrl(before, after)];
    syntaxes.set(
      index,
      found.filter((syntax) => syntax !== undefined),
    );
  }
  return syntaxes;
}
