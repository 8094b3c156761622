import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { bundle, DIST, ROOT } from '../build/bundle.js';

export const NOTICES_FILE = 'THIRD-PARTY-NOTICES.txt';

const LEGAL_FILE = /^(licen[cs]e|notice|copying)/i;

interface PackageJson {
  readonly name: string;
  readonly version: string;
  /** Old packages have objects here. */
  readonly license?: unknown;
  readonly author?: string | { readonly name: string };
}

/** The licence of every package whose code is bundled. */
export async function thirdPartyNotices(): Promise<string> {
  const notices = new Set((await bundledPackages()).map(packageNotice).sort());
  return `kubectl-secretref includes the following software.\n${[...notices].join('')}`;
}

export function notice(title: string, text: string): string {
  return `\n${'='.repeat(80)}\n${title}\n\n${text.replaceAll('\r\n', '\n').trim()}\n`;
}

/** Bundles all of src/ at once, so that the answer does not depend on how the build cuts it into chunks. */
async function bundledPackages(): Promise<string[]> {
  const contents = readdirSync(join(ROOT, 'src'), { recursive: true, encoding: 'utf8' })
    .filter((file) => /(?<!\.d)\.ts$/.test(file))
    .map((file, index) => `export * as file${index} from ${JSON.stringify(`./src/${file}`)};`)
    .join('\n');
  const { outputs } = await bundle('', 'everything', { entryPoints: [], stdin: { contents, resolveDir: ROOT } });
  rmSync(join(DIST, 'everything.js'));
  const folders = Object.values(outputs)
    .flatMap(({ inputs }) => Object.keys(inputs))
    .flatMap((file) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(file) ?? []);
  return [...new Set(folders)].map((folder) => resolve(ROOT, folder));
}

function packageNotice(folder: string): string {
  const read = (file: string): string => readFileSync(join(folder, file), 'utf8');
  const { name, version, license, author }: PackageJson = JSON.parse(read('package.json'));
  const title = `${name} ${version}${typeof license === 'string' ? ` (${license})` : ''}`;
  const files = readdirSync(folder, { withFileTypes: true }).filter((entry) => entry.isFile());
  const names = files.map((file) => file.name).sort();
  const texts = names.filter((file) => LEGAL_FILE.test(file)).map(read);
  if (texts.length > 0) return notice(title, texts.join('\n'));

  // Some packages keep the text at the end of their README.
  const readme = names.find((file) => /^readme/i.test(file));
  const section = readme && /^#*\s*licen[cs]e\s*$.*copyright.*/ims.exec(read(readme))?.[0];
  if (section) return notice(title, section);
  if (typeof license !== 'string') throw new Error(`${name} states no licence, so it cannot be bundled`);
  const holder = typeof author === 'object' ? author.name : author;
  return notice(title, `${holder ? `By ${holder}. ` : ''}Licensed under ${license}; the package has no licence file.`);
}
