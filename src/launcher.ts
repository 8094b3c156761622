import { loadProgram, MAIN_CHUNK, WIDE_CACHE } from './system/chunk-loader.js';

// Node leaves symlinks in this path unresolved, in the single executable too.
const [, calledAs = 'kubectl-secretref', ...args] = process.argv;
// kubectl asks a program of this name for a plugin's completions.
if (/(^|[\\/])kubectl_complete-secretref(\.exe)?$/i.test(calledAs)) args.unshift('__complete');

// Either cache gives the same result. KRM hosts start a function with no arguments.
const isDeploying = args.length === 0 || args[0] === 'hydrate';
const { main } = loadProgram(isDeploying ? MAIN_CHUNK : WIDE_CACHE) as typeof import('./main.js');

// Output is written synchronously, so nothing is cut off, and idle connections need not be waited for.
void main([calledAs, ...args]).then((status) => process.exit(status));
