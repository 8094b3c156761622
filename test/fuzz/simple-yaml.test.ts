import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseAny } from '../../src/yaml/parse-any.js';
import { parseSimple } from '../../src/yaml/parse-simple.js';
import { parseValue, toValue } from '../../src/yaml/to-value.js';
import { anyText, fuzz, quoted } from '../support/arbitraries.js';

const mostly = (usual, ...odd) => fc.oneof({ weight: 12, arbitrary: fc.constantFrom(...usual) }, ...odd);
const key = mostly(
  ['a:', 'b.c/d-e:', '"q":', '1:', '.x:', '~:', '-a~:'],
  fc.constantFrom('<<:', 'a :', 'a b:', "'s':", '? a:', '...:', '---:', '-:', 'a::', 'a'),
);
const oneLineScalar = mostly(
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
    '^(a|b)$',
    'a, [b] {c}',
    'é\u00a0',
    '... x',
    '--flag=a',
    '---',
    ':a:b',
  ],
  anyText,
  anyText.map(quoted),
  fc.constantFrom(
    'a: b',
    'a:',
    '|',
    '{}',
    '&x y',
    "'a''b'",
    '"a" b',
    '"a"#b',
    '- x',
    '-1',
    '"a',
    '-',
    ':',
    '-:',
    ': a',
    '-#',
  ),
);
const flowScalar = mostly(
  ['x', 'a.b/c-d', '1', 'ref+a://b#/c', 'a:b', '"a, b"', "'}'", '""', '...', 'a@b=c'],
  fc.constantFrom('', 'a b', 'a:', 'a: b', 'a #c', '[x]', '{}', '*x', '-', '? a', 'a\n', '"a":b', '{{ x }}'),
);
const flowOf = (open, member, close) =>
  fc
    .tuple(fc.array(member, { maxLength: 3 }), mostly([', ', ',', ' , '], fc.constant(',,')), mostly(['', ' ', ',']))
    .map(([members, comma, padding]) => open + padding.replace(',', '') + members.join(comma) + padding + close);
const flowPair = fc.tuple(key, mostly([' '], fc.constantFrom('', '  ')), flowScalar).map((parts) => parts.join(''));
/** Stands for the indentation of the map or list that a block is in. */
const MARGIN = '\uE000';
const blockLine = mostly(
  ['  text', '  text', '  a: b', '    deeper  ', '  # no comment', '', '  - x', '  ---', '  text\r', '\r'],
  fc.constantFrom(' ', '  ', '     ', ' less', ' # c', 'flush'),
).map((line) => (/^\r?$/.test(line) ? `\n${line}` : `\n${MARGIN}${line}`));
const blockHeader = mostly(['|', '|-', '| # c', '|-  ', '|\r'], fc.constantFrom('|+', '|2', '>', '|#c', '| x'));
const block = fc
  .tuple(blockHeader, fc.array(blockLine, { minLength: 1, maxLength: 4 }))
  .map(([header, lines]) => header + lines.join(''));
const scalar = fc.oneof(
  { weight: 5, arbitrary: oneLineScalar },
  fc.constant(''),
  flowOf('{', flowPair, '}'),
  flowOf('[', flowScalar, ']'),
  { weight: 2, arbitrary: block },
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
      .map(
        ([end, item]) =>
          `${pad}- ${typeof item === 'string' ? item.replaceAll(MARGIN, pad) + end : render(item, `${pad}  `).trimStart()}`,
      )
      .join('');
  }
  return node.pairs
    .map(
      ([name, end, value]) =>
        margin +
        name +
        (typeof value === 'string' ? ` ${value.replaceAll(MARGIN, margin)}${end}` : end + render(value, `${margin}  `)),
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

test.each([
  ['an empty map and list', 'annotations: {}\nkms: []\n'],
  ['a flow map and list', 'labels: {app: web, "tier": \'db\'} # c\nargs: [ a, "b c" ]\n'],
  ['blocks', 'a: |\n  one\n\n    two\n\nb:\n- c: |-\r\n    three\r\n- |\n  four\n'],
  ['flags and a leading colon', 'args:\n- --port=80\n- -v\nrecord: :node:sum\n'],
  ['a key without a value', 'metadata:\n  labels: # c\n  name: a\nitems:\n'],
])('the shortcut takes %s', (_name, text) => {
  expect([parseSimple(text, 0)]).toEqual(parseAny(text, 0));
});

test('the shortcut takes a store that has more tokens than the full parser allows', () => {
  const text = `${'-a~b: ""\n'.repeat(150_000)}sops:\n    kms: []\n    encrypted_regex: ^.*$\n`;
  expect(parseSimple(text, 0).pairs).toHaveLength(150_001);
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
