// Plain JavaScript, since it runs before anything is installed: it lets a fresh clone build and test in one command.
import { execSync } from 'node:child_process';
import { existsSync } from 'node:fs';

const root = new URL('..', import.meta.url);
if (!existsSync(new URL('node_modules/.bin/rolldown', root))) {
  execSync('npm ci --include=dev --global=false --ignore-scripts --loglevel=error', {
    cwd: root,
    stdio: ['ignore', 2, 2],
  });
}
