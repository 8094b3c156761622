import fc from 'fast-check';

/** A short seeded run by default; FUZZ_RUNS and FUZZ_SEED make a long one. */
export const fuzz = (runs) => ({
  numRuns: Number(process.env.FUZZ_RUNS ?? runs),
  seed: Number(process.env.FUZZ_SEED ?? 20261221),
});

const TRICKY = [
  ...[
    '0123',
    '1.10',
    'no',
    'y',
    'null',
    '~',
    '1e3',
    '0x1F',
    '1:30',
    '2020-01-01',
    '<<',
    '=',
    '$&',
    '$1',
    '{{x}}',
    '---',
    '...',
  ],
  ...[
    '\n',
    '\n',
    '\n\n',
    '\r\n',
    '\r',
    ' ',
    '  ',
    '\t',
    '#',
    ' #',
    ': ',
    '- ',
    '"',
    "'",
    '\\',
    '|',
    '>',
    '*a',
    '&a',
    '!x',
    '%',
    '{',
    ']',
    ',',
  ],
  ...[
    '\0',
    '\x1b',
    '\x7f',
    '\x85',
    '\xa0',
    '\u2028',
    '\u2029',
    '\ufeff',
    '\uffff',
    'é',
    '😀',
    'word',
    'two words',
    'A'.repeat(90),
  ],
];

export const anyText = fc.oneof(
  { weight: 3, arbitrary: fc.array(fc.constantFrom(...TRICKY), { maxLength: 6 }).map((pieces) => pieces.join('')) },
  {
    weight: 2,
    arbitrary: fc
      .array(fc.constantFrom('line\n', ' indented\n', '\n', '# hash\n', 'key: v\n', '\ttab\n', 'end'), { maxLength: 5 })
      .map((lines) => lines.join('')),
  },
  { weight: 1, arbitrary: fc.string({ unit: 'binary', maxLength: 12 }) },
);

export const anyBytes = fc.oneof(
  { weight: 3, arbitrary: anyText.map((text) => Buffer.from(text)) },
  fc.uint8Array({ maxLength: 80 }).map((bytes) => Buffer.from(bytes)),
);

export const anyKey = fc.oneof(
  fc.constantFrom('a', 'b', 'y', '010', 'sops', 'null', '__proto__x', 'tls.crt', '.env', 'x_unencrypted'),
  fc.stringMatching(/^[-._a-zA-Z0-9]{1,8}$/),
);

