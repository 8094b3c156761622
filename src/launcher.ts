import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Chunks } from './system/code-cache.js';

new Chunks((name) => readFileSync(join(__dirname, name))).load<typeof import('./main.js')>('program/main').start();
