const MIB = 1024 * 1024;

/** Far above real use; they turn a runaway input into a quick refusal. */
export const LIMITS = {
  /** All input of one run. */
  inputBytes: 256 * MIB,
  /** One resource or document that has to be parsed. */
  documentBytes: 16 * MIB,
  /** Maps and lists inside each other. */
  depth: 200,
  /** Nodes that aliases add to one document. */
  aliasNodes: 1_000_000,
  /** References inside references. */
  referenceDepth: 10,
  /** What one call to a store may return. */
  valueBytes: 64 * MIB,
} as const;

export function formatSize(bytes: number): string {
  return bytes % MIB === 0 ? `${bytes / MIB} MiB` : `${bytes.toLocaleString('en-US')} bytes`;
}
