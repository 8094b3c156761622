import { SecretRefError } from '../core/errors.js';
import { getOrCreate } from '../core/util/get-or-create.js';
import type { Reference } from '../reference/reference.js';
import type { EntrySelection } from '../stores/store.js';

/** What a pattern is matched against. */
export interface PatternSubject {
  readonly reference: Reference;
  /** Each way to spell what the reference reads; one has to match. */
  readonly paths: readonly string[];
  /** If there are readings, they are matched instead of `paths`. */
  readonly readings?: EntrySelection['readings'];
  readonly isFile: boolean;
  /** The pattern must name each of these. */
  readonly guardedParams: readonly string[];
  /** The store itself needs a rule, whatever its parameters. */
  readonly guardedStore: boolean;
  readonly namespace?: string;
}

const FORM = /^([\w*.-]+):\/\/([^?#]*)(?:\?([^#]*))?(?:#\/?(.*))?$/s;
const DNS_LABEL = /^[a-z0-9](?:[a-z0-9-]*[a-z0-9])?$/;

/** `SCHEME://PATH[?NAME=VALUE&…][#/FRAGMENT]` with `*`, `**` and `{namespace}`, or `*` alone for everything. */
export class PolicyPattern {
  private readonly scheme: string;
  private readonly path: string;
  private readonly params: readonly (readonly [string, string])[];
  private readonly anyParams: boolean;
  private readonly fragment: string | undefined;
  private readonly expressions = new Map<string, RegExp>();

  constructor(text: string) {
    const [, scheme, path = '', query = '', fragment] =
      FORM.exec(isAnything(text) ? '*://*?*' : text.replace(/^\w*ref\+/, '')) ?? [];
    if (scheme === undefined || /%(?![\da-f]{2})/i.test(text)) {
      throw new SecretRefError(
        'usage',
        `a policy pattern must be '*' or have the form SCHEME://PATH, such as 'exec://./bin/token'`,
      );
    }
    this.scheme = scheme.toLowerCase();
    this.path = path;
    this.fragment = fragment;
    const pairs = query.split('&').filter(Boolean);
    this.anyParams = pairs.includes('*');
    this.params = pairs
      .filter((pair) => pair !== '*')
      .map((pair) => {
        const [name = '', ...value] = pair.split('=');
        return [decode(name), value.join('=')];
      });
  }

  namesScheme(scheme: string): boolean {
    return this.glob(this.scheme, scheme);
  }

  matches(subject: PatternSubject): boolean {
    const { reference, namespace } = subject;
    const fragment = [...(reference.fragment ?? [])].map((piece) => piece.replaceAll('/', '\0')).join('/');
    return (
      this.namesScheme(reference.scheme) &&
      this.matchesPaths(subject) &&
      this.matchesParams(subject) &&
      (this.fragment === undefined || this.glob(this.fragment, fragment, namespace))
    );
  }

  private matchesPaths(subject: PatternSubject): boolean {
    const { paths, readings } = subject;
    const matches = (path: string): boolean => this.matchesPath(path, subject);
    if (!readings) return paths.some(matches);
    return readings.differIn && this.path.includes(readings.differIn)
      ? readings.paths.some(matches)
      : readings.paths.every(matches);
  }

  private matchesPath(path: string, { isFile, namespace }: PatternSubject): boolean {
    if (isAnything(this.path)) return true;
    const pattern = isFile ? this.path.replace(/^(?:\.\/)+/, '') : this.path;
    if (isFile && pattern.startsWith('/') !== path.startsWith('/')) return false;
    // A wildcard never stands for `..`: the store might resolve it to somewhere else.
    return climbs(path) === climbs(decode(pattern)) && this.glob(pattern, path, namespace);
  }

  private matchesParams({ reference, guardedParams, guardedStore, namespace }: PatternSubject): boolean {
    const named = this.params.every(([name, pattern]) => {
      const value = reference.params.get(name);
      return isAnything(pattern) || (value !== undefined && this.glob(pattern, value, namespace));
    });
    // Whoever may run every command gains nothing from arguments.
    if (this.anyParams || (guardedStore && isAnything(this.path))) return named;
    return named && guardedParams.every((guarded) => this.params.some(([name]) => name === guarded));
  }

  private glob(pattern: string, text: string, namespace?: string): boolean {
    const own = pattern.includes('{namespace}') ? namespace : 'unused';
    if (own === undefined || !DNS_LABEL.test(own)) return false;
    return getOrCreate(this.expressions, `${own}\0${pattern}`, () =>
      toExpression(pattern.replaceAll('{namespace}', own)),
    ).test(text);
  }
}

function toExpression(pattern: string): RegExp {
  // `*` stops at whatever could end a host name, so `*.example.com` cannot be made to match another host.
  const wildcards: Readonly<Record<string, string>> = {
    '/**': '(?:/.*)?',
    '**/': '(?:.*/)?',
    '**': '.*',
    '*': '[^/\\\\?#]*',
  };
  const source = pattern
    .split(/(\/\*\*(?=$|\/)|^\*\*\/|\*\*|\*)/)
    .map((part, index) => (index % 2 ? wildcards[part] : decode(part).replace(/[^\w]/g, '\\$&')));
  return new RegExp(`^${source.join('')}$`, 's');
}

function isAnything(pattern: string): boolean {
  return pattern === '*' || pattern === '**';
}

function climbs(path: string): number {
  return path.split(/[\\/]/).filter((segment) => segment === '..').length;
}

function decode(text: string): string {
  return text.replace(/(?:%[\da-f]{2})+/gi, (escapes) => Buffer.from(escapes.replaceAll('%', ''), 'hex').toString());
}
