import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

export const NOTICES_FILE = 'THIRD-PARTY-NOTICES.txt';

const LEGAL_FILE = /^(licen[cs]e|notice|copying)/i;

interface PackageJson {
  readonly name: string;
  readonly version: string;
  /** Old packages have objects here. */
  readonly license?: unknown;
  readonly author?: string | { readonly name: string };
}

/** The licence of every package that one of these files belongs to. */
export function thirdPartyNotices(files: readonly string[]): string {
  const folders = files.flatMap((file) => /^.*node_modules[\\/](?:@[^\\/]+[\\/])?[^\\/]+/.exec(file) ?? []);
  const notices = new Set([...new Set(folders)].map((folder) => packageNotice(folder)).sort());
  return `kubectl-secretref includes the following software.\n${[...notices].join('')}`;
}

export function notice(title: string, text: string): string {
  return `\n${'='.repeat(80)}\n${title}\n\n${text.replaceAll('\r\n', '\n').trim()}\n`;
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
