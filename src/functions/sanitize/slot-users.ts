import { dirname, join, parse } from 'node:path';
import { pathBelow } from '../../core/project.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { referenceIdentitiesIn, referenceIdentity } from '../../manifest/kustomization/built-references.js';
import { isKustomizationFile } from '../../manifest/kustomization/kustomization.js';
import { folderOf } from '../../manifest/resource-file.js';
import type { Reference } from '../../reference/reference.js';
import type { StageContext } from '../pipeline/stage.js';
import type { SecretPlan } from '../storing/plan.js';

/** A Secret, patch or generator that keeps a value in a slot. */
interface SlotUser {
  readonly file: string | undefined;
  readonly isLayer: boolean;
}

const SECRET_KIND = /\bkind["']?\s*:\s*["']?Secret\b/;

/** Knows who in a project refers to a slot already, also in the files that this run was not given. */
export class SlotUsers {
  private usersByIdentity: Map<string, SlotUser[]> | undefined;

  constructor(
    private readonly context: StageContext,
    private readonly plans: readonly SecretPlan[],
  ) {}

  /** Whether the value needs another slot, since writing this one would change what someone else deploys. */
  isTaken(reference: Reference, plan: SecretPlan): boolean {
    if (!this.isInProject(plan)) return false;
    this.usersByIdentity ??= this.indexUsers();
    const users = this.usersByIdentity.get(referenceIdentity(reference)) ?? [];
    return users.some((user) => needSlotsApart(this.userOf(plan), user));
  }

  /** Whether two values that both leave their files in this run need a slot each. */
  areKeptApart(plan: SecretPlan, other: SecretPlan): boolean {
    return this.isInProject(plan) && needSlotsApart(this.userOf(plan), this.userOf(other));
  }

  private isInProject({ resource }: SecretPlan): boolean {
    return this.context.projects?.projectAt(folderOf(resource)) !== undefined;
  }

  private userOf({ resource, isLayer = false }: SecretPlan): SlotUser {
    return { file: this.context.kustomizations?.fileOf(resource), isLayer };
  }

  private indexUsers(): Map<string, SlotUser[]> {
    const index = new Map<string, SlotUser[]>();
    const add = (text: string, user: SlotUser): void => {
      for (const identity of referenceIdentitiesIn(text)) getOrCreate(index, identity, () => []).push(user);
    };
    for (const plan of this.plans) {
      for (const { content } of plan.values) if (typeof content === 'string') add(content, this.userOf(plan));
    }
    for (const { text, realPath: file = '' } of this.context.surroundingFiles?.readOtherReferrers() ?? []) {
      const isLayer = this.isLayerFile(file);
      // Any other resource refers to a Secret's slot because it wants that value, and its rotations.
      if (isLayer || SECRET_KIND.test(text)) add(text, { file, isLayer });
    }
    return index;
  }

  private isLayerFile(file: string): boolean {
    const { kustomizations: graph, projects } = this.context;
    if (isKustomizationFile(file) || graph?.isPatchFile(file) || graph?.generatorReading(file)) return true;
    const project = projects?.projectAt(dirname(file));
    const path = project && pathBelow(project.root, file);
    return path !== undefined && project?.valueKeysOf(path).length !== 0;
  }
}

/** Whole Secrets may share a slot on purpose. Files such as `db.yaml` and `db.json` share a store only by chance. */
function needSlotsApart(one: SlotUser, other: SlotUser): boolean {
  if (one.isLayer || other.isLayer) return true;
  if (one.file === undefined || other.file === undefined || one.file === other.file) return false;
  return withoutExtension(one.file) === withoutExtension(other.file);
}

function withoutExtension(file: string): string {
  const { dir, name } = parse(file);
  return join(dir, name);
}