export const quoted = (text) =>
  JSON.stringify(text).replace(
    /[\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]/g,
    (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );

const filler = fc.constantFrom('', '', '', '', '\n', '# note\n', '  # note\n', '        # deep note\n', '      \n');

const entry = fc.record({
  key: anyKey,
  bytes: anyBytes,
  inData: fc.boolean(),
  style: fc.constantFrom('quoted', 'single', 'block', 'keep'),
  comment: fc.constantFrom('', '', ' # after'),
  above: filler,
});

/** How a Secret is laid out, and what it holds. */
export const secretShape = fc.record({
  entries: fc.array(entry, { maxLength: 6 }),
  step: fc.integer({ min: 1, max: 5 }),
  order: fc.shuffledSubarray(['head', 'data', 'stringData', 'type'], { minLength: 4 }),
  flow: fc.record({ data: fc.nat(5), stringData: fc.nat(5) }),
  wrapper: fc.constantFrom('none', 'none', 'stream', 'list', 'indented-list', 'resource-list', 'json', 'pretty-json'),
  crlf: fc.boolean(),
  finalNewline: fc.boolean(),
  below: filler,
});

const isText = (bytes) => Buffer.from(bytes.toString()).equals(bytes);

/** The text of a Secret named `name`, and the bytes that Kubernetes would store for it. */
export function renderSecret({ entries, step, order, flow, wrapper, crlf, finalNewline, below }, name = 'sample') {
  const inData = (each) => each.inData || !isText(each.bytes);
  const fields = { data: entries.filter(inData), stringData: entries.filter((each) => !inData(each)) };
  const written = (each) => each.bytes.toString(inData(each) ? 'base64' : 'utf8');
  const expected = Object.fromEntries([...fields.data, ...fields.stringData].map(({ key, bytes }) => [key, bytes]));
  const pad = ' '.repeat(step);

  const scalar = (each) => {
    const text = written(each);
    if (inData(each) && each.style === 'block' && text)
      return `|${each.comment}\n${text.replace(/.{1,20}/g, `${pad}${pad}$&\n`)}`;
    if (text === '' && each.style === 'keep') return `${each.comment}\n`;
    const blockable = /^[!-~][ -~\n]*\n$/.test(text) && !/ \n/.test(text);
    if (blockable && each.style === 'keep')
      return `|+${each.comment}\n${text.replace(/^(?=.)/gm, pad + pad)}${pad}# end\n`;
    if (blockable && !text.endsWith('\n\n') && each.style === 'block')
      return `|${each.comment}\n${text.replace(/^(?=.)/gm, pad + pad)}${pad}# end\n`;
    return `${each.style === 'single' && /^[ -~]*$/.test(text) ? `'${text.replaceAll("'", "''")}'` : quoted(text)}${each.comment}\n`;
  };
  const field = (title) => {
    const own = fields[title];
    if (own.length === 0) return ['', '', '', '', `${title}: {}\n`, `${title}:\n`][flow[title]];
    if (flow[title] === 0)
      return `${title}: {${own.map((each) => `"${each.key}": ${quoted(written(each))}`).join(', ')}}\n`;
    const ending = (each) => (scalar(each).startsWith('|') && inData(each) ? `${pad}# end\n` : '');
    return `${title}:\n${own.map((each) => `${each.above}${pad}"${each.key}":${scalar(each).replace(/^(?=\S)/, ' ')}${ending(each)}`).join('')}`;
  };
  const parts = {
    head: `apiVersion: v1\nkind: Secret\nmetadata:\n${pad}name: ${name}\n`,
    type: 'type: Opaque\n',
    data: field('data'),
    stringData: field('stringData'),
  };
  const document = order.map((part) => parts[part]).join('') + below;
  const item = (margin) => `${margin}- ${document.replace(/\n(?=.)/g, `\n${margin}  `)}`;
  const json = (title) =>
    `"${title}":{${fields[title].map((each) => `"${each.key}":${quoted(written(each))}`).join(wrapper === 'json' ? ',' : ',\n\t\t')}}`;
  const object = `{"apiVersion":"v1","kind":"Secret","metadata":{"name":"${name}"},${wrapper === 'json' ? '' : '\n\t'}${json('data')},${json('stringData')}}\n`;

  const other = 'apiVersion: v1\nkind: Namespace\nmetadata: {name: other}\n';
  let text = {
    none: document,
    stream: `${other}--- # next\n${document}...\n---\n${other}`,
    list: `apiVersion: v1\nkind: List\nitems:\n${item('')}`,
    'indented-list': `apiVersion: v1\nitems:\n${item('  ')}kind: List\n`,
    'resource-list': `apiVersion: config.kubernetes.io/v1\nkind: ResourceList\nitems:\n${item('')}- {apiVersion: v1, kind: Namespace}\nfunctionConfig: {}\n`,
    json: object,
    'pretty-json': object,
  }[wrapper];
  if (!finalNewline) text = text.replace(/\n$/, '');
  return { text: crlf ? text.replaceAll('\n', '\r\n') : text, expected };
}

/** Documents with `@` where a string is wanted, and the path to that string. */
export const POSITIONS = [
  ['kind: X\nspec:\n  a: @\n  b: 1\n', ['spec', 'a']],
  ['kind: X\nspec:\n       a:   @ # note\n       b: 1', ['spec', 'a']],
  ['kind: X\na: "@"\n\n      # deep note\nb: 1\n', ['a']],
  ["kind: X\na: '@'", ['a']],
  ['kind: X\r\na: @\r\n   \r\nb: 1\r\n', ['a']],
  ['kind: X\na:\n  @\nb: 1\n', ['a']],
  ['kind: X\na: |-\n    @\nb: 1\n', ['a']],
  ['kind: X\na: >- # note\n  @\n\nb: 1\n', ['a']],
  ['kind: X\na: &x !!str @\nb: *x\n', ['b']],
  ['kind: X\na:\n- @\n- 1\n', ['a', 0]],
  ['kind: X\na:\n  - - b: @\n      c: 1\n', ['a', 0, 0, 'b']],
  ['kind: X\na: {b: "@", c: [1]}\n', ['a', 'b']],
  ['kind: X\na: [1, "@"]\n', ['a', 1]],
  ['kind: X\n? a\n: @\n', ['a']],
  ['{"kind": "X", "a": {"b": "@"}}', ['a', 'b']],
];

/** The same with text around the string: template, path, and what stands before and after it. */
export const EMBEDDED_POSITIONS = [
  ['kind: X\na: pre-@+-post\n', ['a'], 'pre-', '-post'],
  ['kind: X\na: "p\\tre @+ \\u00e9"\n', ['a'], 'p\tre ', ' é'],
  ["kind: X\na: 'it''s @+\n  folded'\n", ['a'], "it's ", ' folded'],
  ['kind: X\na: |\n  first\n    k: @+\n  last\nb: 1\n', ['a'], 'first\n  k: ', '\nlast\n'],
  ['kind: X\na: |\n  @\nb: 1\n', ['a'], '', '\n'],
  ['kind: X\r\na: |\r\n  x\r\n  @\r\n\r\nb: 1\r\n', ['a'], 'x\n', '\n'],
  ['kind: X\na: |+\n  @\n\nb: 1\n', ['a'], '', '\n\n'],
  ['kind: X\na:\n- |2-\n   x @+\n', ['a', 0], ' x ', ''],
  ['kind: X\na: >\n  x\n  @+\n  y\n', ['a'], 'x ', ' y\n'],
  ['{"kind": "X", "a": "x=@+;"}', ['a'], 'x=', ';'],
];
