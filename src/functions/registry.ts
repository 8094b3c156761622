import { CHECK } from './check/options.js';
import { defineFunction, type FunctionDefinition } from './definition.js';
import { HYDRATE } from './hydrate/options.js';
import { KSDECODE } from './ksdecode/options.js';
import { OBJREF_EXPAND } from './objref-expand/options.js';
import { PIN } from './pin/options.js';
import { SANITIZE } from './sanitize/options.js';

/** Help and the docs list the functions in this order. */
export const FUNCTIONS: readonly FunctionDefinition[] = [
  defineFunction(SANITIZE, async () => (await import('./sanitize/sanitize.js')).createSanitizeStage),
  defineFunction(HYDRATE, async () => (await import('./hydrate/hydrate.js')).createHydrateStage),
  defineFunction(KSDECODE, async () => (await import('./ksdecode/ksdecode.js')).createKsdecodeStage),
  defineFunction(OBJREF_EXPAND, async () => (await import('./objref-expand/objref-expand.js')).createObjrefExpandStage),
  defineFunction(CHECK, async () => (await import('./check/check.js')).createCheckStage),
  defineFunction(PIN, async () => (await import('./pin/pin.js')).createPinStage),
];

/** Finds a function by a name that the code itself gives, and so throws no error that a user could see. */
export function functionNamed(name: string): FunctionDefinition {
  const definition = FUNCTIONS.find((each) => each.name === name);
  if (!definition) throw new RangeError(`no function ${name}`);
  return definition;
}
