import type { ParameterMetadata, ParameterTier } from '@aws-sdk/client-ssm';
import { remember } from '../../../memo.js';
import { isArn } from '../../../reference/parse.js';
import type { Params } from '../../../reference/reference.js';
import { sameValue, type ValueMap } from '../../../value.js';
import type { Lookup, StoreContext, WriteRequest, Writer } from '../../store.js';
import { pages } from '../batch.js';
import { requireProfile } from '../connect.js';
import {
  DESCRIPTION,
  documentIn,
  formatDocument,
  keepsChanging,
  restoreChanges,
  SMALLER_ENTRIES,
  tooLarge,
} from '../document.js';
import { isRefusal, notAws, unlessDenied } from '../errors.js';
import { invalid } from '../target.js';
import { wantedBy } from './names.js';
import { history, readParameter } from './read.js';
import { type Ssm, ssmFor } from './service.js';

const TIERS = ['Standard', 'Advanced', 'Intelligent-Tiering'] as const;
const STANDARD_BYTES = 4096;
const ADVANCED_BYTES = 8192;
const LEVELS = 15;
/** The service allows 1,011 characters, counting the start of the ARN. */
const NAME_LENGTH = 960;
const KEPT_VERSIONS = 100;
const ROUNDS = 40;

/** What an overwrite would reset unless it is given again. */
type Attributes = Pick<ParameterMetadata, 'KeyId' | 'Tier' | 'Description' | 'AllowedPattern'>;

interface Stored {
  readonly version: number;
  readonly document: ValueMap;
}

export function createWriter(context: StoreContext): Writer {
  const described = new Map<string, Promise<Attributes>>();

  async function prepare({ entry, current }: WriteRequest): Promise<{ ssm: Ssm; name: string; kept: Attributes }> {
    const ssm = await ssmFor(context, entry);
    const { name } = wantedBy(entry);
    const key = JSON.stringify([name, ...entry.params]);
    const known = current.found ? await remember(described, key, () => describe(ssm, name)) : {};
    // An advanced parameter cannot go back. Otherwise the account's default tier applies unless one is asked for.
    return { ssm, name, kept: { ...known, Tier: known.Tier === 'Advanced' ? 'Advanced' : tierOf(entry.params) } };
  }

  return {
    params: new Map([['mode', 'singleparam']]),

    async check(request) {
      const { name } = wantedBy(request.entry);
      checkName(name);
      const { ssm, kept } = await prepare(request);
      requireProfile(ssm);
      checkSize(name, formatParameter(request.document), kept.Tier);
    },

    async write(request) {
      const { ssm, name, kept } = await prepare(request);
      const base = stored(request.current);
      try {
        const written = await put(ssm, name, request.document, kept, request.current.found);
        if (written.version > KEPT_VERSIONS) {
          const gone = written.version - KEPT_VERSIONS;
          context.warn(`version ${gone} of ${name} has left its history; move references to it with pin --update`);
        }
        if (written.version <= base.version + 1) return { version: String(written.version) };
        await restoreReplaced(ssm, name, base, written, kept);
      } catch (error) {
        if (!isRefusal(error, 'ParameterAlreadyExists')) throw error;
      }
      return 'conflict';
    },
  };
}

export function tierOf(params: Params): ParameterTier | undefined {
  const wanted = params.get('tier')?.toLowerCase();
  const tier = TIERS.find((known) => known.toLowerCase() === wanted);
  if (wanted && !tier) throw invalid(`tier must be one of ${TIERS.join(', ').toLowerCase()}`);
  return tier;
}

/**
 * The service has no check-and-set, but it numbers versions: a gap between what we read and what we wrote holds
 * versions that we replaced unseen. Their changes are written back, which may leave a gap in its turn.
 */
