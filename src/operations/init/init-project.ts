import { existsSync, lstatSync } from 'node:fs';
import { join, relative } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { isSecretParam } from '../../core/mask-reference.js';
import { DEFAULT_PROJECT_DESTINATION, type DestinationRule, PROJECT_FILE, type Project } from '../../core/project.js';
import type { Report } from '../../core/report.js';
import type { ProjectModel } from '../../project/model.js';
import { ProjectRoutes } from '../../project/routes/routes.js';
import { parseDestination } from '../../resolver/destination-template.js';
import type { OpenStores } from '../../resolver/open-stores.js';
import {
  draftFirstConfig,
  type FirstConfig,
  findOwnAgeKey,
  generateAgeKey,
  SOPS_CONFIG_NAME,
  type SopsContext,
} from '../../sops/index.js';
import type { Workspace } from '../../system/workspace.js';
import { writeFilesAtomically } from '../../system/write-files.js';
import { quoteString } from '../../yaml/json.js';
import { findRulesAbove, surveySopsFiles } from '../keys/read-tree.js';
import { setUpMergeDriver } from '../merge/set-up-driver.js';
import type { OperationServices } from '../services.js';

export interface InitOptions extends DestinationRule {
  readonly dryRun?: boolean;
}

const MISNAMED_CONFIG = '.sops.yml';

/** Writes whatever of a project is missing, overwrites nothing, and reports what it does. */
export async function initProject(options: InitOptions, services: OperationServices): Promise<void> {
  const { report } = services;
  const { workspace } = services.resolver.stores;
  const { root } = workspace;
  if (!workspace.mayBeProjectRoot(root)) {
    throw new SecretRefError('usage', `${root} cannot be the root of a project; run init inside your repository`);
  }
  const project = workspace.projectRootOf(root) === root ? services.model.projectAt(root) : undefined;
  if (project && (options.to !== undefined || options.encrypt !== undefined)) requireSameDestination(project, options);
  const rule = project ? undefined : await chooseRule(options, services);

  const writer = new NewFileWriter(workspace, report, options.dryRun === true);
  for (const name of [PROJECT_FILE, SOPS_CONFIG_NAME]) writer.requireNoDeadLink(name);
  // Whatever can fail comes before the first file is written.
  const tree = needsSopsConfig(writer) ? (await surveySopsFiles(root, { paths: [] }, services)).tree : undefined;
  const recipient = await ensureAgeKey(writer, services.resolver.stores.context);
  const config = tree && draftFirstConfig(tree, recipient);
  if (rule) await writer.write(PROJECT_FILE, formatProjectFile(rule), describeRule(rule));
  else report.info(`${writer.shown(PROJECT_FILE)} is there already, and was kept.`);
  if (config) await writeSopsConfig(config, recipient, writer);
  await setUpMerging(writer);

  report.info(project ? 'Next: kubectl secretref check --resolve' : 'Next: kubectl secretref sanitize --in-place');
}

/** A second config would take the files away from the rules that a team has written. */
function needsSopsConfig(writer: NewFileWriter): boolean {
  const { workspace, report } = writer;
  const above = findRulesAbove(workspace.root, workspace);
  const existing = process.env.SOPS_CONFIG || join(above ?? workspace.root, SOPS_CONFIG_NAME);
  if (existsSync(existing)) {
    report.info(`${relative(workspace.cwd, existing)} is there already, and was kept.`);
    return false;
  }
  if (!writer.exists(MISNAMED_CONFIG)) return true;
  report.warn(
    'invalid-input',
    `${writer.shown(MISNAMED_CONFIG)} is passed over, as it is by sops; rename it to .sops.yaml`,
  );
  return false;
}

async function writeSopsConfig(
  config: FirstConfig,
  recipient: string | undefined,
  writer: NewFileWriter,
): Promise<void> {
  const { text, describedFiles, readersOfNewFiles } = config;
  if (describedFiles === 0) {
    if (recipient !== undefined || writer.isDryRun)
      await writer.write(SOPS_CONFIG_NAME, text, 'new stores are encrypted for your key');
    else writer.report.info('To name it in .sops.yaml, run `kubectl secretref keys add YOUR_PUBLIC_KEY`.');
    return;
  }
  await writer.write(
    SOPS_CONFIG_NAME,
    text,
    `its rules name the keys that open the SOPS files here (${describedFiles})`,
  );
  if (recipient !== undefined && !readersOfNewFiles.includes(recipient)) {
    writer.report.info(
      `To let your age key in, have one of their readers run \`kubectl secretref keys add ${recipient}\`.`,
    );
  }
}

