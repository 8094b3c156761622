import type { KptFunc } from 'kpt-functions';
import { createKptFunction } from './library/kpt-function.js';
import type { ResolverOptions } from './library/types.js';

export type KptFunctions = Readonly<
  Record<'sanitize' | 'hydrate' | 'ksdecode' | 'objrefExpand' | 'check' | 'pin', KptFunc>
>;

/** The functions with stores or rules of your own, which a `functionConfig` cannot give. */
export function createFunctions(options: ResolverOptions = {}): KptFunctions {
  return {
    sanitize: createKptFunction('sanitize', options),
    hydrate: createKptFunction('hydrate', options),
    ksdecode: createKptFunction('ksdecode', options),
    objrefExpand: createKptFunction('objref-expand', options),
    check: createKptFunction('check', options),
    pin: createKptFunction('pin', options),
  };
}

const standard = createFunctions();

export const sanitize: KptFunc = standard.sanitize;
export const hydrate: KptFunc = standard.hydrate;
export const ksdecode: KptFunc = standard.ksdecode;
export const objrefExpand: KptFunc = standard.objrefExpand;
export const check: KptFunc = standard.check;
export const pin: KptFunc = standard.pin;
