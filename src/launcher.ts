import { loadChunk } from './chunk-loader.js';

const { main } = loadChunk('cli') as typeof import('./cli/main.js');

// Output is written synchronously, so nothing is cut off, and idle connections need not be waited for.
void main(process.argv.slice(1)).then((status) => process.exit(status));
