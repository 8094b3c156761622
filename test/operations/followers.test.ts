import { describe, expect, test } from 'vitest';
import { adoptedSandbox, configMapYaml } from '../support/everyday.js';
import { load, stream, stringSecretYaml } from '../support/manifests.js';
import { recipientsOf } from '../support/sops.js';
import { teamSandbox } from '../support/sops-team.js';

const secret = (name = 'db') => stringSecretYaml(name, { password: 'old' });
const REFERENCE = 'ref+sops://dev/db.enc#/prod/db/password';
const urlIn = async (box, file) => load(await box.hydrate(file))[0].data.url;

describe('what reads a key beside its Secret', () => {
  test('follows set --split, unless it belongs to the Secret that stays', async () => {
    const box = await adoptedSandbox({ 'dev/db.yaml': secret() });
    const url = `pg://u:${REFERENCE.replace('#', '?encode=url#')}+@db`;
    const own = `${box.read('dev/db.yaml')}  url: ${url}\n`;
    box.write('dev/db.yaml', stream([own.replace('name: db', 'name: twin'), own]));
    box.write('dev/app.yaml', configMapYaml('app', url));
    const split = ['set', '-f', 'dev/db.yaml', '--name', 'db', 'password', '--split'];
    expect(await box.refused(split, { input: 'a@b' })).toMatch(
      /dev\/app.yaml:7 .* equally near dev\/db.yaml:\d+, .*dev\/db.yaml:7.* --follow dev\/app.yaml:7=FILE:LINE/,
    );
    await box.ok([...split, '--follow', 'dev/app.yaml:7=dev/db.yaml:7'], { input: 'a@b' });
    expect(await box.deployed('dev/db.yaml')).toEqual({
      twin: { password: 'old', url: 'pg://u:old@db' },
      db: { password: 'a@b', url: 'pg://u:a%40b@db' },
    });
    expect(await urlIn(box, 'dev/app.yaml')).toBe('pg://u:old@db');
  });

  test('stops a move where it lies equally near two Secrets, until it is told whose it is', async () => {
    const box = await adoptedSandbox({ 'dev/db.yaml': secret() });
    box.write('dev/twin.yaml', box.read('dev/db.yaml').replace('name: db', 'name: twin'));
    box.write('dev/app.yaml', configMapYaml('app', `pg://u:${REFERENCE}+@db`));
    box.write('dev/run.sh', `kubectl secretref get '${REFERENCE}'\n`);
    const move = ['move', '--in-place'];
    expect(await box.refused(move)).toContain('equally near dev/db.yaml:7, dev/twin.yaml:7');
    move.push('--follow', 'dev/app.yaml=dev/twin.yaml');
    expect(await box.refused(move)).toContain('--follow dev/run.sh:1=FILE:LINE');
    await box.ok([...move, '--follow', 'dev/run.sh:1=dev/db.yaml:7']);

    await box.ok(['set', '-f', 'dev/twin.yaml', 'password'], { input: 'new' });
    expect(await urlIn(box, 'dev/app.yaml')).toBe('pg://u:new@db');
    expect(box.read('dev/run.sh')).toContain(REFERENCE);
  });

  test('follows a move and a split from outside the named files, in a script too', async () => {
    const box = await adoptedSandbox({ 'dev/db.yaml': secret() });
    const script = (reference) => `\uFEFFpsql "$(kubectl secretref get '${reference}')"\r\n# ${REFERENCE}-2\r\n`;
    box.write('run.sh', script(REFERENCE));
    box.write('jobs/app.yaml', configMapYaml('app', `pg://u:${REFERENCE}+@db`));
    await box.ok(['move', '-f', 'dev/db.yaml', '--to', 'sops://moved.enc', '--in-place']);
    expect(box.read('run.sh')).toBe(script('ref+sops://moved.enc#/prod/db/password'));

    await box.ok(['set', '-f', 'dev/db.yaml', 'password', '--split', '--to', 'sops://split.enc'], { input: 'new' });
    expect(box.read('run.sh')).toBe(script('ref+sops://split.enc#/prod/db/password'));
    expect(await urlIn(box, 'jobs/app.yaml')).toBe('pg://u:new@db');

    box.write('encoded.sh', `echo ${btoa('ref+sops://split.enc#/prod/db/password')}\n`);
    expect(await box.refused(['move', '-f', 'dev/db.yaml', '--in-place'])).toContain(
      'encoded.sh:1 would keep the old value',
    );
  });

  test('has its pin moved by set although it is no manifest, or stops the write', async () => {
    const project = 'version: 1\ndestinations:\n  - to: "vault://kv/{name}"\n';
    const box = await adoptedSandbox({ '.secretref': project, 'db.yaml': secret() }, { withVault: true });
    const pinned = (version) => `ref+vault://kv/db?version=${version}#/password`;
    box.write('Makefile', `migrate:\n\tkubectl secretref get '${pinned(1)}' | migrate\n`);
    await box.ok(['set', '-f', 'db.yaml', 'password'], { input: 'new' });
    expect(box.read('Makefile')).toContain(`'${pinned(2)}' | migrate`);

    box.write('encoded.sh', `echo ${btoa(pinned(2))}\n`);
    expect(await box.refused(['set', '-f', 'db.yaml', 'password'], { input: 'newer' })).toContain(
      'encoded.sh:1 would stay pinned',
    );
    expect(box.vault.versions('kv/db')).toHaveLength(2);
  });
});

test('a move out of encryption in place keeps every reader, with the rule that it prints', async () => {
  const box = await teamSandbox({ 'db.yaml': secret() });
  const [alice, bob] = [box.alice.recipient, box.bob.recipient];
  const rules = `  - {path_regex: '\\.yaml$', age: '${alice},${bob}'}\n  - {age: ${alice}}\n`;
  box.write('.sops.yaml', `creation_rules:\n${rules}`);
  await box.ok(['sanitize', '--in-place', '--encrypt']);
  const before = box.workTree();
  const { status, stderr } = await box.run(['move', '--in-place']);
  expect([status, box.workTree()]).toEqual([1, before]);

  box.write('.sops.yaml', `creation_rules:\n  ${/- \{.*/.exec(stderr)[0]}\n${rules}`);
  await box.ok(['move', '--in-place']);
  expect(recipientsOf(box, 'db.enc')).toEqual([alice, bob]);
});