async function restoreReplaced(ssm: Ssm, name: string, read: Stored, written: Stored, kept: Attributes): Promise<void> {
  let [base, ours] = [read, written];
  for (let round = 0; ours.version > base.version + 1; round++) {
    if (round === ROUNDS) throw keepsChanging(`the parameter ${name}`);
    const count = Math.min(ours.version - base.version - 1, KEPT_VERSIONS);
    const gap = Array.from({ length: count }, (_, index) => String(ours.version - count + index));
    const replaced = (await Promise.all(gap.map((selector) => readParameter(ssm, { name, selector })))).map(documentIn);
    const now = stored(await readParameter(ssm, { name }));
    const latest = now.version > ours.version ? now : ours;
    const restored = restoreChanges({ base: base.document, replaced, ours: ours.document, latest: latest.document });
    if (sameValue(restored, latest.document)) return;
    checkSize(name, formatParameter(restored), kept.Tier);
    [base, ours] = [latest, await put(ssm, name, restored, kept, true)];
  }
}

/** Safe to repeat: a second copy shows as a gap with nothing in it to restore. */
async function put(ssm: Ssm, Name: string, document: ValueMap, kept: Attributes, Overwrite: boolean): Promise<Stored> {
  const attributes = Overwrite ? kept : { ...kept, Description: DESCRIPTION };
  const input = { Name, Value: formatParameter(document), Type: 'SecureString' as const, Overwrite, ...attributes };
  const { Version } = await ssm.send('PutParameter', Name, input);
  if (Version === undefined) throw notAws(ssm.where);
  return { version: Version, document };
}

async function describe(ssm: Ssm, name: string): Promise<Attributes> {
  const found = (await findInList(ssm, name).catch(unlessDenied)) ?? (await newest(ssm, name).catch(unlessDenied));
  if (!found) {
    ssm.context.warn(
      "without ssm:DescribeParameters or ssm:GetParameterHistory, a parameter's own KMS key cannot be kept; new versions use the account's default key",
    );
  }
  const { KeyId, Tier, Description, AllowedPattern } = found ?? {};
  return { KeyId, Tier, Description, AllowedPattern };
}

async function findInList(ssm: Ssm, name: string): Promise<Attributes | undefined> {
  const ParameterFilters = [{ Key: 'Name', Option: 'Equals', Values: [name] }];
  for await (const { Parameters } of pages((NextToken) =>
    ssm.send('DescribeParameters', name, { ParameterFilters, MaxResults: 50, NextToken }),
  )) {
    if (Parameters?.[0]) return Parameters[0];
  }
  return undefined;
}

async function newest(ssm: Ssm, name: string): Promise<Attributes | undefined> {
  let last: Attributes | undefined;
  for await (const version of history(ssm, name, false)) last = version;
  return last;
}

/** The service refuses `{{…}}`. Two opening braces can only meet inside a string, where one can be escaped. */
function formatParameter(document: ValueMap): string {
  return formatDocument(document).replace(/\{(?=\{)/g, '\\u007b');
}

function checkName(name: string): void {
  if (isArn(name)) throw invalid('a parameter is written by name, not by ARN; for another account add role_arn=');
  if (/^\/(?:aws|ssm)/i.test(name)) throw invalid(`${name} begins with aws or ssm, which AWS reserves; add a prefix`);
  const levels = name.slice(1).split('/');
  if (levels.includes('') || levels.length > LEVELS || name.length > NAME_LENGTH) {
    throw invalid(`${name} must have at most ${LEVELS} levels, none of them empty, and ${NAME_LENGTH} characters`);
  }
}

function checkSize(name: string, text: string, tier: ParameterTier | undefined): void {
  const size = Buffer.byteLength(text);
  const what = `the parameter ${name}`;
  if (size > ADVANCED_BYTES) {
    throw tooLarge(what, text, 'an advanced parameter holds 8,192', `${SMALLER_ENTRIES}, or use awssecrets://`);
  }
  if (size > STANDARD_BYTES && (tier ?? 'Standard') === 'Standard') {
    const upgrade = 'add ?tier=intelligent-tiering for 8,192 bytes, which is billed and cannot be undone';
    throw tooLarge(what, text, 'a standard parameter holds 4,096', `${SMALLER_ENTRIES}, or ${upgrade}`);
  }
}

function stored(lookup: Lookup): Stored {
  return { version: lookup.found ? Number(lookup.version) : 0, document: documentIn(lookup) };
}
