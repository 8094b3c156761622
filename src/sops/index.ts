/*
 * This is the one door to SOPS for code outside this folder, apart from the store in the registry.
 *
 * document/ and formats/ hold a file as sops sees it, and encryption/ its values and MAC. keys/ and key-services/
 * open and wrap its data key, and rules/ reads `.sops.yaml`. files/ works on whole files, and resources/ on
 * Kubernetes resources that another part of the program has parsed. access/ changes who can open the files of a
 * project, and merge/ merges two versions of a file.
 *
 * Keys are removed from a store through its ordinary writer: what the written document lacks is gone from the file.
 */

export { type FileAccessSummary, type PreparedAccessChange, prepareAccessChange } from './access/change-access.js';
export { listAccess, type RecipientAccess } from './access/list-access.js';
export { type AccessPlan, planAddKey, planRemoveKey, planSyncKeys } from './access/plan-access.js';
export { SopsTree } from './access/sops-tree.js';
export { type DecryptFileOptions, decryptFile } from './files/decrypt-file.js';
export { findRecipientFlaws } from './files/examine.js';
export {
  type ConfiguredRecipients,
  configuredRecipients,
  type EncryptedOutline,
  outlineSopsFile,
  type SopsOutline,
} from './files/outline.js';
export { type FileReplacement, replaceUnchangedFiles } from './files/replace-files.js';
export { fileRevision } from './files/revision.js';
export { hasConflictMarkers } from './formats/index.js';
export { ownAgeRecipients } from './key-services/age.js';
export { generateAgeKey } from './keygen.js';
export * from './merge/index.js';
export { type BuildFile, decryptEnvKeys, decryptResource } from './resources/decrypt-resource.js';
export * from './resources/edit-generator-file.js';
export { encryptGeneratorFile, type GeneratorFileRequest } from './resources/encrypt-generator-file.js';
export { type EncryptionRequest, type EncryptionResult, encryptResources } from './resources/encrypt-resources.js';
export { requireEncryptable } from './resources/encryptable.js';
