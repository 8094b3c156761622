// What the package's two entries import. It is bundled once, so that they share one copy of every class.
export { SecretRefError } from './error.js';
export { newKptFunction } from './kpt-function.js';
export { splitOptions } from './options.js';
export { newResolver } from './secret-resolver.js';
