import type { StoreRegistry } from '../stores/registry.js';
import type { Workspace } from '../system/workspace.js';
import type { CallOptions } from './call-scheduler.js';
import type { PolicyOptions } from './policy.js';

export interface ResolverSettings extends CallOptions {
  readonly workspace?: Workspace;
  readonly policy?: PolicyOptions;
  /** These are added to the built-in stores, or replace them. */
  readonly stores?: StoreRegistry;
  /** Gets the warnings that concern no single reference. */
  readonly warn?: (message: string) => void;
  /** The commands of vals and flux-repo only warn where those tools give a doubtful value. */
  readonly isLenient?: boolean;
}