async function setUpMerging(writer: NewFileWriter): Promise<void> {
  const { workspace, report, isDryRun } = writer;
  const setup = await setUpMergeDriver(workspace.root, ['*.enc'], { dryRun: isDryRun });
  if (!setup) {
    report.info('This is no git repository. Run init again after `git init`, so that git merges stores by key.');
    return;
  }
  if (setup.addedPatterns.length > 0) {
    report.info(
      `${isDryRun ? 'Would add' : 'Added'} ${setup.addedPatterns.join(', ')} to ${writer.shown('.gitattributes')}: git merges these by key.`,
    );
  }
  if (setup.addedDriver)
    report.info(`${isDryRun ? 'Would set' : 'Set'} up the merge driver in this clone's git config.`);
  for (const note of setup.notes) report.info(note);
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

async function chooseRule(
  { to, encrypt }: InitOptions,
  { resolver, report, model }: OperationServices,
): Promise<DestinationRule> {
  const { workspace } = resolver.stores;
  if (to !== undefined) {
    await requireCommittable(to, resolver.stores);
    return { to };
  }
  if (encrypt) return { encrypt };
  const fluxFile = encrypt === undefined ? await findSignOfFlux(workspace.root, model) : undefined;
  if (fluxFile === undefined) return { to: DEFAULT_PROJECT_DESTINATION };
  report.info(
    `${fluxFile} has a resource of Flux. Flux runs no plugins, so values will be encrypted in place; --to chooses a store instead.`,
  );
  report.info('Flux then needs spec.decryption in its Kustomizations, and a key of its own among the recipients.');
  return { encrypt: true };
}

/** The project file is committed, so it must hold no credential. */
async function requireCommittable(to: string, stores: OpenStores): Promise<void> {
  const template = parseDestination(to);
  await stores.openForWriting(template.scheme);
  const credential = [...template.params].find(([name, value]) => isSecretParam(name) || /\/\/[^/]*@/.test(value));
  if (!credential) return;
  throw new SecretRefError(
    'usage',
    `${PROJECT_FILE} is committed, so --to must not hold "${credential[0]}"; give it through the environment`,
  );
}

/** Gives the public half of the user's age key, unless that is hidden or the key has yet to be made. */
async function ensureAgeKey({ report, isDryRun }: NewFileWriter, context: SopsContext): Promise<string | undefined> {
  const existing = await findOwnAgeKey(context);
  if (existing) {
    report.info(`Your age key is ${existing.recipient ?? 'behind a passphrase or a plugin, and was kept'}.`);
    return existing.recipient;
  }
  if (isDryRun) {
    report.info('Would make an age key.');
    return undefined;
  }
  const { path, recipient } = await generateAgeKey();
  report.info(
    `Wrote a new age key to ${path}. Back that file up: without it, nothing encrypted for it can be read again.`,
  );
  report.info(`Your age key is ${recipient}.`);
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

/** Creates files at the root, and says so. */
class NewFileWriter {
  constructor(
    readonly workspace: Workspace,
    readonly report: Report,
    readonly isDryRun: boolean,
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

  async write(name: string, content: string, effect: string): Promise<void> {
    if (!this.isDryRun)
      await writeFilesAtomically([{ path: join(this.workspace.root, name), content: Buffer.from(content) }]);
    this.report.info(`${this.isDryRun ? 'Would write' : 'Wrote'} ${this.shown(name)}: ${effect}.`);
  }
}

async function findSignOfFlux(root: string, model: ProjectModel): Promise<string | undefined> {
  const tree = model.treeOf(root) ?? root;
  return new ProjectRoutes(model, new Map([[tree, await model.list(tree)]]), []).signOfFlux(join(root, PROJECT_FILE));
}
