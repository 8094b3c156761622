import { fstatSync, readSync, writeSync } from 'node:fs';
import { SecretRefError, systemErrorCode, toSafeError } from '../core/errors.js';
import { formatSize } from '../core/limits.js';

// This file uses plain system calls. Node's streams take milliseconds to load, and report a full disk only afterwards.

const SHARED_BUFFER_BYTES = 64 * 1024;
/** Memory that is never written to costs nothing, so a buffer grows in large steps. */
const GROWTH_FACTOR = 8;
const WRITE_SLICE_LENGTH = 64 * 1024;
const STDOUT = 1;
const STDERR = 2;
/** One UTF-16 code unit takes at most this many bytes in UTF-8. */
const MOST_BYTES_PER_CODE_UNIT = 3;
const FIRST_STATUS_AT_MS = 1000;
const STATUS_EVERY_MS = 100;
const CLEAR_LINE = '\r\x1b[K';

/** The reader has gone, as when the output is piped to `head`. */
export class ClosedPipeError extends SecretRefError {}

/** Most files fit into this buffer, and then their size need not be asked for. */
let sharedBuffer: Buffer | undefined;
let isStatusShown = false;
let nextStatusAtMs = FIRST_STATUS_AT_MS;
let statusTimer: NodeJS.Timeout | undefined;

/** Reads a file, pipe or terminal to its end. Throws if it gives more than `limit` bytes. */
export function readToEnd(descriptor: number, limit: number): Buffer {
  sharedBuffer ??= Buffer.allocUnsafe(SHARED_BUFFER_BYTES);
  let buffer = sharedBuffer;
  let filled = 0;
  while (true) {
    const bytesRead = retryUntilReady(() => readSync(descriptor, buffer, filled, buffer.length - filled, null));
    if (bytesRead === 0) break;
    filled += bytesRead;
    if (filled > limit)
      throw new SecretRefError('too-large', `the input is larger than ${formatSize(limit)}; split it`);
    if (filled === buffer.length) buffer = enlarge(buffer, fstatSync(descriptor).size, limit);
  }
  const content = buffer.subarray(0, filled);
  return buffer === sharedBuffer ? Buffer.from(content) : content;
}

/** A pipe has no useful size. The extra byte leaves room for the read that finds the end, or passes the limit. */
function enlarge(buffer: Buffer, fileSize: number, limit: number): Buffer {
  const wanted = Math.max(fileSize, GROWTH_FACTOR * buffer.length);
  const larger = Buffer.allocUnsafe(Math.min(wanted, limit) + 1);
  buffer.copy(larger);
  return larger;
}

export function writeStdout(content: string | Uint8Array): void {
  eraseStatus();
  try {
    writeAll(STDOUT, content);
  } catch (error) {
    if (systemErrorCode(error) === 'EPIPE') throw new ClosedPipeError('failed', 'the reader closed the pipe');
    throw toSafeError(error, 'writing the output');
  }
}

export function writeStderr(text: string): void {
  eraseStatus();
  try {
    writeAll(STDERR, text);
  } catch {
    // There is nowhere left to say so, and the exit code still tells.
  }
}

export function isTerminal(descriptor: number): boolean {
  try {
    // Loading node:tty takes time, so the cheap test comes first.
    return fstatSync(descriptor).isCharacterDevice() && process.getBuiltinModule('node:tty').isatty(descriptor);
  } catch {
    return false;
  }
}

/**
 * Shows a text and the time so far on the last line of the terminal on stderr, until something else is printed.
 * Changes that come too fast are left out, and a short run shows none.
 */
export function showStatus(text: string): void {
  clearTimeout(statusTimer);
  const nowMs = performance.now();
  if (nowMs < nextStatusAtMs) {
    // Without a text the run may be about to wait for a child, whose prompt a late line would erase.
    if (text !== '') statusTimer = setTimeout(showStatus, nextStatusAtMs - nowMs, text).unref();
    return;
  }
  nextStatusAtMs = nowMs + STATUS_EVERY_MS;
  isStatusShown = false;
  writeStderr(`${CLEAR_LINE}${text || 'working'} (${Math.floor(nowMs / 1000)}s) `);
  isStatusShown = true;
}

export function eraseStatus(): void {
  clearTimeout(statusTimer);
  if (!isStatusShown) return;
  isStatusShown = false;
  writeStderr(CLEAR_LINE);
}

function writeAll(descriptor: number, content: string | Uint8Array): void {
  if (typeof content === 'string') writeText(descriptor, content);
  else writeBytes(descriptor, content);
}

/** Encodes and writes a slice at a time, which is faster and needs no second copy of the whole text. */
function writeText(descriptor: number, text: string): void {
  const buffer = Buffer.allocUnsafe(MOST_BYTES_PER_CODE_UNIT * Math.min(text.length, WRITE_SLICE_LENGTH + 1));
  let start = 0;
  while (start < text.length) {
    let end = start + WRITE_SLICE_LENGTH;
    const splitsSurrogatePair = (text.codePointAt(end - 1) ?? 0) > 0xffff;
    if (splitsSurrogatePair) end++;
    const byteCount = buffer.write(text.slice(start, end));
    writeBytes(descriptor, buffer.subarray(0, byteCount));
    start = end;
  }
}

function writeBytes(descriptor: number, bytes: Uint8Array): void {
  let written = 0;
  while (written < bytes.length) written += retryUntilReady(() => writeSync(descriptor, bytes, written));
}

/** Repeats a read or write for as long as it would block. A parent process may have made the descriptor non-blocking. */
function retryUntilReady(operation: () => number): number {
  while (true) {
    try {
      return operation();
    } catch (error) {
      if (systemErrorCode(error) === 'EOF') return 0;
      if (systemErrorCode(error) !== 'EAGAIN') throw error;
      // This sleeps for a millisecond without returning to the event loop.
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
    }
  }
}
