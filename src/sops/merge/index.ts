export { type DataKeySigns, readDataKeySigns } from './data-key-signs.js';
export { findOriginOfEdit } from './find-origin.js';
export { type MergedSopsFile, mergeSopsFile } from './merge-file.js';
export type { PendingRules } from './merge-keys.js';
export { type MergeSide, mapVersions, type ThreeWay } from './merge-maps.js';
export { mergeSopsRules } from './merge-rules.js';
export { mayMergeByKey } from './open-versions.js';
