import { chmodSync, readdirSync, statSync, truncateSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { secretYaml } from '../support/manifests.js';
import { PROGRAM, sandbox } from '../support/sandbox.js';
import { tool } from '../support/tools.js';

const MIB = 1024 * 1024;
const secret = (body) => `apiVersion: v1\nkind: Secret\nmetadata: {name: s}\n${body}\n`;
const onLinux = process.platform === 'linux';

/** Under a cap on the heap, which would end a runaway with a crash and not with our message. */
const capped = (box, args) => box.run(args, { env: { NODE_OPTIONS: '--max-old-space-size=768' } });

const aliasBomb = Array.from(
  { length: 30 },
  (_, level) => `l${level + 1}: &l${level + 1} [*l${level}, *l${level}]`,
).join('\n');
const mergeBomb = Array.from(
  { length: 40 },
  (_, level) => `l${level + 1}: &l${level + 1} {<<: [*l${level}, *l${level}]}`,
).join('\n');

test.each([
  ['a huge resource', () => secret(`stringData:\n  a: ${'x'.repeat(17 * MIB)}`), /larger than 16 MiB/],
  ['a resource of countless tokens', () => secret(`x: [${'1,'.repeat(4 * MIB)}]`), /1,000,000 tokens/],
  ['deep flow nesting', () => secret(`x: ${'['.repeat(MIB)}`), /nested more than 200 deep/],
  ['deep block nesting', () => secret(`x:\n${'- '.repeat(100_000)}a`), /nested more than 200 deep/],
  ['deep JSON', () => `{"kind":"Secret","x":${'['.repeat(MIB)}${']'.repeat(MIB)}}`, /nested more than 200 deep/],
  ['an alias bomb', () => secret(`l0: &l0 x\n${aliasBomb}`), /aliases expand/],
  ['a merge bomb', () => secret(`l0: &l0 {a: b}\n${mergeBomb}`), /aliases expand/],
  ['an alias to itself', () => secret('x: &x [*x]'), /alias/],
  ['countless documents', () => '---\n'.repeat(4 * MIB), /1,000,000 documents/],
  ['countless items', () => `kind: List\nitems:\n${'- a\n'.repeat(2 * MIB)}`, /1,000,000 documents or items/],
  [
    'countless references',
    () => `${secret(`x: ${'ref+echo://ab '.repeat(MIB)}`)}---\n`.repeat(2),
    /2,000,000 references/,
  ],
  ['deeply nested references', () => secret(`x: ${'ref+echo://'.repeat(10_000)}ab`), /nested more than 10 deep/],
  ['a huge stored value', () => secret('x: ref+file://huge.bin'), /larger than 64 MiB/],
  [
    'a large value many times',
    () => secret(`x: ${'ref+file://large.txt '.repeat(1000)}`),
    /add up to more than 256 MiB/,
  ],
  ['a bomb in a stored document', () => secret('x: ref+file://bomb.yaml#/l30'), /aliases expand/],
])('%s is refused in plain words', async (_name, make, message) => {
  const box = sandbox({
    files: {
      'in.yaml': make(),
      'huge.bin': '',
      'large.txt': 'x'.repeat(4 * MIB),
      'bomb.yaml': `l0: &l0 x\n${aliasBomb}`,
    },
  });
  truncateSync(box.path('huge.bin'), 65 * MIB);
  const { status, stdout, stderr } = await capped(box, ['hydrate', '-f', 'in.yaml']);
  expect({ status, stdout }).toEqual({ status: 1, stdout: '' });
  expect(stderr).toMatch(/^in\.yaml:\d+: error: [^\n]*\n$/);
  expect(stderr).toMatch(message);
});

test.skipIf(!onLinux)('endless input is refused', async () => {
  expect(await capped(sandbox(), ['hydrate', '-f', '/dev/zero'])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('larger than 256 MiB'),
  });
  expect(await capped(sandbox(), ['get', 'ref+file:///dev/zero'])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('not a regular file'),
  });
});

