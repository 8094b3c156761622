import { gitOutput } from './run-git.js';

/**
 * Reads any number of files from git with one start. A name is a blob's id, or `COMMIT:PATH`. One that git lacks is
 * left out.
 */
export async function readBlobs(workTree: string, names: Iterable<string>): Promise<Map<string, Buffer>> {
  const contents = new Map<string, Buffer>();
  // git takes one name on each line.
  const asked = [...new Set(names)].filter((name) => !name.includes('\n'));
  if (asked.length === 0) return contents;
  const output = await gitOutput(['cat-file', '--batch'], workTree, { input: `${asked.join('\n')}\n` });

  // Each answer is the line `ID TYPE SIZE`, the content and a line break, or else the line `NAME missing`.
  let position = 0;
  for (const name of asked) {
    const start = output.indexOf('\n', position) + 1;
    const [, type, size] = /^\w+ (\w+) (\d+)\n$/.exec(output.toString('latin1', position, start)) ?? [];
    position = size === undefined ? start : start + Number(size) + 1;
    if (type === 'blob') contents.set(name, output.subarray(start, position - 1));
  }
  return contents;
}
