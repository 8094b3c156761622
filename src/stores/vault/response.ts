import { type Value, type ValueMap, valueAt } from '../../core/value.js';
import { tryParseExactJson } from '../../yaml/exact-json.js';
import { getMap, getText, getTexts, getWholeNumber, isTrueAt } from '../shared/value-fields.js';

/** An answer of Vault's API. Its methods take a path of keys into the JSON body. */
export class VaultResponse {
  private readonly body: Value | undefined;

  constructor(
    readonly status: number,
    text: string,
  ) {
    this.body = tryParseExactJson(text);
  }

  get ok(): boolean {
    return this.status === 200 || this.status === 204;
  }

  get denied(): boolean {
    return this.status === 401 || this.status === 403;
  }

  /** A gateway's 404 page does not count, since it says nothing about the secret. */
  get notFound(): boolean {
    return this.status === 404 && this.isJson;
  }

  /** This is false for the error page of a gateway, or of a server that is not Vault. */
  get isJson(): boolean {
    return this.body instanceof Map;
  }

  valueAt(...path: string[]): Value | undefined {
    return valueAt(this.body, path);
  }

  mapAt(...path: string[]): ValueMap | undefined {
    return getMap(this.body, ...path);
  }

  textAt(...path: string[]): string | undefined {
    return getText(this.body, ...path);
  }

  textsAt(...path: string[]): string[] {
    return getTexts(this.body, ...path);
  }

  wholeNumberAt(...path: string[]): number | undefined {
    return getWholeNumber(this.body, ...path);
  }

  isTrueAt(...path: string[]): boolean {
    return isTrueAt(this.body, ...path);
  }

  /** Vault has no error codes, so its wording is all there is to go by. It may quote a request, so it is never shown. */
  hasMessage(pattern: RegExp): boolean {
    return [...this.textsAt('errors'), ...this.textsAt('warnings')].some((message) => pattern.test(message));
  }

  /** Whether the request was refused for its size. Integrated storage says so with a 500. */
  get tooLarge(): boolean {
    return this.status === 413 || this.hasMessage(/too large|high complexity|exceeds (?:the )?(?:max|allowed)/i);
  }
}
