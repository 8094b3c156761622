/** The kind of a failure, by which programs can tell failures apart. */
export type ErrorCode =
  /** The flags or the function config are wrong. */
  | 'usage'
  /** A manifest, policy or stored document cannot be read or changed. */
  | 'invalid-input'
  | 'invalid-reference'
  /** A value does not fit the place that it is meant for. */
  | 'invalid-value'
  /** A secret value stands in clear where none may. */
  | 'plain-value'
  /** A value outside any Secret looks like a secret, by its key or its form. */
  | 'possible-secret'
  /** A live value stands in clear somewhere in git's history. */
  | 'once-plain'
  /** A key that may no longer read a live value can open it in some commit. */
  | 'former-reader'
  /** A certificate ends soon, or does not match its private key. */
  | 'bad-certificate'
  /** An audit could not look at a value, or at a part of history. */
  | 'not-seen'
  /** The policy does not allow it. */
  | 'refused'
  | 'not-found'
  /** The store refuses the credentials, or there are none. */
  | 'denied'
  | 'unreachable'
  | 'conflict'
  | 'too-large'
  /** A store, a file system or a program that we ran failed in some other way. */
  | 'failed'
  | 'interrupted';

/** An error whose message we wrote and which holds no value. It is the only kind of error that is ever shown. */
export class SecretRefError extends Error {
  override readonly name = 'SecretRefError';

  constructor(
    readonly code: ErrorCode,
    message: string,
  ) {
    super(message);
  }
}

/** A failure that hits every reference to a store alike, such as a failed login. Equal messages are reported once. */
export class StoreWideError extends SecretRefError {}

/** A fault that may pass. The call is tried again, and the message is shown if it never does pass. */
export class TransientError extends StoreWideError {
  constructor(
    message: string,
    readonly retry: { readonly throttled?: boolean; readonly afterMs?: number } = {},
  ) {
    super('unreachable', message);
  }
}

/**
 * Makes any error safe to show. Libraries quote their input in messages, so only the code or class name of a foreign
 * error is kept. `activity` is what failed, such as `reading db.yaml`.
 */
export function toSafeError(error: unknown, activity: string): SecretRefError {
  if (error instanceof SecretRefError) return error;
  return new SecretRefError('failed', `${activity} failed: ${describeCause(error)}`);
}

const SYSTEM_ERROR_DESCRIPTIONS: Readonly<Record<string, string>> = {
  EACCES: 'permission denied',
  EPERM: 'not permitted',
  ENOENT: 'no such file or directory',
  ENOTDIR: 'part of the path is not a directory',
  EISDIR: 'it is a directory',
  EEXIST: 'it already exists',
  ELOOP: 'too many symbolic links',
  ENOSPC: 'no space left on the device',
  EDQUOT: 'disk quota exceeded',
  EFBIG: 'the file would be too large',
  EROFS: 'read-only file system',
  EPIPE: 'the reader closed the pipe',
  ECONNREFUSED: 'connection refused',
  ECONNRESET: 'connection reset',
  ENOTFOUND: 'host not found',
  EAI_AGAIN: 'host look-up failed',
  ETIMEDOUT: 'timed out',
};

/** Says why something failed, without using the error's message. */
export function describeCause(error: unknown): string {
  const code = systemErrorCode(error);
  if (code) {
    const description = SYSTEM_ERROR_DESCRIPTIONS[code];
    return description ? `${description} (${code})` : code;
  }
  const hasHarmlessName = error instanceof Error && /^\w{1,60}$/.test(error.name);
  return hasHarmlessName ? error.name : 'unknown error';
}

/** Returns the error's code, if it has one that looks like ENOENT and so cannot be quoted input. */
export function systemErrorCode(error: unknown): string | undefined {
  if (typeof error !== 'object' || error === null || !('code' in error)) return undefined;
  const { code } = error;
  return typeof code === 'string' && /^[A-Z][A-Z0-9_]{2,60}$/.test(code) ? code : undefined;
}
