import { describe, expect, test } from 'vitest';
import { secretYaml } from '../support/manifests.js';
import { PROGRAM, sandbox, succeeded } from '../support/sandbox.js';

/** The candidates and the last line, for a command line whose last word is unfinished. */
async function complete(line, box = sandbox()) {
  const { stdout } = await box.ok(['__complete', ...line.split(' ')]);
  return stdout.match(/^[^\t\n]+/gm);
}

describe('completion', () => {
  test.each([
    ['hy', 'hydrate :4'],
    ['help sa', 'sanitize :4'],
    ['help sanitize ', ':4'],
    ['unknown ', ':4'],
    ['hydrate --ex', '--exclude-secret --exclude :4'],
    ['hydrate --allow', '--allow --allow-helmfile-vals :4'],
    ['hydrate -f ', ':0'],
    ['hydrate -vf ', ':0'],
    ['hydrate -fk --as', '--as-data :4'],
    ['hydrate --filename=', ':0'],
    ['hydrate -k ', ':16'],
    ['hydrate -f -o --as', '--as-data :4'],
    ['hydrate -o ', 'yaml json :4'],
    ['hydrate --output=j', 'json :4'],
    ['hydrate -- --as', ':0'],
    ['sanitize --to ', ':4'],
    ['check -o ', 'text json sarif :4'],
    ['check a.yaml ', ':0'],
    ['get ', ':4'],
    ['set -f ', ':0'],
    ['ls -o ', 'text json :4'],
    ['prune --y', '--yes :4'],
    ['move ', ':0'],
    ['keys ', 'list add remove sync :4'],
    ['completion ', 'bash zsh fish powershell :4'],
    ['vals ', 'eval get flatten env exec ksdecode version :4'],
    ['vals eval -f ', ':0'],
    ['flux-repo ', 'write read :4'],
  ])('"%s" gives %s', async (line, expected) => {
    expect((await complete(line)).join(' ')).toBe(expected);
  });

  test('offers the commands and flags that help lists', async () => {
    const box = sandbox();
    const commands = (await box.ok(['--help'])).stdout.split('Set up:')[1].split('Examples:')[0];
    expect(await complete('', box)).toEqual([...commands.match(/(?<=^ {2})[a-z-]+/gm), ':4']);
    const flags = (await box.ok(['sanitize', '--help'])).stdout.match(/(?<=^ {2}(-\w, )?)--?[a-zA-Z-]+/gm);
    expect((await complete('sanitize -', box)).sort()).toEqual([...flags, ':4'].sort());
  });

  test.each(['check', 'ksdecode'])('%s takes each format that is offered', async (command) => {
    const box = sandbox();
    for (const format of (await complete(`${command} -o `, box)).slice(0, -1))
      expect((await box.run([command, '-o', format], { input: secretYaml('db', {}) })).status).toBe(0);
  });

  test('kubectl_complete-secretref runs none of the words it is given', async () => {
    const box = sandbox();
    box.link('kubectl_complete-secretref', PROGRAM);
    const { stdout } = succeeded(await box.exec('kubectl_complete-secretref', ['keygen']));
    expect(stdout).toMatch(/^keygen\tMake an age key.*\n:4\n$/);
    expect(box.tree(box.home)).toEqual({});
  });

  test('an unknown shell is wrong usage', async () => {
    const result = await sandbox().run(['completion', 'csh']);
    expect(result).toMatchObject({
      status: 2,
      stdout: '',
      stderr: expect.stringContaining('bash, zsh, fish, powershell'),
    });
  });
});