test.each([
  ['stream', (documents) => documents.join('---\n')],
  [
    'JSON List',
    (documents) =>
      `{"kind":"List","items":[${documents.map((text) => JSON.stringify({ kind: 'X', text })).join(',')}]}`,
  ],
])('a 100 MB %s works', async (_name, join) => {
  const filler = `kind: ConfigMap\ndata:\n${'  key: some value that is not a reference\n'.repeat(2500)}`;
  const text = (value) => join([...Array(1000).fill(filler), `kind: X\nvalue: "a ${value} z"\n`]);
  const box = sandbox({ files: { 'in.yaml': text('ref+echo://done') } });
  expect(statSync(box.path('in.yaml')).size).toBeGreaterThan(100e6);
  const { status, stdout } = await capped(box, ['hydrate', '-f', 'in.yaml']);
  expect([status, stdout === text('done')]).toEqual([0, true]);
});

describe.skipIf(!onLinux)('a sink that fails', () => {
  const padded = (name, size) => `${secretYaml(name, { password: 'hunter22' })}${'# padding\n'.repeat(size / 10)}`;
  const shell = (box, script) => box.exec('bash', ['-c', script]);

  test('a closed pipe ends the run quietly', async () => {
    const box = sandbox({ files: { 'a.yaml': padded('a', MIB) } });
    expect(await shell(box, 'set -o pipefail; kubectl-secretref hydrate -f a.yaml | true')).toMatchObject({
      status: 141,
      stderr: '',
    });
  });

  test('a full disk behind stdout is an error', async () => {
    const box = sandbox({ files: { 'a.yaml': padded('a', 10) } });
    expect(await shell(box, 'kubectl-secretref hydrate -f a.yaml >/dev/full')).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/^error: .*no space left.*\n$/),
    });
  });

  test('a disk that fills up changes no manifest, and a second run finishes', async () => {
    const box = sandbox({
      files: { 'in/a.yaml': padded('a', 10), 'in/b.yaml': padded('b', 100_000), 'out/a.yaml': 'earlier' },
    });
    await box.ok(['keygen']);
    // The stores are written first, and fit.
    const before = { ...box.tree('in'), 'a.enc': expect.any(String), 'b.enc': expect.any(String) };
    for (const command of [
      'sanitize -f in --in-place',
      'hydrate -f in --output-dir out',
      'sanitize -f in --output-dir out',
    ]) {
      const result = await shell(box, `trap '' XFSZ; ulimit -f 50; kubectl-secretref ${command}`);
      expect(result).toMatchObject({ status: 1, stderr: expect.stringMatching(/^error: writing .*b\.yaml failed/) });
      expect([box.tree('in'), box.tree('out')]).toEqual([before, { 'a.yaml': 'earlier' }]);
    }
    await box.ok(['sanitize', '-f', 'in', '--in-place']);
    expect((await box.ok(['hydrate', '-f', 'in'])).stdout.match(/aHVudGVyMjI=/g)).toHaveLength(2);
  });

  // Root may write anywhere, unless it gives that right up.
  const asUser = process.getuid?.() === 0 ? [tool('setpriv'), '--bounding-set=-dac_override'] : ['/usr/bin/env'];

  test.skipIf(!asUser[0])('a read-only folder changes no manifest', async () => {
    const box = sandbox({ files: { 'in/a.yaml': padded('a', 10), 'in/locked/b.yaml': padded('b', 10) } });
    await box.ok(['keygen']);
    const before = box.tree('in');
    chmodSync(box.path('in/locked'), 0o555);
    const sanitize = (...flags) =>
      box.exec(asUser[0], [
        ...asUser.slice(1),
        process.execPath,
        PROGRAM,
        'sanitize',
        '-f',
        'in',
        '--in-place',
        ...flags,
      ]);
    const [beside, elsewhere] = [await sanitize(), await sanitize('--to', 'sops://secrets.enc')];
    chmodSync(box.path('in/locked'), 0o755);
    expect(beside).toMatchObject({ status: 1, stderr: expect.stringMatching(/b\.enc failed: permission denied/) });
    expect(elsewhere).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/^error: writing .*b\.yaml failed: permission denied/),
    });
    expect(box.tree('in')).toEqual({ ...before, 'a.enc': expect.any(String) });
    expect(readdirSync(box.path('in'))).toEqual(['a.enc', 'a.yaml', 'locked']);
  });
});
