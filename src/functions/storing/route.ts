import { SecretRefError } from '../../core/errors.js';
import { DEFAULT_PROJECT_DESTINATION, PROJECT_FILE, pathBelow } from '../../core/project.js';
import type { Resource } from '../../manifest/resource.js';
import { fileOf, folderOf, isFolderAssumed } from '../../manifest/resource-file.js';
import type { Reference } from '../../reference/reference.js';
import type { DestinationRequest } from '../../resolver/destination.js';
import { namesManifestPath, parseDestination } from '../../resolver/destination-template.js';
import type { StageContext } from '../pipeline/stage.js';
import type { SanitizeRequest } from '../sanitize/options.js';

const DEFAULT_DESTINATION = 'sops://secrets.enc';

/** Where one Secret's values go. */
export type Route = { readonly kind: 'encrypt' } | StoreRoute;

export interface StoreRoute extends Pick<DestinationRequest, 'template' | 'baseFolder' | 'manifestPath'> {
  readonly kind: 'store';
  /** The operator typed the destination, so the policy does not judge it. */
  readonly isTrusted: boolean;
}

/** Flags win over the project file. Throws if neither says where the values of this resource go. */
export function chooseRoute(
  context: StageContext,
  resource: Resource,
  request: Pick<SanitizeRequest, 'to' | 'encrypt' | 'fromInput'>,
): Route {
  if (request.encrypt) return { kind: 'encrypt' };
  const { workspace } = context.resolver.stores;
  const folder = folderOf(resource);
  const root = workspace.rootOf(folder);
  const file = knownFileOf(resource, context);
  const manifestPath = file === undefined ? undefined : pathBelow(root, file);
  const toStore = (template: Reference, isTrusted: boolean, baseFolder?: string): StoreRoute => {
    if (file !== undefined && manifestPath === undefined && namesManifestPath(template)) {
      throw new SecretRefError(
        'invalid-input',
        `{dir} and {file} are taken from ${root}, and this file lies outside it`,
      );
    }
    return { kind: 'store', template, isTrusted, baseFolder, manifestPath };
  };

  if (request.to !== undefined) {
    const template = parseDestination(request.to);
    return toStore(template, !request.fromInput.includes('to'), namesManifestPath(template) ? root : undefined);
  }
  const project = context.projects?.projectAt(folder);
  if (!project) return toStore(parseDestination(DEFAULT_DESTINATION), true, root);
  const rule = project.destinationOf(manifestPath);
  if (!rule) throw noRuleError(manifestPath);
  // The project file comes with the manifests, so its word counts no more than theirs.
  return rule.to === undefined ? { kind: 'encrypt' } : toStore(parseDestination(rule.to), false, root);
}

/** A wrong path would choose another environment's destination, so it counts as none. */
function knownFileOf(resource: Resource, { resolver }: StageContext): string | undefined {
  const { workspace } = resolver.stores;
  const file = fileOf(resource, workspace.cwd);
  const isWrong = file !== undefined && isFolderAssumed(resource) && !workspace.exists(file);
  return isWrong ? undefined : file;
}

function noRuleError(manifestPath: string | undefined): SecretRefError {
  if (manifestPath === undefined) {
    return new SecretRefError(
      'usage',
      `the input has no file by which ${PROJECT_FILE} could choose among its destinations; pass --to or --encrypt`,
    );
  }
  return new SecretRefError(
    'refused',
    `no destination in ${PROJECT_FILE} matches ${manifestPath}; add a last rule with no path, such as: - to: "${DEFAULT_PROJECT_DESTINATION}"`,
  );
}
