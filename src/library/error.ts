import type { ErrorCode, Finding } from './types.js';

/** The only error that the library throws. Neither its message nor its findings hold a secret value. */
export class SecretRefError extends Error {
  override readonly name: string = 'SecretRefError';
  /** The code of the first problem. */
  readonly code: ErrorCode;
  /** Every problem that has a place in the input, errors first. */
  readonly findings: readonly Finding[];

  constructor(code: ErrorCode, message: string, findings: readonly Finding[] = []) {
    super(message);
    this.code = code;
    this.findings = findings;
  }
}
