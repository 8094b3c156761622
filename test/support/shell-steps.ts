import { readFileSync } from 'node:fs';
import { join } from 'node:path';

/**
 * The commands of a Markdown page, in order. An `sh` block is one step. In a `console` block, each line that starts
 * with `$ ` is a step, and the lines below it are its `shown` output.
 */
export function findSteps(markdown) {
  return [...markdown.matchAll(/^( *)```(sh|console)\n(.*?)^\1```$/gms)].flatMap(([, indent, language, indented]) => {
    const block = indented.replace(new RegExp(`^${indent}`, 'gm'), '');
    return language === 'sh' ? [{ command: block }] : splitSession(block);
  });
}

function splitSession(block) {
  const [beforePrompt, ...exchanges] = block.split(/^\$ /m);
  if (beforePrompt !== '') throw new Error(`a console block must start with "$ ":\n${block}`);
  return exchanges.map((exchange) => {
    // A command goes on in the next line after a backslash or a pipe.
    const [command] = exchange.match(/^(?:.*[\\|]\n)*.*\n/);
    return { command, shown: exchange.slice(command.length) };
  });
}

/**
 * Runs steps in one shell, and throws unless each succeeds. One that ends with `# fails` must fail instead.
 * Returns the steps with their `stdout` and `stderr`, and the options that make `box.exec` go on `after` the last.
 * A step with `shown` output has both streams in `stdout`, as a terminal would show them.
 */
export async function runSteps(box, steps, cwd = '.') {
  const kept = (file) => join(box.base, file);
  const script = steps.map(({ command, shown }, index) => {
    const merge = shown === undefined ? '' : '2>&1';
    const redirected = `{\n${command}\n} >'${kept(`${index}.out`)}' 2>'${kept(`${index}.err`)}' ${merge}`;
    return `echo ${index}\n${command.endsWith('# fails\n') ? `if ${redirected}; then exit 1; fi` : redirected}`;
  });
  const state = `node -p 'JSON.stringify({ cwd: process.cwd(), env: process.env })' >'${kept('state')}'`;
  // Its stdin is a socket, for which bash would read the machine's bashrc.
  const { status, stdout, stderr } = await box.exec('bash', ['--norc', '-euc', [...script, state].join('\n')], { cwd });

  const read = (file) => readFileSync(kept(file), 'utf8');
  const withOutput = (index) => ({ ...steps[index], stdout: read(`${index}.out`), stderr: read(`${index}.err`) });
  if (status !== 0) {
    // Only the shell itself writes here, as it does for a syntax error.
    if (stderr) throw new Error(stderr);
    const last = withOutput(Number(stdout.trim().split('\n').at(-1)));
    throw new Error(`this did not go as the page says:\n${last.command}\n${last.stdout}${last.stderr}`);
  }
  return { steps: steps.map((_, index) => withOutput(index)), after: JSON.parse(read('state')) };
}
