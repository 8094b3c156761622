import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { runBundle } from './system/code-cache.js';

const source = readFileSync(join(__dirname, 'program.js'), 'utf8');
const cache = readFileSync(join(__dirname, 'program.cache'));
runBundle<typeof import('./main.js')>(source, require, cache).exports.start();
