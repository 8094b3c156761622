import { mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { load } from '../support/manifests.js';
import { ROOT, sandbox, succeeded } from '../support/sandbox.js';

const PROGRAM = `
import { createResolver, hydrate, SecretRefError, type SecretStore } from 'kubectl-secretref';

const team: SecretStore = { read: async ({ path }) => (path === 'db' ? '{"password": "s3cret"}' : undefined) };
const secret = { kind: 'Secret', stringData: { password: 'ref+team://db#/password' } };

async function main(): Promise<void> {
  const { output } = await hydrate([secret], { stores: { team } });
  const text: string = (await hydrate('a: ref+echo://text')).output;
  // @ts-expect-error
  await hydrate('', { asData: 'yes' }).catch(() => {});
  const code = await createResolver({ stores: { team } })
    .fetchSecretValue('ref+team://gone')
    .catch((error: unknown) => error instanceof SecretRefError && error.code);
  console.log(JSON.stringify([output[0]?.stringData.password, text, code]));
}
void main();
`;

const KPT_PROGRAM = `
import { run } from 'kpt-functions';
import { SecretRefError } from 'kubectl-secretref';
import { createFunctions } from 'kubectl-secretref/kpt';

async function read({ path }: { path: string }): Promise<string> {
  if (path === 'db') return '0123';
  throw new SecretRefError('denied', 'not yours');
}
void run(createFunctions({ stores: { team: { read } } }).hydrate);
`;

const resourceList = (reference) => `apiVersion: config.kubernetes.io/v1
kind: ResourceList
items:
- apiVersion: v1
  kind: Secret
  metadata:
    name: db
  stringData:
    password: ${reference}
`;

/** A project outside the checkout with the packed package, the packages named, and its compiled sources. */
async function consumer(files, packages) {
  const box = sandbox({ files });
  const installed = box.path('node_modules/kubectl-secretref');
  for (const folder of [installed, box.path('node_modules/@types')]) mkdirSync(folder, { recursive: true });
  succeeded(await box.exec('npm', ['pack', '--offline', '--ignore-scripts', '--no-update-notifier', ROOT]));
  const archive = readdirSync(box.dir).find((name) => name.endsWith('.tgz'));
  succeeded(await box.exec('tar', ['-xzf', archive, '-C', installed, '--strip-components=1']));
  for (const name of packages) symlinkSync(join(ROOT, 'node_modules', name), box.path(`node_modules/${name}`));
  const flags = ['--strict', '--module', 'nodenext', '--target', 'es2022', '--lib', 'es2022', '--types', 'node'];
  const compiled = await box.exec('node', [
    join(ROOT, 'node_modules/typescript/bin/tsc'),
    ...flags,
    ...Object.keys(files),
  ]);
  expect(compiled).toMatchObject({ stdout: '', status: 0 });
  return box;
}

test('a TypeScript program compiles against the package, adds a store and hydrates', async () => {
  const box = await consumer({ 'imports.mts': PROGRAM, 'requires.cts': PROGRAM }, ['@types/node']);
  for (const file of ['imports.mjs', 'requires.cjs'])
    expect(JSON.parse(succeeded(await box.exec('node', [file])).stdout)).toEqual(['s3cret', 'a: "text"', 'not-found']);
});

test("kpt-functions' runner runs our function", async () => {
  const box = await consumer({ 'fn.mts': KPT_PROGRAM }, ['@types/node', 'kpt-functions']);
  const run = async (reference, ...flags) => {
    box.write('in.yaml', resourceList(reference));
    const { status } = await box.exec('node', ['fn.mjs', '-i', 'in.yaml', '-o', 'out.yaml', ...flags]);
    return { status, ...load(box.read('out.yaml'))[0] };
  };
  expect(await run('ref+team://db')).toMatchObject({ status: 0, items: [{ stringData: { password: '0123' } }] });
  expect(await run('ref+team://db', '-d', 'asData=true')).toMatchObject({
    items: [{ data: { password: btoa('0123') } }],
  });
  expect(await run('ref+team://other')).toMatchObject({
    status: 1,
    items: [{ stringData: { password: 'ref+team://other' } }],
    results: [{ severity: 'error', message: 'ref+team://other: not yours' }],
  });
});

test('kpt-functions reads the ResourceLists that the program emits', async () => {
  const { parse, FileFormat } = createRequire(import.meta.url)('kpt-functions/dist/src/io.js');
  const box = sandbox({ files: { pem: 'a\nb\n', word: 'no', zip: '0123' } });
  const passwordIn = (text, format) => parse(text, format).getAll()[0].stringData.password;
  for (const name of ['pem', 'word', 'zip', 'gone']) {
    const input = resourceList(`ref+file://${name}`);
    const expected = name === 'gone' ? 'ref+file://gone' : box.read(name);
    expect(passwordIn((await box.run(['hydrate'], { input })).stdout, FileFormat.YAML)).toBe(expected);
    const json = await box.run(['hydrate'], { input: JSON.stringify(load(input)[0]) });
    expect(passwordIn(json.stdout, FileFormat.JSON)).toBe(expected);
  }
});
