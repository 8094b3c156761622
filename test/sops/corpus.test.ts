import { createSecretKey } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { decryptDocuments } from '../../src/sops/encryption/decrypt.js';
import { emitPlain, parseSopsFile } from '../../src/sops/formats/index.js';
import { load } from '../support/manifests.js';
import { CORPUS, CORPUS_CASES } from '../support/sops.js';

const read = (name) => readFileSync(join(CORPUS, name), 'utf8');

function decrypt({ file, format, dataKeyHex }, edit = (text) => text) {
  const { documents, metadata } = parseSopsFile(Buffer.from(edit(read(file))), format);
  return emitPlain(decryptDocuments(documents, metadata, createSecretKey(Buffer.from(dataKeyHex, 'hex'))), format);
}

const FIRST_VALUE = /ENC\[AES256_GCM,data:(.)[^\]]*type:str\]/;

describe.skipIf(!CORPUS)("other projects' SOPS files, opened with their data keys", () => {
  const signed = CORPUS_CASES.filter(({ mac }) => mac === 'ok');

  test('the corpus has files of every format', () => {
    expect(new Set(signed.map(({ format }) => format)).size).toBe(5);
  });

  test.each(signed)('$file passes its MAC check and gives its plaintext', (sample) => {
    const plaintext = decrypt(sample);
    expect(plaintext).not.toContain('ENC[');
    if (!sample.plaintext) return;
    const parse = sample.format === 'binary' ? String : load;
    expect(parse(plaintext)).toEqual(parse(read(sample.plaintext)));
  });

  test.each(signed)('$file is read with CRLF line ends too', (sample) => {
    expect(decrypt(sample, (text) => text.replace(/\r?\n/g, '\r\n'))).toBe(decrypt(sample));
  });

  test.each(signed)('$file is refused with a changed value', (sample) => {
    const flip = (value, first) => value.replace(`data:${first}`, `data:${first === 'A' ? 'B' : 'A'}`);
    expect(() => decrypt(sample, (text) => text.replace(FIRST_VALUE, flip))).toThrow(/does not decrypt|MAC does not/);
  });

  test.each(CORPUS_CASES.filter(({ mac }) => mac !== 'ok'))('$file is refused, as it has no MAC', (sample) => {
    expect(() => decrypt(sample)).toThrow(/has no MAC/);
  });
});
