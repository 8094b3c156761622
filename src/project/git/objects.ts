import type { ChildProcessWithoutNullStreams } from 'node:child_process';
import { LIMITS } from '../../core/limits.js';
import { startGit } from './run-git.js';

/**
 * Reads any number of files from git with one start. A name is a blob's id, or `COMMIT:PATH`. One that git lacks is
 * left out.
 */
export async function readBlobs(workTree: string, names: Iterable<string>): Promise<Map<string, Buffer>> {
  const reader = new BlobReader(workTree);
  try {
    const reading = [...new Set(names)].map(async (name) => [name, await reader.read(name)] as const);
    return new Map(
      (await Promise.all(reading)).flatMap(([name, blob]) => (blob instanceof Buffer ? [[name, blob]] : [])),
    );
  } finally {
    reader.close();
  }
}

export type BlobAnswer = Buffer | 'missing' | 'too-large';

interface Request {
  resolve(answer: BlobAnswer): void;
  reject(error: unknown): void;
}

/** The blob that git is printing. */
interface Transfer {
  readonly answer: BlobAnswer;
  readonly size: number;
  received: number;
}

/** One git that answers for blob after blob, so that a long history never has to be in memory as a whole. */
export class BlobReader {
  private git: Promise<ChildProcessWithoutNullStreams> | undefined;
  private requests: Request[] = [];
  private answered = 0;
  private unsent = '';
  private header = '';
  private transfer: Transfer | undefined;
  private failure: unknown;

  constructor(
    private readonly workTree: string,
    private readonly maxBytes: number = LIMITS.inputBytes,
  ) {}

  /** What is asked for at one time goes to git together. */
  async read(name: string): Promise<BlobAnswer> {
    if (this.failure) throw this.failure;
    // git takes one name on each line.
    if (name.includes('\n')) return 'missing';
    if (this.unsent === '') setImmediate(() => this.send().catch((error: unknown) => this.fail(error)));
    this.unsent += `${name}\n`;
    return new Promise((resolve, reject) => this.requests.push({ resolve, reject }));
  }

  close(): void {
    this.git?.then((git) => git.stdin.end()).catch(() => undefined);
  }

  private async send(): Promise<void> {
    this.git ??= startGit(['cat-file', '--batch'], this.workTree, (error) => this.fail(error)).then((git) => {
      git.stdout.on('data', (chunk: Buffer) => this.receive(chunk));
      return git;
    });
    (await this.git).stdin.write(this.unsent);
    this.unsent = '';
  }

  /** Each answer is the line `ID TYPE SIZE`, the content and a line break, or else the line `NAME missing`. */
  private receive(chunk: Buffer): void {
    for (let position = 0; position < chunk.length; ) {
      if (this.transfer) {
        const { answer, size, received } = this.transfer;
        const end = Math.min(chunk.length, position + size + 1 - received);
        if (answer instanceof Buffer) chunk.copy(answer, received, position, end);
        this.transfer.received += end - position;
        position = end;
        if (this.transfer.received > size) this.answer(answer);
        continue;
      }
      const lineEnd = chunk.indexOf(0x0a, position);
      this.header += chunk.toString('latin1', position, lineEnd === -1 ? chunk.length : lineEnd);
      if (lineEnd === -1) return;
      position = lineEnd + 1;
      const [, type, digits] = /^\w+ (\w+) (\d+)$/.exec(this.header) ?? [];
      const size = Number(digits);
      this.header = '';
      if (type === undefined) this.answer('missing');
      else if (type !== 'blob') this.transfer = { answer: 'missing', size, received: 0 };
      else this.transfer = { answer: size > this.maxBytes ? 'too-large' : Buffer.allocUnsafe(size), size, received: 0 };
    }
  }

  private answer(answer: BlobAnswer): void {
    this.transfer = undefined;
    this.requests[this.answered++]?.resolve(answer);
    // A settled request would keep its blob in memory.
    if (this.answered < 256 && this.answered < this.requests.length) return;
    this.requests = this.requests.slice(this.answered);
    this.answered = 0;
  }

  private fail(error: unknown): void {
    this.failure = error;
    for (const { reject } of this.requests) reject(error);
  }
}
