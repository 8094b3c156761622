import { describe, expect, test } from 'vitest';
import { PROGRAM, sandbox, succeeded } from '../support/sandbox.js';
import { tool } from '../support/tools.js';

const [KUBECTL, FISH] = [tool('kubectl'), tool('fish')];
/** util-linux's, which gives a shell a terminal. */
const SCRIPT = process.platform === 'linux' && tool('script');

const FILES = { 'manifest.yaml': '', 'overlay/kustomization.yaml': '', 'overlay.txt': '' };
/** What is typed before the tab key, and what stands there after it. */
const CASES = [
  ['hy', 'hydrate'],
  ['hydrate --as', 'hydrate --as-data'],
  ['hydrate --output=j', 'hydrate --output=json'],
  ['hydrate -f mani', 'hydrate -f manifest.yaml'],
  ['hydrate --filename=mani', 'hydrate --filename=manifest.yaml'],
  ['hydrate -k ov', 'hydrate -k overlay'],
  ['sanitize --to vault://kv/a --dry', 'sanitize --to vault://kv/a --dry-run'],
  ['sanitize --to mani', 'sanitize --to mani'],
  ['vals fl', 'vals flatten'],
];

/** Types each line and a tab into an interactive shell, and has the shell write down what the line has become. */
async function typeInto(box, shell, setup, lines) {
  const keys = lines.map((line) => `${line}\t\x01>>typed echo \n`).join('');
  const input = `${setup}\n${keys}exit\n`;
  succeeded(await box.exec(SCRIPT, ['-qec', shell, '/dev/null'], { input, env: { TERM: 'xterm' } }));
  return box.read('typed').replace(/\/$/gm, '').trimEnd().split('\n');
}

describe('pressing tab', () => {
  const [typed, completed] = [0, 1].map((side) => CASES.map((pair) => `kubectl-secretref ${pair[side]}`));

  test.skipIf(!SCRIPT || !tool('bash'))('in bash', async () => {
    const setup = 'eval "$(kubectl-secretref completion bash)"';
    expect(await typeInto(sandbox({ files: FILES }), 'bash --norc', setup, typed)).toEqual(completed);
  });

  test.skipIf(!SCRIPT || !tool('zsh')).each([
    ['sourced', 'autoload compinit; compinit -u; source <(kubectl-secretref completion zsh)'],
    ['from fpath', 'kubectl-secretref completion zsh >~/_kubectl-secretref; fpath+=~; autoload compinit; compinit -u'],
  ])('in zsh, %s', async (_how, setup) => {
    expect(await typeInto(sandbox({ files: FILES }), 'zsh -f', `bindkey -e; ${setup}`, typed)).toEqual(completed);
  });

  test.skipIf(!FISH)('in fish', async () => {
    const box = sandbox({ files: FILES });
    const script = 'kubectl-secretref completion fish | source; for line in $argv; echo (complete -C $line); end';
    const { stdout } = succeeded(await box.exec(FISH, ['--no-config', '-c', script, ...typed]));
    const offered = stdout.split('\n').slice(0, -1);
    expect(offered.map((line) => line.replace(/\/?\t.*/, ''))).toEqual(
      CASES.map(([before, after]) => (before === after ? '' : after.split(' ').at(-1))),
    );
  });
});

test.skipIf(!KUBECTL)('kubectl completes the plugin through kubectl_complete-secretref', async () => {
  const box = sandbox();
  box.link('kubectl_complete-secretref', PROGRAM);
  const complete = async (...words) => succeeded(await box.exec(KUBECTL, ['__complete', 'secretref', ...words])).stdout;
  expect(await complete('')).toMatch(/^sanitize\t.*\nhydrate\t.*^vals\t.*\n:4\n$/ms);
  expect(await complete('check', '-o', '')).toBe('text\njson\nsarif\n:4\n');
  expect(await complete('hydrate', '-k', '')).toBe(':16\n');
});
