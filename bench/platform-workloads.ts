import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { deploymentText } from './application-files.js';
import { HYDRATE, LIBRARY } from './check-output.js';
import { withFileEach } from './file-workloads.js';
import type { Files, Workload, WorkloadInput } from './workload.js';

const PLATFORM_BYTES = 5_600_000;

/** Makes the workloads in which few resources matter. Without a folder of `manifests`, the others are generated. */
export function platformWorkloads(manifests: string | undefined): Workload[] {
  const prepare = (scale: number): WorkloadInput => {
    const { files, expected } = withFileEach(50 * scale);
    const others = manifests ? readFolder(manifests).join('---\n') : generatePlatform();
    return { files: { ...files, 'input.yaml': `${others}---\n`.repeat(scale) + files['input.yaml'] }, expected };
  };
  return [
    { ...HYDRATE, name: 'platform', description: '5.6 MB, 50 Secrets', prepare },
    {
      ...HYDRATE,
      name: 'platform-list',
      description: 'as a ResourceList',
      command: 'kubectl-secretref hydrate < input.yaml',
      peer: undefined,
      prepare: (scale) => asResourceList(prepare(scale)),
    },
    { ...HYDRATE, name: 'platform-library', description: 'through the library', command: LIBRARY, prepare },
  ];
}

function asResourceList({ files, expected }: WorkloadInput): WorkloadInput {
  const documents = (files['input.yaml'] ?? '').split(/^---\n/m).filter((document) => document.trim());
  const items = documents.map((document) => `- ${document.replace(/\n(?=.)/g, '\n  ')}`).join('');
  return {
    files: { ...files, 'input.yaml': `apiVersion: config.kubernetes.io/v1\nkind: ResourceList\nitems:\n${items}` },
    expected,
  };
}

/** The platform's manifests without its CRDs, by the names of their files. */
export function platformFiles(manifests: string | undefined): Files {
  const generated = Array.from({ length: 100 }, (_, index) => deploymentText(`platform-${index}`, 'app-0'));
  const texts = manifests ? readFolder(manifests) : generated;
  const kept = texts.filter((text) => !/^kind: CustomResourceDefinition$/m.test(text));
  return Object.fromEntries(kept.map((text, index) => [`platform-${index}.yaml`, text]));
}

function readFolder(folder: string): string[] {
  const names = readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter((name) => /\.ya?ml$/.test(name));
  return names.sort().map((name) => `${readFileSync(join(folder, name), 'utf8').trimEnd()}\n`);
}

function generatePlatform(): string {
  const fields = Array.from(
    { length: 400 },
    (_, index) =>
      `    field${index}:\n      description: What setting ${index} means to the operator.\n      type: string\n`,
  ).join('');
  const kinds = ['apiextensions.k8s.io/v1\nkind: CustomResourceDefinition', 'example.com/v1\nkind: Widget'];
  const documents = Array.from(
    { length: Math.round(PLATFORM_BYTES / fields.length) },
    (_, index) => `apiVersion: ${kinds[index % 2]}\nmetadata:\n  name: thing-${index}\nspec:\n  properties:\n${fields}`,
  );
  return documents.join('---\n');
}
