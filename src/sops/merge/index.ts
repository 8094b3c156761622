export { findOriginOfEdit } from './find-origin.js';
export { type MergedSopsFile, mergeSopsFile, type SopsMergeRequest } from './merge-file.js';
export { mayMergeByKey } from './open-versions.js';
