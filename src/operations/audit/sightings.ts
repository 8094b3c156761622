import { getOrCreate } from '../../core/util/get-or-create.js';
import { textOrBytes } from '../../core/value.js';
import {
  isCommonWord,
  isNameOfSecret,
  type MovedSecret,
  secretsOfValue,
} from '../../functions/sanitize/moved-secrets.js';
import { SecretSpellings } from '../../functions/sanitize/spellings.js';
import { looksRandom } from '../../manifest/search/value-rules.js';

/** Generated text under a key that ends in such a word names something, as a client's id does. */
const NAMING_KEY =
  /(?:\b|_)(?:u?u?id|name|user|username|login|account|tenant|host|hostname|database|db|bucket|region)$/;
const UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i;

/** A live value whose content is known. */
export interface Sought {
  readonly key: string;
  readonly content: Buffer;
}

/**
 * Recognizes live values in old files. A user name or `true` stands in many places by chance, so only a value that is
 * secret by its key or its form counts wherever it is.
 */
export class Sightings<Value extends Sought> {
  private readonly byContent = new Map<string, Value[]>();
  private longest = 0;
  private readonly bySecret = new Map<string, Set<Value>>();
  private readonly distinctive = new Set<Value>();
  private readonly spellings: SecretSpellings;

  constructor(readonly values: readonly Value[]) {
    const secrets = values.flatMap((value) => {
      getOrCreate(this.byContent, withLineFeeds(value.content), () => []).push(value);
      this.longest = Math.max(this.longest, value.content.length);
      const own = distinctSecretsOf(value.key, textOrBytes(value.content));
      if (own.length > 0) this.distinctive.add(value);
      for (const secret of own) getOrCreate(this.bySecret, idOf(secret), () => new Set<Value>()).add(value);
      return own;
    });
    this.spellings = new SecretSpellings(secrets);
  }

  has(value: Value): boolean {
    return this.equalTo(value.content).includes(value);
  }

  isDistinctive(value: Value): boolean {
    return this.distinctive.has(value);
  }

  /** The values with these bytes but for their line ends, whether that is chance or not. */
  equalTo(content: Buffer): readonly Value[] {
    return (content.length <= 2 * this.longest && this.byContent.get(withLineFeeds(content))) || [];
  }

  /** The values that a text spells, as they are or in an encoding, or whose password or key it spells. */
  inText(text: string): Value[] {
    let squeezed: string | undefined;
    return this.spellings.findIn(text).flatMap(({ secret, form }) => {
      // One line proves nothing, since all SSH keys of a kind begin alike.
      if (form === 'line') squeezed ??= squeeze(text);
      if (form === 'line' && !squeezed?.includes(squeeze(String(secret.content)))) return [];
      // The search gives only the longest match, such as a URL and not its password.
      const inner = /[\s:=]/.test(String(secret.content)) ? distinctSecretsOf(secret.key, secret.content) : [];
      return [secret, ...inner].flatMap((each) => [...(this.bySecret.get(idOf(each)) ?? [])]);
    });
  }

  /** The values that an old value gives away, which stood under `key`. `isOwn` says that it stood in a value's own place. */
  inValue(key: string, content: Buffer, isOwn: (value: Value) => boolean): Value[] {
    const equal = this.equalTo(content).filter(
      (value) => this.isDistinctive(value) || isOwn(value) || (value.key === key && isNameOfSecret(key)),
    );
    return [...equal, ...this.inText(content.toString())];
  }
}

function distinctSecretsOf(key: string, content: string | Uint8Array): MovedSecret[] {
  const secrets = secretsOfValue(key, content, '');
  const isNaming = NAMING_KEY.test(key.replace(/(?<=[a-z])(?=[A-Z])/g, '_').toLowerCase());
  if (secrets.length === 0 && !isNaming && looksMadeUp(content)) secrets.push({ key, content, fileName: '' });
  return secrets.filter((secret) => secret.content.length >= 6 && !isCommonWord(secret.content));
}

/** A short password goes back and forth between digits and the cases of letters, as no word, host or version does. */
function looksMadeUp(content: string | Uint8Array): boolean {
  if (typeof content !== 'string') return content.length >= 16;
  const text = content.trim();
  const changes = text.match(/\d(?=[A-Za-z])|[A-Za-z](?=\d)|[a-z](?=[A-Z])/g)?.length ?? 0;
  const isShortPassword = /^[^\s./:]{8,15}$/.test(text) && /\d/.test(text) && changes >= 4;
  return !UUID.test(text) && (isShortPassword || looksRandom(text));
}

/** git may have changed the line ends of a file on its way into a commit. */
function withLineFeeds(content: Buffer): string {
  return content.toString('latin1').replaceAll('\r\n', '\n');
}

function idOf({ content }: MovedSecret): string {
  return typeof content === 'string' ? content.trim() : Buffer.from(content).toString('latin1');
}

/** Takes out the white space, written or escaped, that a block or a string of several lines adds. */
function squeeze(text: string): string {
  return text.replace(/\s|\\+[rn]/g, '');
}
