import { lineNumberAt } from '../../yaml/syntax-error.js';
import type { ScalarNode } from '../../yaml/tree.js';
import { nextLine } from '../edit/lines.js';
import { readResources } from '../read.js';
import type { Resource } from '../resource.js';
import type { Source } from '../source.js';

/** A string in a resource. */
export interface ResourceScalar {
  readonly resource: Resource;
  readonly node: ScalarNode;
}

const enclosingScalars = new WeakMap<Source, ResourceScalar>();

/** Parses the YAML inside a string, such as an inline patch. Text that is not valid YAML holds no resources. */
export function parseNestedYaml(enclosing: ResourceScalar, text: string): Resource[] {
  const source = { name: enclosing.resource.source.name, text };
  enclosingScalars.set(source, enclosing);
  return readResources(source, () => true).resources;
}

/** The string that a source is the content of, if it is nested in one. */
export function enclosingScalarOf(source: Source): ResourceScalar | undefined {
  return enclosingScalars.get(source);
}

/** The scalar itself, or the string in a real file that it is nested in. */
export function outermostScalar(scalar: ResourceScalar): ResourceScalar {
  const enclosing = enclosingScalarOf(scalar.resource.source);
  return enclosing ? outermostScalar(enclosing) : scalar;
}

/** The resource itself, or the one in a real file that it is nested in. */
export function outermostResource(resource: Resource): Resource {
  const enclosing = enclosingScalarOf(resource.source);
  return enclosing ? outermostResource(enclosing.resource) : resource;
}

/** The position in the real file. Inside a literal block the line is right, and in another string its start must do. */
export function offsetInFile(source: Source, offset: number): number {
  const enclosing = enclosingScalarOf(source);
  if (!enclosing) return offset;
  const outerSource = enclosing.resource.source;
  let outerOffset = enclosing.node.start;
  if (enclosing.node.style === 'literal') {
    for (let line = lineNumberAt(source.text, offset); line > 0; line--)
      outerOffset = nextLine(outerSource.text, outerOffset);
  }
  return offsetInFile(outerSource, outerOffset);
}
