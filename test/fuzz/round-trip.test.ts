import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { anyText, EMBEDDED_POSITIONS, fuzz, POSITIONS, renderSecret, secretShape } from '../support/arbitraries.js';
import { memoryStore, outputOf } from '../support/in-process.js';
import { load, secretsIn } from '../support/manifests.js';
import { sandbox } from '../support/sandbox.js';

const stored = (text) => secretsIn(text).sample;
const comments = (text) => (text.match(/# (?:after|note)/g) ?? []).length;

test('hydrate(sanitize(x)) holds the bytes of x, whatever the layout', async () => {
  const property = fc.asyncProperty(
    secretShape,
    fc.constantFrom('mem://all', 'mem://{name}'),
    fc.boolean(),
    async (shape, to, asData) => {
      const { text, expected } = renderSecret(shape);
      expect(stored(text)).toEqual(expected);
      const stores = memoryStore();
      const sanitized = await outputOf('sanitize', text, { to, stores });
      await outputOf('check', sanitized, { stores });
      expect(await outputOf('sanitize', sanitized, { to, stores })).toBe(sanitized);

      const hydrated = await outputOf('hydrate', sanitized, { stores, asData });
      expect(stored(hydrated)).toEqual(expected);
      if (shape.wrapper.endsWith('json'))
        expect([sanitized, hydrated].map((each) => JSON.parse(each).kind)).toEqual(['Secret', 'Secret']);
      if (shape.crlf && text.includes('\n')) expect(sanitized + hydrated).not.toMatch(/(?<!\r)\n/);
    },
  );
  await fc.assert(property, fuzz(400));
});

test('sanitize keeps every comment of a Secret in block style', async () => {
  const property = fc.asyncProperty(secretShape, async (shape) => {
    const entries = [...new Map(shape.entries.map((entry) => [entry.key, entry])).values()];
    const { text } = renderSecret({ ...shape, entries, flow: { data: 1, stringData: 1 }, wrapper: 'none' });
    expect(comments(await outputOf('sanitize', text, { to: 'mem://all' }))).toBe(comments(text));
  });
  await fc.assert(property, fuzz(200));
});

test('ksdecode and --as-data keep the bytes', async () => {
  const property = fc.asyncProperty(secretShape, async (shape) => {
    const { text, expected } = renderSecret(shape);
    expect(stored(await outputOf('ksdecode', text))).toEqual(expected);
    expect(stored(await outputOf('hydrate', text, { asData: true }))).toEqual(expected);
  });
  await fc.assert(property, fuzz(400));
});

test('any string in any position is read back as that string by YAML 1.1 and 1.2 readers', async () => {
  const property = fc.asyncProperty(
    anyText,
    fc.constantFrom(...POSITIONS, ...EMBEDDED_POSITIONS),
    async (value, [template, path, before = '', after = '']) => {
      const stores = memoryStore(new Map([['value', value]]));
      const output = await outputOf('hydrate', template.replace('@', 'ref+mem://value'), { stores });
      const readings = [parse(output, { version: '1.1' }), parse(output, { version: '1.2' }), load(output)[0]];
      if (template.startsWith('{')) readings.push(JSON.parse(output));
      for (const reading of readings)
        expect(path.reduce((node, step) => node[step], reading)).toBe(before + value + after);
    },
  );
  await fc.assert(property, fuzz(2000));
});

test('generated Secrets survive the built program and the default store', async () => {
  const shapes = fc.sample(secretShape, { ...fuzz(0), numRuns: 150 });
  const secrets = shapes.map((shape, index) => renderSecret(shape, `s${index}`));
  const box = sandbox({ files: Object.fromEntries(secrets.map(({ text }, index) => [`in/${index}.yaml`, text])) });
  await box.ok(['keygen']);
  await box.ok(['sanitize', '-f', 'in', '--in-place']);
  await box.ok(['check', '-f', 'in']);
  const { stdout } = await box.ok(['hydrate', '-f', 'in']);
  expect(secretsIn(stdout)).toEqual(Object.fromEntries(secrets.map(({ expected }, index) => [`s${index}`, expected])));
});
