import { execFile, execFileSync } from 'node:child_process';
import { copyFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { rootCertificates } from 'node:tls';
import { promisify } from 'node:util';
import { isolatedEnv } from './sandbox.js';
import { tool } from './tools.js';

/** Undefined if containers cannot run here: use it with `skipIf`. */
export const PODMAN = process.platform === 'linux' && tool('runc') ? tool('podman') : undefined;

// crun fails on hybrid cgroups, and the default limits may be above the machine's own.
const CONTAINERS_CONF = `[containers]
default_ulimits = ["nofile=1024:1024", "nproc=1024:1024"]
[engine]
runtime = "runc"
pull_policy = "never"
events_logger = "none"
`;

/** A podman that keeps its images in `folder` and pulls none. `env` points a sandbox at it. */
export function privatePodman(folder) {
  mkdirSync(join(folder, 'tmp'), { recursive: true });
  const env = {
    CONTAINERS_CONF: join(folder, 'containers.conf'),
    CONTAINERS_STORAGE_CONF: join(folder, 'storage.conf'),
    KPT_FN_RUNTIME: 'podman',
    KRM_FN_RUNTIME: 'podman',
  };
  writeFileSync(env.CONTAINERS_CONF, `${CONTAINERS_CONF}tmp_dir = "${folder}/state"\n`);
  writeFileSync(
    env.CONTAINERS_STORAGE_CONF,
    `[storage]\ndriver = "overlay"\ngraphroot = "${folder}/images"\nrunroot = "${folder}/run"\n` +
      '[storage.options.overlay]\nskip_mount_home = "true"\n',
  );
  const run = (args) => promisify(execFile)(PODMAN, args, { env: { ...isolatedEnv(folder), ...env } });
  const build = (tag, context, args = []) =>
    run(['build', '--pull=never', '--network=none', '--tag', tag, ...args, context]);
  return { env, run, build };
}

/** All that the Dockerfile asks of a base: glibc, libstdc++, CA certificates and the user nobody. */
const BASE_LIBRARY = /\/(ld-linux[^/]*|lib(c|m|dl|rt|pthread|gcc_s|stdc\+\+)\.so\.\d)$/;

/** Makes such a base from this machine's libraries. One that `program` needs beyond those is left out. */
export async function buildBase(podman, tag, folder, program) {
  const root = join(folder, 'root');
  const libraries = execFileSync('ldd', [program], { encoding: 'utf8' }).match(/\/\S+/g);
  for (const library of libraries.filter((path) => BASE_LIBRARY.test(path))) {
    mkdirSync(dirname(join(root, library)), { recursive: true });
    copyFileSync(library, join(root, library));
  }
  mkdirSync(join(root, 'etc/ssl/certs'), { recursive: true });
  writeFileSync(join(root, 'etc/ssl/certs/ca-certificates.crt'), rootCertificates.join('\n'));
  writeFileSync(join(root, 'etc/passwd'), 'nobody:x:65534:65534:nobody:/nonexistent:/sbin/nologin\n');
  writeFileSync(join(folder, 'Dockerfile'), 'FROM scratch\nCOPY root /\nCOPY --chown=65534 tmp /tmp\n');
  mkdirSync(join(folder, 'tmp'));
  await podman.build(tag, folder);
}
