import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MultiSearch, SHORTEST_NEEDLE } from '../../src/core/util/multi-search.js';

const unit = fc.constantFrom('a', 'b', 'ä', '\n', '密');

test('it finds each needle once at each place where the text has it, whatever the shortest needle is', () => {
  const cases = fc.integer({ min: SHORTEST_NEEDLE, max: 14 }).chain((minLength) =>
    fc.uniqueArray(fc.string({ unit, minLength, maxLength: 20 }), { minLength: 1 }).chain((needles) =>
      fc.record({
        needles: fc.constant(needles),
        parts: fc.array(fc.oneof(fc.constantFrom(...needles), fc.string({ unit }))),
      }),
    ),
  );
  fc.assert(
    fc.property(cases, ({ needles, parts }) => {
      const text = parts.join('');
      const found = [];
      new MultiSearch(new Set(needles)).forEachMatch(text, (needle, start) => found.push(`${start} ${needle}`));
      const expected = [...text].flatMap((_, start) =>
        needles.filter((needle) => text.startsWith(needle, start)).map((needle) => `${start} ${needle}`),
      );
      expect(found.sort()).toEqual(expected.sort());
    }),
    { numRuns: 500 },
  );
});
