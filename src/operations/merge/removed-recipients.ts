import { tryGit } from '../../project/git/run-git.js';

/** Whether some commit, on any branch, has taken this recipient out of a `.sops.yaml`. In doubt the answer is yes. */
export async function wasRemovedFromRules(recipient: string, cwd: string): Promise<boolean> {
  const patchOptions = ['--patch', '--unified=0', '--no-color', '--no-ext-diff', '--no-textconv', '--format=%x00'];
  const args = ['log', '--all', '--reflog', '--full-history', ...patchOptions, '--', ':(top,glob)**/.sops.yaml'];
  const result = await tryGit(args, cwd);
  if (result?.status !== 0) return true;
  // A fingerprint may be written in either case, and with spaces.
  const simplify = (text: string): string => text.replaceAll(' ', '').toLowerCase();
  const countMentions = (lines: readonly string[], sign: string): number =>
    lines.filter((line) => line.startsWith(sign) && line.includes(simplify(recipient))).length;
  return simplify(result.stdout.toString())
    .split('\0')
    .map((patch) => patch.split('\n'))
    .some((lines) => countMentions(lines, '-') > countMentions(lines, '+'));
}
