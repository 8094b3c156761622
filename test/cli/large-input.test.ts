import { expect, test } from 'vitest';
import { stringSecretYaml } from '../support/manifests.js';
import { sandbox } from '../support/sandbox.js';

const secretsWith = (count, value) =>
  Array.from({ length: count }, (_, index) => stringSecretYaml(`s${index}`, { a: value }));

test.each([200, 2000])('a stream of %i Secrets is hydrated in silence', async (count) => {
  const { stdout, stderr } = await sandbox().ok(['hydrate'], {
    input: secretsWith(count, 'ref+echo://text').join('---\n'),
  });
  expect({ stdout, stderr }).toEqual({ stdout: secretsWith(count, 'text').join('---\n'), stderr: '' });
});

test('a folder of many files is hydrated in silence', async () => {
  const files = secretsWith(400, 'ref+echo://text').map((text, index) => [`all/${1000 + index}.yaml`, text]);
  const { stdout, stderr } = await sandbox({ files: Object.fromEntries(files) }).ok(['hydrate', '-f', 'all']);
  expect({ stdout, stderr }).toEqual({ stdout: secretsWith(400, 'text').join('---\n'), stderr: '' });
});

test.each([65_535, 65_536, 65_537, 524_289, 600_000])('%i bytes come through a file and a pipe', async (size) => {
  const text = `${'kind: Other\n#'.padEnd(size - 1, '0123456789')}\n`;
  const box = sandbox({ files: { 'in.yaml': text } });
  expect((await box.ok(['hydrate', '-f', 'in.yaml'])).stdout === text).toBe(true);
  expect((await box.ok(['hydrate'], { input: text })).stdout === text).toBe(true);
});
