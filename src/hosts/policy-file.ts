import { readConfigFile } from '../project/config/read-config-file.js';
import { validateDocument } from '../project/config/validate.js';
import type { PolicyRule } from '../resolver/policy.js';

export function readPolicyFile(path: string): readonly PolicyRule[] {
  const subject = `the policy file ${path}`;
  const policy = readConfigFile(path, subject);
  validateDocument('Policy', policy, subject);
  return (policy as { readonly rules: readonly PolicyRule[] }).rules;
}
