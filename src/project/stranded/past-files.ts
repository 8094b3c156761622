import { dirname } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { sopsValuesIn } from '../../core/sops-manifests.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { asBuffer, decodeBase64, type ValueMap, valueAt } from '../../core/value.js';
import { leavesOf } from '../../manifest/leaves.js';
import { findMentions } from '../../manifest/mentions/text-mentions.js';
import { readResources } from '../../manifest/read.js';
import { isSecret } from '../../manifest/resource.js';
import type { Reference } from '../../reference/reference.js';
import type { Resolver } from '../../resolver/resolver.js';
import { type DataKeySigns, openSopsFile, outlineSopsFile, readDataKeySigns, valuesOfStore } from '../../sops/index.js';
import { readRegularFile } from '../../system/read-file.js';
import { withoutByteOrderMark } from '../../yaml/encoding.js';
import { flattenValue, toJson } from '../../yaml/json.js';
import type { History } from '../git/history.js';

/** A branch is joined long before a file has changed this often. */
const MAX_VERSIONS = 200;

/** A place in a file where a value stands, as a reference or encrypted in place. */
export interface Site {
  /** It is the same in every version of the file, and after the file was renamed. */
  readonly id: string;
  readonly reference?: Reference;
  /** The whole text of the field. */
  readonly text: string;
  readonly isBase64?: boolean;
  readonly namespace?: string;
  /** What follows `set -f FILE` to name it, if it is all the value of a Secret's key or an env line. */
  readonly operands?: readonly string[];
}

/** Reads stores and manifests as they were in past commits. Each version is parsed and opened at most once. */
export class PastFiles {
  private readonly documents = new Map<string, ValueMap | undefined>();
  private readonly openedStores = new Map<string, Promise<ValueMap | undefined>>();
  private readonly sites = new Map<string, ReadonlyMap<string, Site>>();
  private readonly signs = new Map<string, DataKeySigns | undefined>();

  constructor(
    readonly history: History,
    private readonly resolver: Resolver,
  ) {}

  /** Reads the recent versions of the files: fewer of them where the files are so large that all would not fit. */
  async loadVersions(paths: readonly string[]): Promise<void> {
    const { history } = this;
    const changed = [...new Set(paths)].filter((path) => history.changesOf(path).length > 0);
    const bytes = changed.reduce((sum, path) => sum + (readRegularFile(path)?.length ?? 0), 1);
    const count = Math.min(MAX_VERSIONS, Math.ceil(LIMITS.inputBytes / 4 / bytes));
    const changes = changed.flatMap((path) => history.changesOf(path).slice(-count));
    await history.load(changes.flatMap(({ before, after }) => [before, after]));
  }

  /** The ciphertext of a store's key. */
  ciphertextIn(path: string, blob: string | undefined, key: readonly string[]): string | undefined {
    if (blob === undefined) return undefined;
    const document = getOrCreate(this.documents, blob, () => {
      const outline = outlineSopsFile(path, this.contentOf(blob));
      return outline.state === 'encrypted' ? outline.document : undefined;
    });
    const value = valueAt(document, key);
    return value === undefined || typeof value === 'string' ? value : toJson(value);
  }

  /** The value of a store's key. It is undefined if this user cannot open that version. */
  async valueIn(path: string, blob: string | undefined, key: readonly string[]): Promise<Buffer | undefined> {
    if (blob === undefined) return undefined;
    const access = { context: this.resolver.stores.context, file: path };
    const values = await getOrCreate(this.openedStores, blob, () =>
      openSopsFile(this.contentOf(blob), 'yaml', access).then(valuesOfStore, ignoreOwnError),
    );
    const value = valueAt(values, key);
    return value === undefined ? undefined : asBuffer(flattenValue(value));
  }

  signsIn(path: string, blob: string): DataKeySigns | undefined {
    return getOrCreate(this.signs, blob, () => {
      try {
        return readDataKeySigns(path, this.contentOf(blob));
      } catch (error) {
        return ignoreOwnError(error);
      }
    });
  }

  sitesIn(path: string, blob: string | undefined): ReadonlyMap<string, Site> {
    if (blob === undefined) return new Map();
    return getOrCreate(this.sites, blob, () => {
      const sites = readFields(path, this.contentOf(blob)).flatMap(sitesOfField);
      return new Map(sites.map((site) => [site.id, site]));
    });
  }

  /** The value of a site that is encrypted in place, as the work tree has it. */
  async decryptSite(path: string, { id, isBase64 }: Site): Promise<Buffer | undefined> {
    const plain = await this.resolver.sops.decryptFile(path, readRegularFile(path) ?? Buffer.alloc(0));
    const text = readFields(path, asBuffer(plain)).find((field) => `${field.id} 0` === id)?.text;
    if (text === undefined) return undefined;
    return isBase64 ? decodeBase64(text) : Buffer.from(text);
  }

  private contentOf(blob: string): Buffer {
    return this.history.contentOf(blob) ?? Buffer.alloc(0);
  }
}

/** A version that is damaged, or closed to this user, only leaves less to go by. */
export function ignoreOwnError(error: unknown): undefined {
  if (!(error instanceof SecretRefError) || error.code === 'interrupted') throw error;
  return undefined;
}

/** The scalars of a YAML or JSON file. Any other file, such as an env file or a template, is taken line by line. */
function readFields(path: string, content: Buffer): Site[] {
  const text = decode(content);
  const { resources, errors } = readResources({ name: path, text, folder: dirname(path) }, () => true);
  if (errors.length > 0 || !resources.some(({ root }) => root.kind === 'map')) return readLines(text);
  return resources.flatMap((resource) => {
    const { kind, name, namespace, root } = resource;
    return leavesOf(root).map(({ node, path: steps }): Site => {
      const [field, key] = steps;
      const isKeyOfSecret = isSecret(resource) && steps.length === 2 && (field === 'data' || field === 'stringData');
      const id = JSON.stringify([kind, namespace, name, isKeyOfSecret ? key : steps]);
      const naming = resources.length > 1 && name !== undefined ? ['--name', name] : [];
      const operands = isKeyOfSecret ? [...naming, String(key)] : undefined;
      return { id, text: node.text, namespace, operands, isBase64: isKeyOfSecret && field === 'data' };
    });
  });
}

function readLines(text: string): Site[] {
  const counts = new Map<string, number>();
  return text.split(/\r?\n/).map((line) => {
    const [, name = '', sign, value = line] = /^\s*([\w.-]+)\s*([=:])(.*)$/.exec(line) ?? [];
    const isCounted = value.includes('ref+') || sign === '=';
    if (isCounted) counts.set(name, (counts.get(name) ?? 0) + 1);
    const id = isCounted ? `${name} ${counts.get(name)}` : '';
    return { id, text: line.trimStart().startsWith('#') ? '' : value, operands: sign === '=' ? [name] : undefined };
  });
}

function sitesOfField(field: Site): Site[] {
  const { id, text, isBase64, operands } = field;
  if (sopsValuesIn(text)[0] === text) return [{ ...field, id: `${id} 0` }];
  const isWhole = /^ref\+[^\s+]+\+?$/.test((isBase64 && decodeBase64(text)?.toString()) || text);
  return findMentions(text, true).flatMap(({ reference }, index) =>
    reference ? { ...field, id: `${id} ${index}`, reference, operands: isWhole ? operands : undefined } : [],
  );
}

function decode(content: Buffer): string {
  try {
    return withoutByteOrderMark(content).toString();
  } catch {
    // It only begins like UTF-16.
    return '';
  }
}
