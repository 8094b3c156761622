const OFFER = /pass (?<flag>--[a-z-]+)|`kubectl secretref (?<command>[^`]+)`(?:: (?<rule>- \{.*))?/;
/** Only somebody else can follow this advice. */
const NOT_A_READER = /no key opens it/;

/**
 * The first thing that a command's errors offer, as someone reads it who does not think: `flags` for the next try, a
 * `rule` to put first in `.sops.yaml`, a file to `takeOurs` of, and `commands` to run, of which two are a pipe.
 */
export function findAdvice(stderr, tried) {
  const line = stderr.split('\n').find((each) => /error: /.test(each) && OFFER.test(each) && !NOT_A_READER.test(each));
  if (!line) return undefined;
  const first = OFFER.exec(line);
  // A look at the values leaves no trace in git, nor does taking one that the site had, so the leftover is dropped.
  const isTaken = tried.has(first[0]) && line.includes('merge --drop');
  const { 0: text, groups } = isTaken ? (OFFER.exec(line.slice(first.index + first[0].length)) ?? first) : first;
  if (groups.flag) return { text, kind: groups.flag, flags: [groups.flag], commands: [] };

  const file = /^(?:error: )?([^\s:]+)/.exec(line)[1];
  const commands = groups.command.split(' | kubectl secretref ').map(toArguments);
  const [[name, ...rest]] = commands;
  // Each choice of a side has to be repeated in the run that settles the file.
  if (rest[0] === '--ours') return { text, kind: '--ours', flags: rest, commands: [] };
  const takeOurs = line.includes('`git checkout --ours`') ? file : undefined;
  const kind = groups.rule ? 'rule' : name === 'keys' ? `keys ${rest[0]}` : name;
  return { text, kind, flags: [], commands, rule: groups.rule, file, takeOurs };
}

/** `keys sync` would ask at a terminal, and get a yes. */
function toArguments(command) {
  const words = command.split(' ').map((word) => word.replace(/^'(.*)'$/, '$1'));
  return command.startsWith('keys sync') ? [...words, '--yes'] : words;
}
