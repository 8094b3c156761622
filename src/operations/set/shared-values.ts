import { SecretRefError } from '../../core/errors.js';
import { pathBelow } from '../../core/project.js';
import { formatNames } from '../../core/util/format-names.js';
import type { StageContext } from '../../functions/pipeline/stage.js';
import { isSecret } from '../../manifest/resource.js';
import { type ExactUse, formatUseLocation, type UseIndex } from '../../project/use-index.js';
import type { KeyHolder } from '../sites/find-key.js';
import type { ReferenceSlot } from './reference-slot.js';

/** The uses of a value in files other than the one that is being changed. */
export interface OtherUses {
  /** The uses that may be another environment's own secret: in Secrets, generators, patches and values. */
  readonly rivals: readonly ExactUse[];
  /** The uses in other resources, such as a Deployment's variable, which simply follow the value. */
  readonly followers: readonly ExactUse[];
}

export function findOtherUses(
  context: StageContext,
  { resource, embedded }: KeyHolder,
  { destination, slot }: ReferenceSlot,
  uses: UseIndex,
): OtherUses {
  const ownFile = resource.source.realPath;
  const others = uses
    .ofKey(destination.target, slot)
    .filter((use) => !use.isIncidental && use.source.realPath !== ownFile);
  const isRival = ({ resource: user, source }: ExactUse): boolean => {
    if (user?.kind === undefined || isSecret(user) || user.kind === embedded?.owner?.kind) return true;
    if (/^(?:Kustomization|Component|SecretGenerator|PatchTransformer)$/.test(user.kind)) return true;
    const project = context.projects?.projectAt(source.folder);
    const path = project && source.realPath && pathBelow(project.root, source.realPath);
    return Boolean(path && project.valueKeysOf(path).length > 0);
  };
  return { rivals: others.filter(isRival), followers: others.filter((use) => !isRival(use)) };
}

export function describeUses(uses: readonly ExactUse[]): string {
  return formatNames([...new Set(uses.map(formatUseLocation))]);
}

export function sharedValueError(rivals: readonly ExactUse[]): SecretRefError {
  return new SecretRefError(
    'conflict',
    `the same stored value is used in ${describeUses(rivals)}; pass --shared to change it for all, or --split to give this file its own`,
  );
}
