import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseAny } from '../../src/yaml/parse-any.js';
import { parseSimple } from '../../src/yaml/parse-simple.js';
import { parseValue, toValue } from '../../src/yaml/to-value.js';
import { anyText, fuzz, quoted } from '../support/arbitraries.js';

const mostly = (usual, ...odd) => fc.oneof({ weight: 12, arbitrary: fc.constantFrom(...usual) }, ...odd);
const key = mostly(
  ['a:', 'b.c/d-e:', '"q":', '1:', '.x:'],
  fc.constantFrom('<<:', 'a :', 'a b:', "'s':", '? a:', '...:', '---:', 'a::', 'a'),
);
const scalar = mostly(
  [
    'x',
    'two words',
    'ref+a://b#/c',
    'a:b',
    '0123',
    '"a\\n\\"b"',
    "'a # b'",
    '""',
    '~',
    'a, [b] {c}',
    'é\u00a0',
    '... x',
  ],
  anyText,
  anyText.map(quoted),
  fc.constantFrom('a: b', 'a:', '|', '{}', '&x y', "'a''b'", '"a" b', '"a"#b', '- x', '-1', '"a'),
);
const ending = mostly(
  ['\n', '\n', '\n', ' # c\n', '  \n', '\r\n', '\n\n', '\n# c\n', '\n      # c\n', '\n   \n'],
  fc.constantFrom('', '#c\n', '\n---\n', '\n...\n', '\n  more\n'),
);

const { map } = fc.letrec((tie) => ({
  map: fc
    .array(
      fc.tuple(key, ending, fc.oneof({ maxDepth: 3 }, { weight: 3, arbitrary: scalar }, tie('map'), tie('list'))),
      { minLength: 1, maxLength: 3 },
    )
    .map((pairs) => ({ pairs })),
  list: fc.record({
    flush: fc.boolean(),
    items: fc.array(fc.tuple(ending, fc.oneof({ maxDepth: 3 }, scalar, tie('map'))), { minLength: 1, maxLength: 3 }),
  }),
}));

function render(node, margin) {
  if (node.items) {
    const pad = node.flush ? margin.slice(2) : margin;
    return node.items
      .map(([end, item]) => `${pad}- ${typeof item === 'string' ? item + end : render(item, `${pad}  `).trimStart()}`)
      .join('');
  }
  return node.pairs
    .map(
      ([name, end, value]) =>
        margin + name + (typeof value === 'string' ? ` ${value}${end}` : end + render(value, `${margin}  `)),
    )
    .join('');
}

test('the shortcut for simple YAML gives the tree of the yaml library, or none', () => {
  let taken = 0;
  const damage = fc.option(fc.tuple(fc.nat(), fc.constantFrom(' ', '', '- ', '\n')), { freq: 2 });
  const property = fc.property(
    fc.constantFrom('', '', '---\n', '--- # c\n'),
    map,
    fc.constantFrom('', '  '),
    damage,
    (marker, tree, margin, change) => {
      let text = marker + render(tree, margin);
      if (change)
        text =
          text.slice(0, change[0] % text.length) +
          change[1] +
          text.slice((change[0] % text.length) + Number(!change[1]));
      const simple = /\r(?!\n)/.test(text) ? undefined : parseSimple(text, 7);
      if (!simple) return;
      taken++;
      expect([simple]).toEqual(parseAny(text, 7));
    },
  );
  fc.assert(property, fuzz(5000));
  expect(taken).toBeGreaterThan(fuzz(5000).numRuns / 20);
});

test('stored JSON reads as the yaml library reads it, in the same order', () => {
  const name = fc.oneof(anyText, fc.constantFrom('1', '0', '__proto__', 'a'));
  const { object } = fc.letrec((tie) => ({
    object: fc
      .array(
        fc.tuple(
          name,
          fc.oneof(
            { maxDepth: 2 },
            { weight: 5, arbitrary: anyText.map(quoted) },
            fc.constantFrom('1.10', '1e3', 'null', 'true', '["a"]'),
            tie('object'),
          ),
        ),
        { maxLength: 4 },
      )
      .map((pairs) => `{${pairs.map(([each, value]) => `${quoted(each)}:${value}`).join(',')}}`),
  }));
  const ordered = (value) =>
    value instanceof Map ? [...value].map(([each, member]) => [each, ordered(member)]) : value;
  const property = fc.property(object, (text) => {
    expect(ordered(parseValue(text, 'it'))).toEqual(ordered(toValue(parseAny(text, 0)[0])));
  });
  fc.assert(property, fuzz(1000));
});
