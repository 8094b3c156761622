import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { generatedDocs } from './docs/generated.js';

for (const [name, content] of generatedDocs()) {
  const path = join(__dirname, '..', name);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content);
}
