import { SecretRefError } from '../../core/errors.js';
import { readRegularFile } from '../../system/read-file.js';
import { decodeText } from '../../yaml/encoding.js';
import { toJson } from '../../yaml/json.js';
import { parseYaml } from '../../yaml/parse.js';
import { parseValue } from '../../yaml/to-value.js';
import { isNull } from '../../yaml/tree.js';

/** Reads a file of one YAML or JSON document as plain objects. `subject` names the file in errors. */
export function readConfigFile(path: string, subject: string): unknown {
  const bytes = readRegularFile(path);
  if (!bytes) throw new SecretRefError('usage', `${subject} does not exist`);
  const config: unknown = JSON.parse(toJson(parseValue(bytes, subject)));
  const documents = parseYaml(decodeText(bytes).text).filter((root) => !isNull(root));
  if (documents.length > 1)
    throw new SecretRefError('usage', `${subject} holds several documents; put all rules into one`);
  return config;
}
