import type { ErrorCode } from './errors.js';

/** A problem or notice. It never holds a secret value. */
export interface Finding {
  readonly severity: 'error' | 'warning' | 'info';
  /** The kind of problem. A finding of severity `info` has none. */
  readonly code?: ErrorCode;
  readonly message: string;
  readonly file?: string;
  readonly line?: number;
  readonly resource?: {
    readonly apiVersion?: string;
    readonly kind: string;
    readonly name?: string;
    readonly namespace?: string;
  };
  /** The path to the value within the resource, such as `stringData.password`. */
  readonly field?: string;
  /** The reference as it is written, with credentials masked. */
  readonly reference?: string;
}

/** Writes a finding as one line, in the form that editors and CI systems link to the file. */
export function formatFinding(
  { severity, message, file, line, resource, field, reference }: Finding,
  formatLabel: (severity: 'error' | 'warning') => string = String,
): string {
  const qualifiedName = [resource?.namespace, resource?.name].filter(Boolean).join('/');
  const subject = [resource?.kind, qualifiedName, field].filter(Boolean).join(' ');
  const position = file && line !== undefined ? `${file}:${line}` : file;
  const label = severity === 'info' ? undefined : formatLabel(severity);
  const place = position && replaceControlCharacters(position);
  const rest = [subject, reference, message].map((part) => part && shortenLongWords(replaceControlCharacters(part)));
  return [place, label, ...rest].filter(Boolean).join(': ');
}

/** A name that comes from the input may be of any length. A command, flag or public key to copy stays whole. */
export function shortenLongWords(message: string): string {
  return message.replace(
    /`[^`]*`|--[a-z-]+ '[^']*'|\bage1[a-z\d]{1,2100}\b|(\S{60})\S{200,}(\S{20})/g,
    (whole, start, end) => (start === undefined ? whole : `${start}…${end}`),
  );
}

/** Replaces control characters by `?`. Names come from manifests, and must not drive the terminal or forge a line. */
export function replaceControlCharacters(message: string): string {
  return message.replace(/[\x00-\x1f\x7f-\x9f]/g, '?');
}
