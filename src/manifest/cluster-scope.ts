import { textAt } from '../yaml/tree.js';
import type { Resource, TypeMeta } from './resource.js';

/** The cluster-scoped kinds of each API group: those of Kubernetes 1.34, then those of widely used operators. */
const CLUSTER_SCOPED_KINDS: Readonly<Record<string, readonly string[]>> = {
  '': ['ComponentStatus', 'Namespace', 'Node', 'PersistentVolume'],
  'admissionregistration.k8s.io': [
    'MutatingAdmissionPolicy',
    'MutatingAdmissionPolicyBinding',
    'MutatingWebhookConfiguration',
    'ValidatingAdmissionPolicy',
    'ValidatingAdmissionPolicyBinding',
    'ValidatingWebhookConfiguration',
  ],
  'apiextensions.k8s.io': ['CustomResourceDefinition'],
  'apiregistration.k8s.io': ['APIService'],
  'authentication.k8s.io': ['SelfSubjectReview', 'TokenReview'],
  'authorization.k8s.io': ['SelfSubjectAccessReview', 'SelfSubjectRulesReview', 'SubjectAccessReview'],
  'certificates.k8s.io': ['CertificateSigningRequest', 'ClusterTrustBundle'],
  'flowcontrol.apiserver.k8s.io': ['FlowSchema', 'PriorityLevelConfiguration'],
  'internal.apiserver.k8s.io': ['StorageVersion'],
  'networking.k8s.io': ['IngressClass', 'IPAddress', 'ServiceCIDR'],
  'node.k8s.io': ['RuntimeClass'],
  policy: ['PodSecurityPolicy'],
  'rbac.authorization.k8s.io': ['ClusterRole', 'ClusterRoleBinding'],
  'resource.k8s.io': ['DeviceClass', 'DeviceTaintRule', 'ResourceSlice'],
  'scheduling.k8s.io': ['PriorityClass'],
  'storage.k8s.io': ['CSIDriver', 'CSINode', 'StorageClass', 'VolumeAttachment', 'VolumeAttributesClass'],
  'storagemigration.k8s.io': ['StorageVersionMigration'],

  'cert-manager.io': ['ClusterIssuer'],
  'external-secrets.io': ['ClusterExternalSecret', 'ClusterSecretStore'],
  'gateway.networking.k8s.io': ['GatewayClass'],
  'kyverno.io': ['ClusterPolicy'],
  'snapshot.storage.k8s.io': ['VolumeSnapshotClass', 'VolumeSnapshotContent'],
};

/**
 * Makes a test for whether a resource belongs to no namespace. A CRD among `resources` decides for its own kind.
 * An unknown kind counts as namespaced, because the API server drops a namespace that does not apply.
 */
export function createClusterScopeTest(resources: readonly Resource[]): (resource: TypeMeta) => boolean {
  const scopeByKind = new Map<string, string | undefined>();
  for (const { kind, root } of resources) {
    if (kind !== 'CustomResourceDefinition') continue;
    const definedKind = `${textAt(root, 'spec', 'group')}/${textAt(root, 'spec', 'names', 'kind')}`;
    scopeByKind.set(definedKind, textAt(root, 'spec', 'scope'));
  }
  return ({ apiVersion = '', kind = '' }) => {
    const group = apiVersion.slice(0, Math.max(0, apiVersion.indexOf('/')));
    const scope = scopeByKind.get(`${group}/${kind}`);
    if (scope !== undefined) return scope === 'Cluster';
    return Object.hasOwn(CLUSTER_SCOPED_KINDS, group) && CLUSTER_SCOPED_KINDS[group]?.includes(kind) === true;
  };
}
