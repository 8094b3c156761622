import { groupBy } from '../../core/util/group-by.js';
import type { Stage, StageContext } from '../../functions/pipeline/stage.js';
import { createVerifyStage } from '../../functions/secrets/verify-moves.js';
import type { SecretPlan } from '../../functions/storing/plan.js';
import { rewriteSecret } from '../../functions/storing/plan.js';
import type { SiteValue } from '../../functions/storing/store-values.js';
import { storeValues } from '../../functions/storing/store-values.js';
import type { EntryMove } from '../../manifest/edit/move-entries.js';
import type { Resource } from '../../manifest/resource.js';
import { nameOfStore } from '../../resolver/placed-reference.js';
import type { PlacedValue } from '../../resolver/writer.js';
import type { SecretToEncrypt } from '../sites/encrypt-values.js';
import { encryptValues } from '../sites/encrypt-values.js';
import { mayHoldKeys } from '../sites/find-key.js';
import { describeStored } from './reference-slot.js';
import type { SetRequest } from './request.js';

/** A key's new value, with its place chosen and checked. Nothing has been written yet. */
export type Change = StoreChange | { readonly toEncrypt: SecretToEncrypt };

export interface StoreChange {
  readonly toStore: SiteValue;
  /** It is called once the value is stored, and gives the key's new reference if it needs one. */
  finish(placed: PlacedValue): { readonly plan: SecretPlan; readonly move: EntryMove } | undefined;
}

/** Encrypts each Secret or file once, with all its new values. */
export function encryptChanges(
  context: StageContext,
  holders: readonly SecretToEncrypt[],
  request: SetRequest,
): Stage | undefined {
  const merged = [...groupBy(holders, ({ resource }) => resource).values()].map((own) => ({
    ...(own[0] as SecretToEncrypt),
    values: own.flatMap(({ values }) => values),
  }));
  return encryptValues(context, merged, request.dryRun, request.writeOnly);
}

/** Writes each store once, and then the references. */
export async function storeChanges(
  context: StageContext,
  changes: readonly StoreChange[],
  request: SetRequest,
): Promise<Stage | undefined> {
  const { report } = context;
  const stored = await storeValues(
    context,
    changes.map(({ toStore }) => toStore),
    request,
  );
  if (!stored) {
    const isSops = changes.every(({ toStore }) => toStore.destination.target.reach === 'file');
    if (isSops && !request.writeOnly && report.findings().some(({ code }) => code === 'denied')) {
      report.info('to set the value without opening the store, pass --write-only');
    }
    return undefined;
  }
  for (const own of groupBy([...stored.placed], ([{ destination }]) => destination.id).values()) {
    const changed = own.filter(([, { outcome }]) => outcome !== 'unchanged').length;
    for (const [{ destination }, placed] of own.slice(0, 1)) {
      const ofMany = `${request.dryRun ? 'would store' : 'stored'} ${changed} of ${own.length} values in: ${nameOfStore(destination)}`;
      const unchanged = changed < own.length ? '; it has the others already' : '';
      report.info(own.length === 1 ? describeStored(destination, placed, request.dryRun) : ofMany + unchanged);
    }
  }
  const rewrites = changes.flatMap(({ toStore, finish }) => finish(stored.placed.get(toStore) as PlacedValue) ?? []);
  const movesByResource = new Map<Resource, EntryMove[]>();
  for (const [resource, own] of groupBy(rewrites, ({ plan }) => plan.resource)) {
    const moves = own.map(({ move }) => move);
    rewriteSecret(context.editor(resource), { resource, dropped: own.flatMap(({ plan }) => plan.dropped) }, moves);
    movesByResource.set(resource, moves);
  }
  return createVerifyStage(context, movesByResource, { parseFilter: mayHoldKeys });
}
