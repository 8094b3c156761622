import { dirname, join, posix } from 'node:path';
import { containsSopsCiphertext } from '../../core/sops-ciphertext.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import type { Decryptor, ScriptLine, Substituter } from '../../functions/pipeline/routes.js';
import type { Source } from '../../manifest/source.js';
import { slashedRelative } from '../../system/paths.js';
import type { RouteTree } from './route-tree.js';
import { compileLenientGlobs } from './route-tree.js';

const SCRIPT_FILE =
  /(?:^|\/)(?:(?:GNU)?[Mm]akefile|[Jj]ustfile|Jenkinsfile|Tiltfile|Earthfile|package\.json|[^/]*\.(?:sh|bash|zsh|mk|ps1|just)|(?:Taskfile|skaffold|cloudbuild|buildspec|azure-pipelines|bitbucket-pipelines|\.gitlab-ci|\.drone|\.travis|\.woodpecker)[^/]*\.ya?ml)$|(?:^|\/)\.(?:github|gitea|forgejo|gitlab|circleci|buildkite|taskfiles|woodpecker)\/.*\.ya?ml$|(?:^|\/)(?:scripts?|hack|bin)\/[^/.]+$/;
const DEPLOY_TOOL = /\b(?:kubectl|kustomize|helm|oc|kapp)\b|\$[({]?(?:KUBECTL|KUSTOMIZE|HELM)/;
const VARIABLE = /\$?\{\{[^{}]*\}\}|\$\([\w*@<]+\)|\$\{[^{}]*\}|\$[\w*@]+/g;
const LONGEST_COMMAND = 5000;
/** These match the start of a command, up to a file that it decrypts. */
const HELM_SECRETS =
  /(?:\b(?:helm|HELM\W?|\*) secrets\b[^|;&]*(?<!secretref:|vals!)|\bsecrets(?:\+[\w-]+)?:(?:\S*\?)?)$/;
const SOPS_DECRYPT = /\bsops\b[^|;&>]*\s(?:-d|--decrypt|decrypt|exec-env|exec-file)\s[^|;&>]*$/;

/** A word of a script that may be a path. */
interface Mention {
  readonly script: string;
  readonly line: number;
  /** The whole command, with a star for each variable. */
  readonly command: string;
  /** The places that the word may mean, as globs from the root. */
  readonly globs: readonly string[];
  /** What stands before the word in the command. */
  readonly before: string;
}

type MatchedLine = Pick<Mention, 'script' | 'line' | 'command'>;

/** The places that a tree's scripts, Makefiles and CI files name. */
export class Scripts {
  readonly sources: readonly Source[];
  readonly runsHydrate: boolean;
  private readonly byPath = new Map<string, Mention[]>();
  /** The commands that substitute before they hydrate, and name no file or folder of the tree. */
  private readonly blindSubstitutions: MatchedLine[] = [];
  private readonly withVariables: { readonly mention: Mention; readonly matches: (path: string) => boolean }[] = [];

  constructor(private readonly tree: RouteTree) {
    const paths = tree.entries
      .map(({ path }) => path)
      .filter((path) => SCRIPT_FILE.test(slashedRelative(tree.root, path)));
    const scripts = paths.flatMap((path) => tree.read(path) ?? []);
    this.sources = scripts;
    this.runsHydrate = scripts.some(({ text }) => /secretref|\bvals\b/.test(text) && /\b(?:hydrate|eval)\b/.test(text));
    for (const mention of scripts.flatMap((script) => this.mentionsIn(script))) {
      if (mention.globs.some((glob) => glob.includes('*')))
        this.withVariables.push({ mention, matches: compileLenientGlobs(mention.globs) });
      else for (const path of new Set(mention.globs)) getOrCreate(this.byPath, path, () => []).push(mention);
    }
  }

  get isEmpty(): boolean {
    return this.byPath.size + this.withVariables.length === 0;
  }

  /** `builds` are the folders of the kustomizations that take the file, and `chart` is that of its chart. */
  linesNaming(file: string, builds: readonly string[], chart: string | undefined): ScriptLine[] {
    return this.commandsNaming(file, builds, chart)
      .filter(({ command }) => !command.includes('secretref'))
      .map(({ script, line, command, edit }) => ({
        file: script,
        line,
        edit: command.includes('envsubst') ? EDITS.envsubst : edit,
      }));
  }

  decryptorsOf(file: string): Decryptor[] {
    // A path with a variable may fit files that the script never sees. Such a script takes only encrypted ones.
    const isEncrypted = containsSopsCiphertext(this.tree.read(file)?.text ?? '');
    return this.mentionsOf(file).flatMap(({ script, line, before, globs }): Decryptor[] => {
      const place = `${script}:${line}`;
      if (!isEncrypted && globs.some((glob) => posix.basename(glob).includes('*'))) return [];
      if (HELM_SECRETS.test(before)) return [{ tool: 'helm-secrets', place, edit: EDITS.values }];
      return SOPS_DECRYPT.test(before) ? [{ tool: 'sops', place, edit: EDITS.sops }] : [];
    });
  }

  substitutersOf(file: string, builds: readonly string[], chart: string | undefined): Substituter[] {
    const above = foldersAbove(file, this.tree.root).flatMap((folder) => this.mentionsOf(folder));
    const named: MatchedLine[] = this.commandsNaming(file, builds, chart);
    return [...named, ...above, ...this.blindSubstitutions].flatMap((each) =>
      substitutersIn(each.command).map((tool) => ({
        tool,
        place: `${each.script}:${each.line}`,
        isCertain: named.includes(each),
      })),
    );
  }

  private mentionsOf(place: string): Mention[] {
    const path = slashedRelative(this.tree.root, place) || '.';
    return [
      ...(this.byPath.get(path) ?? []),
      ...this.withVariables.filter(({ matches }) => matches(path)).map(({ mention }) => mention),
    ];
  }

  private commandsNaming(
    file: string,
    builds: readonly string[],
    chart: string | undefined,
  ): (MatchedLine & { readonly edit: string })[] {
    const linesFor = (
      place: string,
      counts: (command: string) => boolean,
      edit: (command: string) => string,
    ): (MatchedLine & { readonly edit: string })[] =>
      this.mentionsOf(place)
        .filter(({ command }) => counts(command))
        .map((mention) => ({ ...mention, edit: edit(mention.command) }));
    const takesFolder = (command: string): boolean =>
      /\s(?:-f|--filename)\b(?![ =]?-(?:\s|$))/.test(command) && /\b(?:kubectl|oc|kapp)\b|KUBECTL/.test(command);
    const above = foldersAbove(file, this.tree.root).slice(1);
    const isHelm = (command: string): boolean => /\bhelm\b|HELM/.test(command);
    const lines = [
      ...linesFor(
        file,
        () => true,
        (command) => (isHelm(command) ? EDITS.values : takesFolder(command) ? EDITS.files : EDITS.other),
      ),
      ...linesFor(dirname(file), takesFolder, () => EDITS.files),
      ...above.flatMap((folder) =>
        linesFor(
          folder,
          (command) => takesFolder(command) && /\s(?:-R|--recursive)\b/.test(command),
          () => EDITS.files,
        ),
      ),
      ...builds.flatMap((folder) =>
        linesFor(
          folder,
          (command) => /kustomize|\s-k\b|^\s*(?:-\s*)?(?:paths?:\s*)?\S+\/\S+\s*$/i.test(command),
          () => EDITS.build,
        ),
      ),
      ...(chart === undefined
        ? []
        : linesFor(
            chart,
            (command) => isHelm(command) && /\b(?:install|upgrade|template)\b/.test(command),
            () => EDITS.chart,
          )),
    ];
    return [...new Map(lines.toReversed().map((each) => [`${each.script}:${each.line}`, each])).values()].reverse();
  }

  private mentionsIn({ name, text, realPath = '' }: Source): Mention[] {
    const folder = slashedRelative(this.tree.root, dirname(realPath)) || '.';
    const mentions: Mention[] = [];
    let line = 1;
    // A backslash or a pipe at the end of a line continues the command.
    for (const written of text.split(/(?<!\\\r?|[^:]\s\|\r?)\n/)) {
      const isLive = written.length <= LONGEST_COMMAND && !/^\s*(?:#|\/\/)/.test(written);
      const command = isLive ? written.replace(VARIABLE, '*') : '';
      const cd = /\bcd\s+["']?([\w./*-]+)/.exec(command)?.[1] ?? '.';
      const own: Mention[] = [];
      for (const { 0: word, index } of command.matchAll(/[\w./*-]+/g)) {
        // A variable in front mostly stands for the root or the script's folder. Two slashes follow a URL's scheme.
        const path = word.replace(/^[*/]\//, '');
        const isPath = DEPLOY_TOOL.test(command)
          ? /^(?:\.|.*[\w].*)$/.test(path)
          : /[./]/.test(path) && (!path.includes('*') || (/\w/.test(path) && /\bsops\b/.test(command)));
        const globs = [posix.join(cd, path), posix.join(folder, cd, path)].map((glob) => glob.replace(/(?<=.)\/$/, ''));
        if (isPath) own.push({ script: name, line, command, globs, before: command.slice(0, index) });
      }
      const exists = (glob: string): boolean =>
        this.tree.hasFile(join(this.tree.root, glob)) || this.tree.isFolder(join(this.tree.root, glob));
      const substitutes =
        substitutersIn(command).length > 0 && (command.includes('hydrate') || !text.includes('hydrate'));
      if (substitutes && !own.some(({ globs }) => globs.some(exists)))
        this.blindSubstitutions.push({ script: name, line, command });
      mentions.push(...own);
      line += written.split('\n').length;
    }
    return mentions;
  }
}

/** The tools that a command runs before it hydrates, if it does. `flux build` substitutes as envsubst does. */
export function substitutersIn(command: string): Substituter['tool'][] {
  const [start = ''] = command.split(/\bhydrate\b/, 1);
  return [
    ...(/\benvsubst\b|\bflux build\b/.test(start) ? (['envsubst'] as const) : []),
    ...(/\bargocd-vault-plugin\b/.test(start) ? (['argocd-vault-plugin'] as const) : []),
  ];
}

/** From the file's own folder up to the root. */
function foldersAbove(file: string, root: string): string[] {
  return file.length > root.length ? [dirname(file), ...foldersAbove(dirname(file), root)] : [];
}

const EDITS = {
  build: 'build with `kubectl secretref hydrate -k DIR`, and pipe that into `kubectl apply -f -`',
  files:
    'run `kubectl secretref hydrate -f PATH`, and pipe that into `kubectl apply -f -`; for a folder, give hydrate `--recursive=false` unless this line has `-R`',
  envsubst: 'let envsubst read the output of `kubectl secretref hydrate`, so that it sees the values as it did before',
  sops: 'read it through `kubectl secretref hydrate -f FILE` there, which decrypts too',
  values: 'give helm this values file as `-f secretref://FILE`',
  chart: 'give helm the post-renderer, or pipe `helm template` into `kubectl secretref hydrate` (docs/hosts/helm.md)',
  other:
    'this names a file that has lost its values; read it through `kubectl secretref hydrate -f FILE`, or `get` for one key',
};
