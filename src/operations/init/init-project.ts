import { existsSync, lstatSync } from 'node:fs';
import { join, relative } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { replaceControlCharacters } from '../../core/finding.js';
import { isSecretParam } from '../../core/mask-reference.js';
import type { DestinationRule, Project } from '../../core/project.js';
import { DEFAULT_PROJECT_DESTINATION, PROJECT_FILE } from '../../core/project.js';
import { ProjectFinder } from '../../project/config/project-finder.js';
import { parseDestination } from '../../resolver/destination-template.js';
import { OpenStores } from '../../resolver/open-stores.js';
import { writeStderr } from '../../system/standard-streams.js';
import { Workspace } from '../../system/workspace.js';
import { writeFilesAtomically } from '../../system/write-files.js';
import { quoteString } from '../../yaml/json.js';
import { setUpMergeDriver } from '../merge/set-up-driver.js';
import { findFluxKustomization } from './detect-flux.js';

export interface InitOptions extends DestinationRule {
  readonly dryRun?: boolean;
}

const SOPS_CONFIG_FILE = '.sops.yaml';

/** Writes whatever of a project is missing, and overwrites nothing. It says what it does on stderr. */
export async function initProject(options: InitOptions): Promise<void> {
  const workspace = new Workspace(process.cwd());
  const { root } = workspace;
  if (!workspace.mayBeProjectRoot(root)) {
    throw new SecretRefError('usage', `${root} cannot be the root of a project; run init inside your repository`);
  }
  const project = new ProjectFinder(workspace).projectAt(root);
  if (project && (options.to !== undefined || options.encrypt !== undefined)) requireSameDestination(project, options);
  const rule = project ? undefined : await chooseRule(options, workspace);

  const writer = new NewFileWriter(workspace, options.dryRun === true);
  for (const name of [PROJECT_FILE, SOPS_CONFIG_FILE]) writer.requireNoDeadLink(name);
  const recipient = await ensureAgeKey(options.dryRun === true);
  if (rule) writer.write(PROJECT_FILE, formatProjectFile(rule), describeRule(rule));
  else say(`${writer.shown(PROJECT_FILE)} is there already, and was kept.`);
  if (writer.exists(SOPS_CONFIG_FILE)) say(`${writer.shown(SOPS_CONFIG_FILE)} is there already, and was kept.`);
  else writer.write(SOPS_CONFIG_FILE, formatSopsConfig(recipient), 'new stores are encrypted for your key');

  await setUpMerging(writer, root, options.dryRun === true);

  say(project ? '\nNext: kubectl secretref check --resolve' : '\nNext: kubectl secretref sanitize --in-place');
}

async function setUpMerging(writer: NewFileWriter, root: string, dryRun: boolean): Promise<void> {
  const setup = await setUpMergeDriver(root, ['*.enc'], { dryRun });
  if (!setup) say('This is no git repository. Run init again after `git init`, so that git merges stores by key.');
  if (setup?.addedPatterns.length) {
    say(
      `${dryRun ? 'Would add' : 'Added'} ${setup.addedPatterns.join(', ')} to ${writer.shown('.gitattributes')}: git merges these by key.`,
    );
  }
  if (setup?.addedDriver) say(`${dryRun ? 'Would set' : 'Set'} up the merge driver in this clone's git config.`);
}

/** A teammate may repeat the flags that the project was made with. Others would be passed over in silence. */
function requireSameDestination(project: Project, { to, encrypt = false }: InitOptions): void {
  const rule = project.destinationOf(undefined);
  if (rule && (to === undefined ? encrypt === (rule.encrypt === true) : rule.to === to)) return;
  throw new SecretRefError(
    'conflict',
    `${PROJECT_FILE} exists, and init overwrites nothing; edit its destinations instead`,
  );
}

async function chooseRule({ to, encrypt }: InitOptions, workspace: Workspace): Promise<DestinationRule> {
  if (to !== undefined) {
    await requireCommittable(to, workspace);
    return { to };
  }
  if (encrypt) return { encrypt };
  const fluxFile = encrypt === undefined ? findFluxKustomization(workspace.root, workspace) : undefined;
  if (fluxFile === undefined) return { to: DEFAULT_PROJECT_DESTINATION };
  say(
    `${fluxFile} has a Flux Kustomization. Flux runs no plugins, so Secrets will be encrypted in place; --to chooses a store instead.`,
  );
  say('Flux then needs spec.decryption in its Kustomizations, and a key of its own among the recipients.');
  return { encrypt: true };
}

/** The project file is committed, so it must hold no credential. */
async function requireCommittable(to: string, workspace: Workspace): Promise<void> {
  const template = parseDestination(to);
  await new OpenStores({ workspace }).openForWriting(template.scheme);
  const credential = [...template.params].find(([name, value]) => isSecretParam(name) || /\/\/[^/]*@/.test(value));
  if (!credential) return;
  throw new SecretRefError(
    'usage',
    `${PROJECT_FILE} is committed, so --to must not hold "${credential[0]}"; give it through the environment`,
  );
}

/** Gives the public key of the user's age key. */
async function ensureAgeKey(isDryRun: boolean): Promise<string> {
  const sops = await import('../../sops/index.js');
  const [existing] = await sops.ownAgeRecipients(new OpenStores({}).context);
  if (existing !== undefined) {
    say(`Your age key is ${existing}.`);
    return existing;
  }
  if (isDryRun) {
    say('Would make an age key.');
    return '';
  }
  const { path, recipient } = await sops.generateAgeKey();
  say(`Wrote a new age key to ${path}. Back that file up: without it, nothing encrypted for it can be read again.`);
  return recipient;
}

function describeRule({ to }: DestinationRule): string {
  if (to === undefined) return 'Secrets are encrypted where they stand';
  return to === DEFAULT_PROJECT_DESTINATION ? 'the values of db.yaml go to db.enc beside it' : `values go to ${to}`;
}

function formatProjectFile({ to }: DestinationRule): string {
  const rule = to === undefined ? 'encrypt: true' : `to: ${quoteString(to)}`;
  return `# This file makes the tree a kubectl-secretref project. Commit it.\nversion: 1\ndestinations:\n  - ${rule}\n`;
}

function formatSopsConfig(recipient: string): string {
  return `# These keys can open the project's secrets. The first rule that matches a file wins.\ncreation_rules:\n  - age: ${recipient}\n`;
}

/** Creates files at the root, and says so. */
class NewFileWriter {
  constructor(
    private readonly workspace: Workspace,
    private readonly isDryRun: boolean,
  ) {}

  exists(name: string): boolean {
    return lstatSync(join(this.workspace.root, name), { throwIfNoEntry: false }) !== undefined;
  }

  /** A write would follow the link, and keeping it would leave the project without the file. */
  requireNoDeadLink(name: string): void {
    if (!this.exists(name) || existsSync(join(this.workspace.root, name))) return;
    throw new SecretRefError('conflict', `${this.shown(name)} is a link that leads nowhere; remove it`);
  }

  shown(name: string): string {
    return relative(this.workspace.cwd, join(this.workspace.root, name));
  }

  write(name: string, content: string, effect: string): void {
    if (!this.isDryRun)
      writeFilesAtomically([{ path: join(this.workspace.root, name), content: Buffer.from(content) }]);
    say(`${this.isDryRun ? 'Would write' : 'Wrote'} ${this.shown(name)}: ${effect}.`);
  }
}

function say(line: string): void {
  writeStderr(`${line.split('\n').map(replaceControlCharacters).join('\n')}\n`);
}
