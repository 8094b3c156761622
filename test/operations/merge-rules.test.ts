import { expect, test } from 'vitest';
import { mergeRulesFile } from '../../src/operations/merge/rules.js';

/** Merges three configs in which a capital letter after `@` stands for an age key. */
async function merge(base, ours, theirs) {
  const [before, mine, yours] = [base, ours, theirs].map((text) =>
    Buffer.from(text.replace(/@([A-Z])/g, (_, letter) => `age1${letter.toLowerCase()}`)),
  );
  const files = ['/project/dev/db.enc', '/project/prod/db.enc'];
  const text = await mergeRulesFile('/project/.sops.yaml', { base: before, ours: mine, theirs: yours }, files);
  return text.replace(/age1(\w)/g, (_, letter) => `@${letter.toUpperCase()}`);
}

const rules = (...lines) => `creation_rules:\n${lines.join('')}`;
const rest = (keys) => `  - age: ${keys}\n`;
const only = (folder, keys) => `  - path_regex: ^${folder}/\n    age: ${keys}\n`;
const anchored = (...names) =>
  `keys:\n${names.map((name) => `  - &${name} @${name} # ${name}'s laptop\n`).join('')}` +
  rules('  - key_groups:\n      - age:\n', ...names.map((name) => `          - *${name}\n`));

test.each([
  ['an addition and a removal', rules(rest('@A,@B')), rules(rest('@A,@B,@C')), rules(rest('@A')), rules(rest('@A,@C'))],
  ['two additions', rules(rest('@A')), rules(rest('@A,@B')), rules(rest('@A,@C')), rules(rest('@A,@B,@C'))],
  ['two removals', rules(rest('@A,@B,@C')), rules(rest('@A,@B')), rules(rest('@A,@C')), rules(rest('@A'))],
  ['anchors and comments', anchored('A', 'B'), anchored('A', 'C'), anchored('A', 'B', 'D'), anchored('A', 'C', 'D')],
  [
    'a comment beside a changed line',
    rules(rest('@A')),
    rules('  # B runs CI.\n', rest('@A,@B')),
    rules('  # C is new.\n', rest('@A,@C')),
    rules('  # C is new.\n  # B runs CI.\n', rest('@A,@B,@C')),
  ],
  [
    'a copied rule, and keys that joined and left everywhere',
    rules(rest('@A,@B')),
    rules(only('dev', '@A,@B,@C'), rest('@A,@B')),
    rules(rest('@A,@D')),
    rules(only('dev', '@A,@C,@D'), rest('@A,@D')),
  ],
  [
    'a narrower rule, which a newcomer does not join',
    rules(rest('@A,@B')),
    rules(only('prod', '@A'), rest('@A,@B')),
    rules(rest('@A,@B,@C')),
    rules(only('prod', '@A'), rest('@A,@B,@C')),
  ],
  [
    'a new rule on each side',
    rules(rest('@A')),
    rules(only('dev', '@A,@B'), rest('@A')),
    rules(only('prod', '@A,@C'), rest('@A')),
    rules(only('dev', '@A,@B'), only('prod', '@A,@C'), rest('@A')),
  ],
  [
    'the same new rule, from which one side shut a key out',
    rules(rest('@A,@B')),
    rules(only('prod', '@A'), rest('@A,@B')),
    rules(only('prod', '@A,@B,@C'), rest('@A,@B')),
    rules(only('prod', '@A,@C'), rest('@A,@B')),
  ],
  [
    'a removal from one rule only',
    rules(only('prod', '@A,@B'), rest('@A,@B')),
    rules(only('prod', '@A,@B,@C'), rest('@A,@B')),
    rules(only('prod', '@A'), rest('@A,@B')),
    rules(only('prod', '@A,@C'), rest('@A,@B')),
  ],
])('merges %s', async (_, ...versions) => {
  for (const lineBreak of ['\n', '\r\n']) {
    const [base, ours, theirs, merged] = versions.map((text) => text.replaceAll('\n', lineBreak));
    expect(await merge(base, ours, theirs)).toBe(merged);
  }
});

test.each([
  [
    'two new rules for one file',
    rules(rest('@A,@B')),
    rules(only('prod', '@A,@B,@C'), rest('@A,@B')),
    rules('  - path_regex: prod/db\n    age: @A\n', rest('@A,@B')),
  ],
  [
    'a rule that one side changed and the other deleted',
    rules(only('dev', '@A'), rest('@A')),
    rules(only('dev', '@A,@B'), rest('@A')),
    rules(rest('@A')),
  ],
  [
    'two values for one setting',
    rules(rest('@A')),
    rules(rest('@A'), '    encrypted_regex: ^data$\n'),
    rules(rest('@A'), '    encrypted_regex: ^spec$\n'),
  ],
  ['a rule that would be left without a key', rules(rest('@A,@B')), rules(rest('@A')), rules(rest('@B'))],
])('leaves %s to the user', async (_, base, ours, theirs) => {
  await expect(merge(base, ours, theirs)).rejects.toThrow(/edit it, `git add` it/);
});
