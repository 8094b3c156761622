import type { ParameterTier, PutParameterRequest } from '@aws-sdk/client-ssm';
import { SecretRefError } from '../../../core/errors.js';
import { PromiseCache } from '../../../core/util/promise-cache.js';
import type { ValueMap } from '../../../core/value.js';
import { appendVersion, findNewerVersion } from '../../shared/append-version.js';
import { formatDocument } from '../../shared/document.js';
import { requireWithinSize } from '../../shared/size-limit.js';
import { ENTRY_DESCRIPTION } from '../../shared/tags.js';
import { createNumberedHistory, type VersionHistory } from '../../shared/version-history.js';
import type { StoreContext, StoreWriter, WriteRequest } from '../../store.js';
import { AWS_ACCOUNT_PARAMS, awsAccessKey } from '../access.js';
import { isAwsRefusal, unexpectedAnswerError } from '../errors.js';
import { requireExistingProfile } from '../open-client.js';
import { GOVERNANCE_ADVICE, parseAwsWriteOptions } from '../write-options.js';
import {
  PARAMETER_VISIBLE_WITHIN_MS,
  type ParameterAttributes,
  parseTier,
  readParameterAttributes,
} from './attributes.js';
import { openSsmClient, type SsmClient } from './client.js';
import { parseParameterId, requireWritableName } from './names.js';
import { readParameter } from './read.js';

const MAX_STANDARD_BYTES = 4096;
const MAX_ADVANCED_BYTES = 8192;
const KEPT_VERSIONS = 100;

/** All that PutParameter takes besides the value. */
type PutSettings = Omit<PutParameterRequest, 'Name' | 'Value'> & { readonly Name: string };

export function createParameterWriter(context: StoreContext): StoreWriter {
  const knownAttributes = new PromiseCache<string, ParameterAttributes | undefined>();

  async function chooseSettings(ssm: SsmClient, { entry, current }: WriteRequest): Promise<PutSettings> {
    const { name } = parseParameterId(entry);
    const { kmsKeyId, tags } = parseAwsWriteOptions(entry.params);
    const common = { Name: name, Type: 'SecureString', Overwrite: current.found } as const;
    const tier = parseTier(entry.params);
    // The service takes tags only for a new parameter.
    if (!current.found) return { ...common, Tier: tier, KeyId: kmsKeyId, Tags: tags, Description: ENTRY_DESCRIPTION };

    const kept = await knownAttributes.get(`${name} ${awsAccessKey(entry)}`, () => readParameterAttributes(ssm, name));
    if (!kept && !kmsKeyId) {
      // The account's default key would let in readers whom the parameter's own key keeps out.
      throw new SecretRefError(
        'denied',
        `the KMS key of ${name} cannot be seen, and so not kept; grant ssm:GetParameterHistory on it, or name its key with kms_key_id=`,
      );
    }
    // An advanced parameter cannot go back. Otherwise the account's default tier applies unless one is asked for.
    return { ...common, ...kept, Tier: kept?.Tier === 'Advanced' ? 'Advanced' : tier, KeyId: kmsKeyId ?? kept?.KeyId };
  }

  async function openHistory(request: WriteRequest): Promise<VersionHistory> {
    const ssm = await openSsmClient(context, request.entry);
    const { name } = parseParameterId(request.entry);
    const parameter = {
      entryName: `the parameter ${name}`,
      visibleWithinMs: PARAMETER_VISIBLE_WITHIN_MS,
      read: (selector: string) => readParameter(ssm, { name, selector }),
      add: async (document: ValueMap) => putParameter(ssm, document, await chooseSettings(ssm, request)),
    };
    return createNumberedHistory(parameter, request.current);
  }

  return {
    params: new Map([['mode', 'singleparam']]),
    carriedParams: AWS_ACCOUNT_PARAMS,
    visibleWithinMs: PARAMETER_VISIBLE_WITHIN_MS,
    findNewer: async (request) => findNewerVersion(await openHistory(request), request.current),

    findRetention: async ({ current }) =>
      current.found
        ? { lastErased: Number(current.version) + 1 - KEPT_VERSIONS, advice: 'pin a newer version there' }
        : undefined,

    async check(request) {
      const { name } = parseParameterId(request.entry);
      requireWritableName(name);
      const ssm = await openSsmClient(context, request.entry);
      const { Tier } = await chooseSettings(ssm, request);
      requireExistingProfile(ssm);
      formatParameterValue(request.document, name, Tier);
    },

    async write(request) {
      try {
        return await appendVersion(await openHistory(request), request);
      } catch (error) {
        if (isAwsRefusal(error, 'ParameterAlreadyExists')) return 'conflict';
        throw error;
      }
    },
  };
}

/** This is safe to repeat: a second copy looks like another writer's version, with nothing in it to merge. */
async function putParameter(ssm: SsmClient, document: ValueMap, settings: PutSettings): Promise<string> {
  const { Name: name, Tier, Tags } = settings;
  const input = { ...settings, Value: formatParameterValue(document, name, Tier) };
  const permission = `ssm:PutParameter${Tags ? ' and ssm:AddTagsToResource' : ''}; ${GOVERNANCE_ADVICE}`;
  const { Version: version } = await ssm.send('PutParameter', name, input, permission);
  if (version === undefined) throw unexpectedAnswerError(ssm.where);
  if (version > KEPT_VERSIONS) {
    const dropped = version - KEPT_VERSIONS;
    ssm.context.warn(`version ${dropped} of ${name} has left its history; move references to it with pin --update`);
  }
  return String(version);
}

function formatParameterValue(document: ValueMap, name: string, tier: ParameterTier = 'Standard'): string {
  // The service refuses `{{…}}`. Two opening braces can only meet inside a string, where one can be escaped.
  const text = formatDocument(document).replace(/\{(?=\{)/g, '\\u007b');
  requireWithinSize(text, `the parameter ${name}`, MAX_ADVANCED_BYTES, 'use awssecrets://');
  if (tier !== 'Standard') return text;
  const upgrade = 'add ?tier=intelligent-tiering for 8,192 bytes, which is billed and cannot be undone';
  return requireWithinSize(text, `the standard parameter ${name}`, MAX_STANDARD_BYTES, upgrade);
}
