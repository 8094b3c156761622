// `helmfile template` prints its releases one after another, and says nowhere which namespace each is for.
// So helmfile runs helm through a script of ours, which puts a comment before and after each release.
import { writeFileSync } from 'node:fs';
import { delimiter, join, resolve } from 'node:path';
import type { Span } from '../../manifest/source.js';

/** What one run of `helm template` printed. */
export interface ReleaseSpan extends Span {
  /** It is empty if the release has none, and so goes to the namespace of the kubeconfig's context. */
  readonly namespace: string;
}

export interface HelmfileInvocation {
  readonly args: readonly string[];
  readonly env: NodeJS.ProcessEnv;
}

const MARK = '# secretref-release';
const MARKED_RELEASE = new RegExp(`^${MARK} (\\d+) begins in (.*)\\n[^]*?^${MARK} \\1 ends$`, 'gm');
/** The closing mark brings a line break of its own, in case helm's last line has none. */
const MARK_LINE = new RegExp(`^${MARK} \\d+ begins in .*\\n|\\n${MARK} \\d+ ends(?:\\n|$)`, 'gm');

const WRAPPER_SCRIPT = `#!/bin/sh
PATH=$SECRETREF_HELM_PATH
prints= namespace= previous=
for word do
  case $previous in --namespace | -n) namespace=$word ;; esac
  case $word in
    template) prints=\${prints:-manifests} ;;
    --output-dir | --output-dir=*) prints=nothing ;;
    --namespace=* | -n=*) namespace=\${word#*=} ;;
  esac
  previous=$word
done
[ "$prints" = manifests ] || exec "$SECRETREF_HELM" "$@"
printf '%s\\n' "${MARK} $$ begins in $namespace"
"$SECRETREF_HELM" "$@" || exit
printf '\\n%s\\n' "${MARK} $$ ends"
`;

/** Writes the script into `folder`, and returns how to call helmfile so that it uses the script. */
export function wrapHelm(folder: string, { args, env }: HelmfileInvocation): HelmfileInvocation {
  if (process.platform === 'win32') return { args, env };
  const wrapper = join(folder, 'helm');
  writeFileSync(wrapper, WRAPPER_SCRIPT, { mode: 0o700 });
  const chosenHelm = helmBinaryFlag(args) ?? (env.HELMFILE_HELM_BINARY || undefined);
  const helm = chosenHelm ?? 'helm';
  return {
    // The flag would override a `helmBinary` in the helmfile, so it is added only where the user already does that.
    args: chosenHelm === undefined ? args : [...args, `--helm-binary=${wrapper}`],
    env: {
      ...env,
      PATH: `${folder}${delimiter}${env.PATH ?? ''}`,
      SECRETREF_HELM_PATH: env.PATH,
      SECRETREF_HELM: helm.includes('/') ? resolve(helm) : helm,
    },
  };
}

export function findReleaseSpans(output: string): ReleaseSpan[] {
  return [...output.matchAll(MARKED_RELEASE)].map(({ 0: text, 2: namespace = '', index }) => ({
    start: index,
    end: index + text.length,
    namespace,
  }));
}

export function withoutReleaseMarks(output: string): string {
  return output.replace(MARK_LINE, '');
}

/** The value of the last `--helm-binary` or `-b`. */
function helmBinaryFlag(args: readonly string[]): string | undefined {
  const values = args.map((arg, index) => {
    if (arg === '--helm-binary' || arg === '-b') return args[index + 1];
    return /^(?:--helm-binary=|-b=?)(.+)/.exec(arg)?.[1];
  });
  return values.findLast((value) => value !== undefined);
}
