import { join } from 'node:path';
import { PROJECT_FILE } from '../core/project.js';
import type { Value, ValueMap } from '../core/value.js';
import { putField } from '../manifest/embedded/edit-field.js';
import { readResources } from '../manifest/read.js';
import { applyEdits } from '../manifest/source.js';
import { readRegularFile } from '../system/read-file.js';
import { writeFilesAtomically } from '../system/write-files.js';
import { decodeText, encodeText } from '../yaml/encoding.js';
import { nodeAt } from '../yaml/tree.js';
import { toYaml } from '../yaml/write.js';

/** Names keys under `public` in the project file of `root`, which it makes if there is none. Every other byte stays. */
export async function addPublicKeys(root: string, keysByPath: ReadonlyMap<string, readonly string[]>): Promise<void> {
  const path = join(root, PROJECT_FILE);
  const bytes = readRegularFile(path);
  let { text, encoding } = decodeText(bytes ?? Buffer.from('version: 1\n'));
  for (const [file, keys] of keysByPath) {
    const rule: ValueMap = new Map<string, Value>([
      ['path', file.replace(/[*?[\]{}!\\]/g, '\\$&')],
      ['keys', [...new Set(keys)]],
    ]);
    const source = { name: PROJECT_FILE, text };
    const [document] = readResources(source, () => true).resources;
    const rules = nodeAt(document?.root, 'public');
    if (!document) text += `${/[^\n]$/.test(text) ? '\n' : ''}${toYaml(new Map([['public', [rule]]]))}`;
    else if (rules?.kind === 'list') text = applyEdits(text, putField(document, ['public', rules.items.length], rule));
    else text = applyEdits(text, putField(document, ['public'], [rule]));
  }
  await writeFilesAtomically([{ path, content: encodeText(text, encoding) }]);
}
