import { resolve } from 'node:path';
import { Report } from '../../core/report.js';
import { containsSopsCiphertext } from '../../core/sops-ciphertext.js';
import { formatNames } from '../../core/util/format-names.js';
import { groupBy } from '../../core/util/group-by.js';
import type { Stage, StageContext } from '../../functions/pipeline/stage.js';
import type { PreparedInput } from '../../hosts/prepare-input.js';
import { readInput } from '../../hosts/read-input.js';
import type { ResourceEditor } from '../../manifest/edit/editor.js';
import { lineStart } from '../../manifest/edit/lines.js';
import { kustomizeList, kustomizeScalars } from '../../manifest/kustomization/fields.js';
import { isKsops } from '../../manifest/kustomization/kustomization.js';
import type { Resource } from '../../manifest/resource.js';
import { hasReferenceMarker } from '../../reference/markers.js';
import { quoteString } from '../../yaml/json.js';
import type { ScalarNode } from '../../yaml/tree.js';
import type { FileEdits } from '../edit-files.js';

/**
 * ksops fails on a file that is no longer encrypted. So each file of the input that now has references leaves its
 * generator for the `resources` of the same kustomization, and a generator that has nothing left is deleted. It resolves
 * to false after a reported failure.
 */
export async function leaveKsops(edits: FileEdits, prepared: PreparedInput): Promise<boolean> {
  const { model, report } = edits.services;
  const { input, surroundingFiles } = prepared;
  const routes = surroundingFiles?.routes;
  const generators = new Set(input.sources.flatMap(({ realPath = '' }) => routes?.ksopsAround(realPath) ?? []));
  if (!routes || generators.size === 0) return true;

  const leaving = new Set<string>();
  const findLeaving = textStage(({ sources }) => {
    for (const { realPath = '', text } of sources.filter((each) => hasReferenceMarker(each.text))) {
      if (!containsSopsCiphertext(text) && routes.decryptorsOf(realPath).every(({ edit }) => !edit))
        leaving.add(realPath);
    }
  });
  if (!(await edits.run(findLeaving, prepared))) return false;
  const staying = [...generators].filter(
    ({ generator }) =>
      hasSecretFrom(generator.resource) && input.sources.some(({ realPath }) => realPath === generator.file),
  );
  if (staying.length > 0) {
    const names = formatNames(staying.map(({ generator }) => generator.resource.source.name));
    report.info(`secretFrom still needs ksops; docs/guides/arriving.md says how to replace it in ${names}`);
  }
  const changing = [...generators].filter(({ generator }) => generator.resources.some((path) => leaving.has(path)));
  if (changing.length === 0) return true;

  const files = changing.flatMap(({ generator, owner }) => [
    generator.resource.source.name,
    owner.resource.source.name,
  ]);
  // The user need not have named these files, and reading them is no news.
  const around = await readInput(
    { filename: [...new Set(files)], inPlace: true },
    { isOutputForGit: true },
    true,
    new Report(),
    model,
  );
  const emptied = new Set<string | undefined>();
  const rewrite = textStage((context) => {
    const editorsOf = (file: string | undefined): [Resource, ResourceEditor][] =>
      context.resources.filter(({ source }) => source.realPath === file).map((each) => [each, context.editor(each)]);
    for (const [owner, own] of groupBy(changing, (each) => each.owner)) {
      const isLeaving = ({ text }: ScalarNode): boolean => leaving.has(resolve(owner.folder, text));
      const paths = [...new Set(own.map(({ generator }) => generator.file))].flatMap((file) => {
        const documents = editorsOf(file);
        const isDone = ([resource]: [Resource, ResourceEditor]): boolean =>
          isKsops(resource) && !hasSecretFrom(resource) && kustomizeScalars(resource.root, 'files').every(isLeaving);
        if (documents.every(isDone)) emptied.add(file);
        for (const document of emptied.has(file) ? [] : documents) {
          if (isDone(document)) document[1].replaceText(document[0].root, '');
          else removeItems(...document, 'files', isLeaving);
        }
        return documents.flatMap(([{ root }]) => kustomizeScalars(root, 'files').filter(isLeaving));
      });
      for (const document of editorsOf(owner.file)) {
        removeItems(...document, 'generators', ({ text }) => emptied.has(resolve(owner.folder, text)));
        addResources(
          ...document,
          paths.map(({ text }) => text),
        );
      }
    }
  }, true);
  if (!(await edits.run(rewrite, around))) return false;
  for (const source of around.input.sources.filter(({ realPath }) => emptied.has(realPath))) edits.remove(source);
  report.nextStep(
    'what ksops decrypted now stands under resources:; before you deploy, build with `kubectl secretref hydrate -k DIR`',
  );
  return true;
}

function textStage(run: (context: StageContext) => void, parses = false): Stage {
  return { parseFilter: () => parses, run: async (context) => void run(context) };
}

function hasSecretFrom({ root }: Resource): boolean {
  return kustomizeList(root, 'secretFrom').length > 0;
}

/** A list that would be left empty goes with its key. */
function removeItems(
  { root }: Resource,
  editor: ResourceEditor,
  field: string,
  isRemoved: (item: ScalarNode) => boolean,
): void {
  const pair = root.kind === 'map' ? root.pairs.find(({ name }) => name === field) : undefined;
  if (root.kind !== 'map' || pair?.value.kind !== 'list') return;
  const list = pair.value;
  const removed = list.items.filter((item) => item.kind === 'scalar' && isRemoved(item));
  if (removed.length === list.items.length) editor.remove(root, pair);
  else for (const item of removed) editor.removeItem(list, item);
}

function addResources({ root, source: { text } }: Resource, editor: ResourceEditor, paths: string[]): void {
  if (root.kind !== 'map') return;
  const list = root.pairs.find(({ name }) => name === 'resources')?.value;
  const last = list?.kind === 'list' ? list.items.at(-1) : undefined;
  if (!list) editor.add(root, { key: 'resources', value: paths });
  else if (!last) editor.replace({ node: list, parent: root }, paths);
  if (list?.kind !== 'list' || !last) return;
  const separator = list.flow
    ? ', '
    : (text.includes('\r\n') ? '\r\n' : '\n') + text.slice(lineStart(text, last.start), last.start);
  const spelled = paths.map((path) => (/^[\w./-]+$/.test(path) && !editor.json ? path : quoteString(path)));
  const end = list.flow ? last.end : last.end + text.slice(last.end).search(/\r?\n|$/);
  editor.replaceText({ start: end, end }, spelled.map((path) => separator + path).join(''));
}
