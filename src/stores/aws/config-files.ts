import { readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';

/** The settings of one section. A nested one has a name such as `s3.endpoint_url`. */
export type AwsConfigSection = Readonly<Record<string, string | undefined>>;

export interface AwsProfile {
  readonly name: string;
  /** What both files say. The credentials file wins. */
  readonly settings: AwsConfigSection;
  /** The AWS CLI ranks keys in the credentials file above a `credential_process`, and those in the config file below. */
  readonly hasKeysInCredentialsFile: boolean;
}

/** The contents of ~/.aws/config and ~/.aws/credentials. */
export interface AwsConfigFiles {
  readonly profiles: ReadonlyMap<string, AwsProfile>;
  readonly ssoSessions: ReadonlyMap<string, AwsConfigSection>;
  readonly services: ReadonlyMap<string, AwsConfigSection>;
  /** Whether the SDK reads the files as the AWS CLI does. */
  readonly suitsSdk: boolean;
}

/** Matches what the SDK misreads: a heading such as `[profile "my dev"]`, and a name with capitals or before a colon. */
const CLI_ONLY_SPELLING = /^[ \t\uFEFF]*(?:\[(?!(?:[\w-]+ )?[\w@+.%:/-]+\])|\[profile default\]|[a-z_]*(?:[A-Z]| *:))/m;

/** The SDK's own reader is not public, and takes fewer spellings than the AWS CLI writes. */
export function readAwsConfigFiles(): AwsConfigFiles {
  const configText = readIfPossible(process.env.AWS_CONFIG_FILE || '~/.aws/config');
  const credentialsText = readIfPossible(process.env.AWS_SHARED_CREDENTIALS_FILE || '~/.aws/credentials');
  const [config, credentials] = [parseIni(configText), parseIni(credentialsText)];
  const configured = sectionsOfKind(config, 'profile');

  const profiles = new Map<string, AwsProfile>();
  for (const name of [...configured.keys(), ...credentials.keys()]) {
    const fromCredentials = credentials.get(name);
    const settings = { ...configured.get(name), ...fromCredentials };
    profiles.set(name, { name, settings, hasKeysInCredentialsFile: Boolean(fromCredentials?.aws_access_key_id) });
  }
  return {
    profiles,
    ssoSessions: sectionsOfKind(config, 'sso-session'),
    services: sectionsOfKind(config, 'services'),
    suitsSdk: !CLI_ONLY_SPELLING.test(`${configText}\n${credentialsText}`),
  };
}

/** Like the AWS CLI, this takes a file that it cannot read for an empty one. */
function readIfPossible(path: string): string {
  try {
    return readFileSync(path.startsWith('~/') ? join(process.env.HOME || homedir(), path.slice(2)) : path, 'utf8');
  } catch {
    return '';
  }
}

/** Picks the sections headed `[KIND NAME]`, by their names. A name may be quoted. */
function sectionsOfKind(sections: Map<string, AwsConfigSection>, kind: string): Map<string, AwsConfigSection> {
  const picked = new Map<string, AwsConfigSection>();
  for (const [heading, section] of sections) {
    const fullHeading = heading === 'default' ? 'profile default' : heading;
    const [, writtenKind, , name] = /^(\S+)\s+(["']?)(.+)\2$/.exec(fullHeading) ?? [];
    if (writtenKind === kind && name) picked.set(name, section);
  }
  return picked;
}

function parseIni(text: string): Map<string, AwsConfigSection> {
  const sections = new Map<string, Record<string, string>>();
  let section: Record<string, string> = {};
  let parent: { readonly name: string; readonly indent: number } | undefined;
  for (const line of text.split(/\r?\n/)) {
    const content = line.replace(/(?:^|\s)[;#].*/, '').trim();
    const heading = /^\[(.*)\]$/.exec(content)?.[1]?.trim();
    if (heading !== undefined) {
      section = sections.get(heading) ?? {};
      sections.set(heading, section);
      parent = undefined;
      continue;
    }
    const [, writtenName, value] = /^([\w.-]+)\s*[=:]\s*(.*)$/.exec(content) ?? [];
    if (!writtenName) continue;
    const name = writtenName.toLowerCase();
    const indent = line.search(/\S/);
    if (parent && indent <= parent.indent) parent = undefined;
    // A name with no value heads the settings that are indented below it.
    if (!value) parent ??= { name, indent };
    else section[parent ? `${parent.name}.${name}` : name] = value;
  }
  return sections;
}
