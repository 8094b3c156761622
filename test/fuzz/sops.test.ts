import { createSecretKey } from 'node:crypto';
import fc from 'fast-check';
import jsYaml from 'js-yaml';
import { expect, test } from 'vitest';
import { SecretRefError } from '../../src/core/errors.js';
import { canonicalFloat, textLeaf } from '../../src/sops/document/scalars.js';
import { forEachLeaf, sopsMapToValue } from '../../src/sops/document/values.js';
import { decryptDocuments } from '../../src/sops/encryption/decrypt.js';
import { encryptMap } from '../../src/sops/encryption/encrypt.js';
import { signMetadata } from '../../src/sops/encryption/mac.js';
import { selectEverything } from '../../src/sops/encryption/selection.js';
import { emitEncrypted, emitPlain, parseSopsFile, SOPS_FORMATS } from '../../src/sops/formats/index.js';

const settings = { numRuns: Number(process.env.FUZZ_RUNS ?? 200), seed: Number(process.env.FUZZ_SEED ?? 1) };
const check = (...parts) => fc.assert(fc.property(...parts), settings);
const KEY = createSecretKey(Buffer.alloc(32, 7));

const PIECES = [
  ...' \n\t\r#:-?,[]{}&*!|>\'"%@`\\=;~.a0é\0\x85\u2028\ufeff🔑',
  ...['no', 'null', '1e3', '0x1F', '1:30', '2001-01-01', '---', '...', ': ', ' #', '\\n', '"""', 'ENC[AES256_GCM,'],
];
const text = fc.oneof(fc.string({ unit: fc.constantFrom(...PIECES), maxLength: 6 }), fc.string({ unit: 'binary' }));
const name = fc.oneof({ arbitrary: text, weight: 30 }, fc.constant('k'.repeat(1100))).filter((key) => key !== 'sops');
const typed = (type, content) => ({ kind: 'leaf', type, content });
const leaf = fc.oneof(
  { arbitrary: text.map(textLeaf), weight: 6 },
  fc.uint8Array().map((bytes) => textLeaf(Buffer.from(bytes))),
  fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n).map((integer) => typed('int', String(integer))),
  fc.double().map((number) => typed('float', canonicalFloat(number))),
  fc.constantFrom(typed('bool', 'True'), typed('null', ''), typed('time', '2024-02-29T01:02:03.5+01:00')),
);
const comment = fc.stringMatching(/^[ -~]{0,12}$/).map((line) => ({ kind: 'comment', text: line }));
const mapOf = (key, value, ...others) =>
  fc
    .uniqueArray(fc.oneof({ arbitrary: fc.record({ kind: fc.constant('entry'), key, value }), weight: 4 }, ...others), {
      selector: (entry) => entry.key ?? {},
      maxLength: 5,
    })
    .map((entries) => ({ kind: 'map', entries }));
const treeOf = (key, end, ...others) =>
  fc.letrec((tie) => ({
    tree: fc.oneof({ maxDepth: 3 }, end, tie('map'), tie('list')),
    map: mapOf(key, tie('tree'), ...others),
    list: fc.array(fc.oneof(tie('tree'), ...others), { maxLength: 4 }).map((items) => ({ kind: 'list', items })),
  })).map;

function leavesOf(documents) {
  const leaves = [];
  for (const document of documents) {
    forEachLeaf(document, ({ type, content }, path) => leaves.push([path, type, Buffer.from(content).toString('hex')]));
  }
  return leaves;
}

function seal(documents, layout) {
  const metadata = new Map();
  signMetadata(metadata, documents, KEY);
  selectEverything(metadata);
  return emitEncrypted({ documents: documents.map((document) => encryptMap(document, KEY)), metadata, layout });
}

function open(content) {
  const { documents, metadata = new Map(), layout } = parseSopsFile(Buffer.from(content), 'yaml');
  return { documents: decryptDocuments(documents, metadata, KEY), layout };
}

const layouts = fc.record({
  format: fc.constantFrom('yaml', 'json'),
  indent: fc.constantFrom(undefined, '  ', '   '),
  crlf: fc.boolean(),
});

test('an encrypted file gives back every leaf, and writing it again changes only its MAC', () => {
  check(fc.array(treeOf(name, leaf, comment), { minLength: 1, maxLength: 2 }), layouts, (all, layout) => {
    const documents = layout.format === 'json' ? all.slice(0, 1) : all;
    const opened = open(seal(documents, layout));
    expect(leavesOf(opened.documents)).toEqual(leavesOf(documents));

    const [once, twice] = [0, 1].map(() => seal(opened.documents, opened.layout));
    const unsigned = (content) => content.replace(/^\s+"?(?:mac|lastmodified)"?: .*/gm, '');
    expect(unsigned(twice)).toBe(unsigned(once));
  });
});

test('any text printed as YAML or JSON is read back by us and by another parser', () => {
  const plain = (value) => {
    if (value instanceof Map) return Object.fromEntries([...value].map(([key, item]) => [key, plain(item)]));
    return Array.isArray(value) ? value.map(plain) : value;
  };
  const key = name.filter((candidate) => candidate !== '__proto__');
  check(treeOf(key, text.map(textLeaf), comment), fc.constantFrom('yaml', 'json'), (document, format) => {
    const printed = emitPlain([document], format);
    expect(leavesOf(parseSopsFile(Buffer.from(printed), format).documents)).toEqual(leavesOf([document]));
    expect((format === 'json' ? JSON.parse : jsYaml.safeLoad)(printed)).toEqual(plain(sopsMapToValue(document)));
  });
});

test('dotenv and INI files give back what their syntax can hold', () => {
  const word = fc.stringMatching(/^[A-Z]\w{0,4}$/);
  const values = (unfit) => mapOf(word, text.filter((value) => !unfit.test(value)).map(textLeaf));
  const roundTrip = (format) => (document) => {
    const { documents } = parseSopsFile(Buffer.from(emitPlain([document], format)), format);
    expect(leavesOf(documents)).toEqual(leavesOf([document]));
  };
  check(values(/\\n/), roundTrip('dotenv'));
  check(mapOf(word, values(/["'\r]|\\$/)), roundTrip('ini'));
});

const edits = fc.array(fc.tuple(fc.nat(), fc.nat(3), fc.constantFrom('', '  ', ...PIECES)), { maxLength: 3 });
const damage = (content, changes) =>
  changes.reduce((result, [position, length, piece]) => {
    const at = position % (result.length + 1);
    return result.slice(0, at) + piece + result.slice(at + length);
  }, content);

test('a damaged file is refused with one of our errors, or its values are unchanged', () => {
  check(treeOf(name, leaf, comment), layouts, edits, (document, layout, changes) => {
    const content = damage(seal([document], layout), changes);
    const attempt = (work) => {
      try {
        return work();
      } catch (error) {
        if (!(error instanceof SecretRefError)) throw error;
      }
    };
    for (const format of SOPS_FORMATS) attempt(() => parseSopsFile(Buffer.from(content), format));
    // SOPS does not authenticate empty values or types.
    const covered = (documents) => leavesOf(documents).flatMap(([path, , hex]) => (hex ? [[path.join(':'), hex]] : []));
    const opened = attempt(() => open(content));
    if (opened) expect(covered(opened.documents)).toEqual(covered([document]));
  });
});
