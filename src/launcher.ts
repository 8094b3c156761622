import { loadProgram } from './system/chunk-loader.js';

// Node leaves symlinks in this path unresolved, in the single executable too.
const [, calledAs = 'kubectl-secretref', ...args] = process.argv;
// kubectl asks a program of this name for a plugin's completions.
if (/(^|[\\/])kubectl_complete-secretref(\.exe)?$/i.test(calledAs)) args.unshift('__complete');

const { main } = loadProgram() as typeof import('./main.js');

// Output is written synchronously, so nothing is cut off, and idle connections need not be waited for.
void main([calledAs, ...args]).then((status) => process.exit(status));
