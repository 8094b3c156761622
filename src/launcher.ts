import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Bundles } from './system/code-cache.js';

new Bundles((name) => readFileSync(join(__dirname, name))).load<typeof import('./main.js')>('program').start();
