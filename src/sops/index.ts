/*
 * This is the one door to SOPS for code outside this folder.
 *
 * document/ and formats/ hold a file as sops sees it, and encryption/ its values and MAC. keys/ and key-services/
 * open and wrap its data key, and rules/ reads `.sops.yaml`. readers/ decides who may read what is written. files/
 * works on whole files, and resources/ on Kubernetes resources that another part of the program has parsed. access/
 * changes who can open the files of a project, and merge/ merges two versions of a file.
 */

export {
  type FileAccessSummary,
  type PreparedAccessChange,
  prepareAccessChange,
} from './access/change-access.js';
export { draftFirstConfig, type FirstConfig } from './access/first-config.js';
export { listAccess, type RecipientAccess } from './access/list-access.js';
export {
  type AccessPlan,
  findKeyByName,
  planAddKey,
  planRemoveKey,
  planSyncKeys,
} from './access/plan-access.js';
export { SopsTree } from './access/sops-tree.js';
export type { KeyAccess } from './context.js';
export { type KeyServiceLoaders, type SopsContext, shownPath } from './context.js';
export { textMapSetting, textSetting } from './document/settings.js';
export type { SopsFormat } from './document/types.js';
export { selectsEverything } from './encryption/selection.js';
export { type DecryptFileOptions, decryptFile } from './files/decrypt-file.js';
export {
  type EncryptedOutline,
  outlineSopsFile,
  type SopsOutline,
} from './files/outline.js';
export { replaceUnchangedFiles } from './files/replace-files.js';
export { fileRevision } from './files/revision.js';
export { countUnencryptedValues, isStaleStore, renderStore, valuesOfStore } from './files/store-file.js';
export {
  ciphertextOf,
  isOpenedBy,
  type Lock,
  openField,
  type SopsField,
  type SopsShape,
  type SopsVersion,
  SopsVersions,
} from './files/versions.js';
export { emitPlain, formatOfPath, hasConflictMarkers, SOPS_FORMATS } from './formats/index.js';
export { findOwnAgeKey } from './key-services/age.js';
export { requireAllowedAddress } from './key-services/allowed-address.js';
export { unwrap as unwrapWithSopsProgram, wrap as wrapWithSopsProgram } from './key-services/sops-program.js';
export { generateAgeKey } from './keygen.js';
export type { EncryptionSettings } from './keys/choose.js';
export { keyField, type MasterKey, withWrappedKey } from './keys/master-key.js';
export { listsOwnKey } from './keys/open-data-key.js';
export { PerRunCache } from './keys/per-run-cache.js';
export { findPrivateKeys, recipientOfPrivateKey } from './keys/private-keys.js';
export { spellKey } from './keys/recipients.js';
export { type DataKeySigns, readDataKeySigns } from './merge/data-key-signs.js';
export { findOriginOfEdit } from './merge/find-origin.js';
export { type MergedSopsFile, mergeSopsFile } from './merge/merge-file.js';
export type { PendingRules } from './merge/merge-keys.js';
export { type MergeSide, mapVersions, type ThreeWay } from './merge/merge-maps.js';
export { mergeSopsRules } from './merge/merge-rules.js';
export { mayMergeByKey } from './merge/open-versions.js';
export { type DecryptedFile, openSopsFile, prepareOpenAhead, withFileNameInErrors } from './open.js';
export { findRecipientFlaws, keysInRules, readersByRule } from './readers/examine.js';
export { describeWiderRule, requireNoNewReaders, type ValueTransfer } from './readers/new-readers.js';
export { chooseSideStore } from './readers/side-store.js';
export { type BuildFile, decryptEnvKeys, decryptResource } from './resources/decrypt-resource.js';
export { type OpenSopsDocument, type SopsDocument, sopsDocumentsOf } from './resources/edit-document.js';
export { encryptGeneratorFile, type GeneratorFileRequest } from './resources/encrypt-generator-file.js';
export { type EncryptionRequest, type EncryptionResult, encryptResources } from './resources/encrypt-resources.js';
export { requireEncryptable } from './resources/encryptable.js';
export { SOPS_CONFIG_NAME } from './rules/config-finder.js';
export { formatKey, isKeyName, type KeyNames, readKeyNames } from './rules/key-names.js';
