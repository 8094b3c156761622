import type { Hit, Knowledge } from './find.js';
import {
  ABOUT_ENDINGS,
  EMPTY_ENDINGS,
  HARMLESS_ENDINGS,
  HARMLESS_WORDS,
  ID_PARENTS,
  KEY_HINT,
  KEY_RULES,
  type KeyRule,
  LABEL_PARENTS,
  NAME_KEYS,
  POINTER_PARENTS,
  POINTER_SIBLINGS,
  SECRET_QUALIFIERS,
  VALUE_KEYS,
} from './key-rules.js';
import {
  HARMLESS_VALUES,
  looksLikeName,
  looksLikeProse,
  looksRandom,
  NAMING_WORDS,
  WEAK_WORDS,
} from './value-rules.js';

/** Where a value stands. */
export interface Setting {
  /** Its key. An item of a list has the key of the list. */
  readonly key: string;
  readonly isItem?: boolean;
  /** Whether it is assigned with `=`, as in a program's config file. */
  readonly isInConfig?: boolean;
  /** Whether a key such as `secrets` stands somewhere above it. */
  readonly isAmongSecrets?: boolean;
  /** The key of the map that it is in. */
  readonly parent?: string;
  /** The keys of that map, each with its text if its value is a scalar. */
  readonly siblings?: ReadonlyMap<string, string | undefined>;
}

const JUDGED_LENGTH = 1000;
const LONGEST_KEY = 200;
/** In a larger map, keys are not about each other. */
const MOST_SIBLINGS = 40;

const RULES = KEY_RULES.map((rule) => ({ ...rule, pattern: endingIn(rule.endings) }));
const EMPTY_ENDING = new RegExp(`(?: (?:${EMPTY_ENDINGS.join('|')})){1,3}$`);
const HARMLESS_WORD = new RegExp(`\\b(?:${HARMLESS_WORDS.join('|')}) `);
const HARMLESS_ENDING = endingIn(HARMLESS_ENDINGS);
const ABOUT_ENDING = endingIn([...ABOUT_ENDINGS, ...HARMLESS_WORDS]);
const SECRET_WORD = /\b(?:passwords?|pass|secrets?|tokens?|api ?keys?|credentials)\b/;
const HARMLESS = Object.values(HARMLESS_VALUES);

/** A key that the rules take for secret, with what they know of it. */
export interface SecretKey extends Pick<KeyRule, 'needs' | 'reason'> {
  readonly words: string;
  readonly setting: Setting;
}

/** Judges a key by its name. The `value` of a pair goes by the pair's `name`, and otherwise by the key above it. */
export function judgeKey(written: Setting): SecretKey | undefined {
  const setting = VALUE_KEYS.includes(written.key) ? settingOfPair(written) : written;
  const { key, parent = '', isAmongSecrets } = setting;
  if (key.length > LONGEST_KEY || !(isAmongSecrets || KEY_HINT.test(key) || KEY_HINT.test(parent))) return undefined;
  const words = wordsOf(key).replace(EMPTY_ENDING, '');
  // In a dotted key, such as `hash.admin.password`, only the last part can take the secret back.
  const lastPart = wordsOf(key.slice(key.lastIndexOf('.') + 1));
  if (HARMLESS_WORD.test(lastPart) || HARMLESS_ENDING.test(words) || key === 'PWD') return undefined;
  const parentWords = wordsOf(parent);
  const isVague = words === 'key' || words === 'secret';
  const fullWords = isVague ? `${parentWords} ${words}` : words;
  if (isVague && (HARMLESS_ENDING.test(fullWords) || HARMLESS_WORD.test(fullWords))) return undefined;
  const rule = RULES.find(({ pattern }) => pattern.test(fullWords));
  if (rule) return { needs: rule.needs, reason: rule.reason, words: fullWords, setting };
  if (ABOUT_ENDING.test(words)) return undefined;
  if (/\bpasswords$/.test(parentWords)) return { needs: 'literal', reason: 'a password', words, setting };
  const isNearSecret = isAmongSecrets || SECRET_WORD.test(words) || holdsSecrets(parent);
  return isNearSecret ? { needs: 'random', reason: 'a credential', words, setting } : undefined;
}

/** Whether a key is one like `secrets`, under which keys of any name may hold one. */
export function holdsSecrets(key: string): boolean {
  return KEY_HINT.test(key) && /\b(?:secrets?|tokens|api ?keys|credentials)$/.test(wordsOf(key));
}

/** Matches a template's action that gives fixed text, always or for want of a value. */
const FIXED_IN_TEMPLATE =
  /^\{\{-? ?(?:[^{}]{1,200}?\| ?default |default )?"(?<secret>[^"]{1,200})"(?: ?\| ?(?:quote|b64enc)| [.$][\w.$]{1,200}| ?\| ?toString){0,3} ?-?\}\}$/d;
const DEFAULT_OF_VARIABLE =
  /^\$\{[A-Za-z_][\w.-]{0,100}(?::[-=]?|=)(?<!env:|file:|ENV:|\{secrets?:)["']?(?<secret>[^\s{}"'?+=-][^{}"']{0,200})["']?\}$/d;
export const AFTER_SCHEME = /^(?:Bearer|Basic|Token|ApiKey) (?<secret>\S{8,4000})$/di;

/** The secret in a value under such a key: all of the value, or the default of the placeholder that it is. */
export function hitsUnderKey(key: SecretKey, value: string, knowledge: Knowledge): Hit[] {
  const { reason } = key;
  const fallback = FIXED_IN_TEMPLATE.exec(value) ?? DEFAULT_OF_VARIABLE.exec(value);
  const credential = AFTER_SCHEME.exec(value);
  const [start = 0, end = value.length] = (fallback ?? credential)?.indices?.groups?.secret ?? [];
  const secret = value.slice(start, end);
  if (!(credential ? isLiteral(secret) && !/^[a-z]+$/i.test(secret) : isSecretUnder(key, secret, knowledge))) return [];
  const hit = { span: { start, end }, isCertain: true, innerPath: [] };
  if (fallback) return [{ ...hit, layers: [{ syntax: 'default' }], reason: `${reason} as a placeholder's default` }];
  return [{ ...hit, layers: credential ? [{ syntax: 'text' }] : [], reason }];
}

/** Whether a value under such a key is the secret itself. */
export function isSecretUnder(key: SecretKey, written: string, knowledge: Knowledge): boolean {
  const value = written.slice(0, JUDGED_LENGTH).trim();
  if (!isLiteral(value)) return false;
  const { needs, words, setting } = key;
  const parent = wordsOf(setting.parent ?? '');
  const isPlainPassword = words.endsWith('password') && /^[a-z]+$/.test(value) && !NAMING_WORDS.test(value);
  if (
    LABEL_PARENTS.test(parent) &&
    !(isPlainPassword && parent.endsWith('annotations')) &&
    (looksLikeName(value) || needs === 'random')
  )
    return false;
  if (ID_PARENTS.test(parent)) return false;
  if (hasSibling(setting, /^remote ref$/)) return false;
  if (needs === 'random')
    return (words.endsWith('passwords') && !/[=/]|secret|passwords$/.test(value)) || isCredential(key, value);
  if (!words.endsWith('password') && /^[\d.]{1,5}$/.test(value)) return false;
  if (!looksLikeName(value)) return !(words.endsWith('secret') && knowledge.isSecretName(value));
  if (POINTER_PARENTS.test(parent) || /\bexisting\b|\bsecret keys\b/.test(words)) return false;
  // It is a path in a store.
  if (/^[a-z\d_.-]+\/[a-z\d_./-]+$/.test(value) && (NAMING_WORDS.test(value) || /secret/.test(words))) return false;
  if (words.endsWith('secret')) return !namesSecret(key, value, knowledge);
  if (words.endsWith('key')) return !namesKey(key, value);
  return !(NAMING_WORDS.test(value) && hasSibling(setting, POINTER_SIBLINGS));
}

/** Whether a value could be a secret at all: it is no switch, placeholder, path, hash or sentence. */
export function isLiteral(value: string): boolean {
  return !HARMLESS.some((pattern) => pattern.test(value)) && !looksLikeProse(value);
}

/** Judges a value under a vague key, such as `key` or `auth`. */
function isCredential({ words, setting }: SecretKey, value: string): boolean {
  // Dashboards name their queries by a UUID, and some stores their secrets.
  if ((setting.key === 'key' || !KEY_HINT.test(setting.key)) && /[\da-f]{8}-[\da-f]{4}-[\da-f]{4}-/.test(value))
    return false;
  // The short half of a pair of access keys is an id.
  if (words.endsWith('access key')) return value.length >= 32 && looksRandom(value);
  const isLogin =
    /\b(?:auth|credentials?|creds)$/.test(words) && /^[\w.@-]+:[^\s:/]*[^\s\d:/][^\s:/]*$|^neo4j\/./.test(value);
  const isStrongPassword =
    /\bpasswords?\b/.test(words) && /^(?=.*[a-z])(?=.*\d)[^\s,:()]{8,}$/i.test(value) && !looksLikeName(value);
  return isLogin || isStrongPassword || (looksRandom(value) && !/[^\w+/=.~!@#$%^&*:,-]/.test(value));
}

/** Whether a value that looks like a name, under a key such as `authSecret`, is the name of a Secret. */
function namesSecret({ needs, words, setting }: SecretKey, value: string, knowledge: Knowledge): boolean {
  if (knowledge.isSecretName(value)) return true;
  // A Secret's name has no underscores, and no capitals unless it is a chart's own word for it.
  if (!/^[a-z\d./-]+$|^[a-z]+(?:[A-Z][a-z]+)+$|^[A-Z]+$/.test(value)) return false;
  if (needs === 'literal') return NAMING_WORDS.test(value) && hasSibling(setting, POINTER_SIBLINGS);
  if (isSecretOfClient(setting)) return false;
  if (WEAK_WORDS.test(value)) return false;
  if (hasSibling(setting, /^(?:\w+ )?key$/) && words.split(' ').length <= 2) return true;
  if (SECRET_QUALIFIERS.test(words)) return !isReadByProgram(setting) && value.includes('-') && !/\d{4}/.test(value);
  // A name under a bare `secret` nearly always has a dash, or says what it holds.
  return setting.key !== 'secret' || !/^[a-z\d]{6,}$/.test(value) || NAMING_WORDS.test(value);
}

/** Beside a client's id or its list of addresses, `secret` is that client's own. */
function isSecretOfClient(setting: Setting): boolean {
  if (hasSibling(setting, /^(?:client ?id|app ?id|access ?key(?: id)?|api ?key)$/)) return true;
  if (setting.key === 'secret' && hasSibling(setting, /^id$/) && !hasSibling(setting, /key$/)) return true;
  const names = setting.siblings && setting.siblings.size <= MOST_SIBLINGS ? [...setting.siblings.keys()] : [];
  return names.some((name) => /^redirect_?ur[il]s?$/i.test(name));
}

/** Whether a value that looks like a name, under a key such as `secretKey`, is the name of a Secret's key. */
function namesKey({ needs, words, setting }: SecretKey, value: string): boolean {
  if (WEAK_WORDS.test(value) && value !== 'secret') return false;
  if (/(?:password|token|user|key) secret key$/.test(words)) return true;
  const keys = setting.siblings ?? new Map();
  if (words === 'secret key' && (keys.has('secretName') || keys.has('existingSecret')) && !keys.has('accessKey'))
    return true;
  const isNamed = hasSibling(setting, POINTER_SIBLINGS) || (hasSibling(setting, /^name$/) && needs !== 'literal');
  if (setting.key === 'key' || (isNamed && (needs !== 'literal' || NAMING_WORDS.test(value)))) return true;
  if (isReadByProgram(setting)) return false;
  if (/^[A-Z]+_[A-Z\d_]+$/.test(value)) return true;
  return (
    [words, words.replace(/(?<!secret) key$/, '')].some(
      (own) => own.replaceAll(' ', '') === wordsOf(value).replaceAll(' ', ''),
    ) ||
    (needs !== 'literal' && /(?:key|token)$|.password$/i.test(value))
  );
}

/** A program wants the secret itself in its variables and its config, where a chart often wants a name. */
function isReadByProgram({ key, isInConfig }: Setting): boolean {
  return isInConfig === true || /^[A-Z\d_]+$|__/.test(key);
}

function settingOfPair({ parent = '', siblings }: Setting): Setting {
  // Keycloak and others write a credential as `type: password` and its `value`.
  const name =
    siblings?.get('type') === 'password'
      ? 'password'
      : NAME_KEYS.map((key) => siblings?.get(key)).find((text) => text !== undefined);
  // The path of a JSON patch ends in the key.
  const [key = parent, above] = name?.slice(-LONGEST_KEY).split('/').reverse() ?? [];
  return { key, parent: above ?? (name === undefined ? undefined : parent) };
}

/** A sibling counts if it has text or is a `…Ref`. `existingSecret: ""` and a map of such defaults do not. */
function hasSibling({ key, siblings }: Setting, pattern: RegExp): boolean {
  if (!siblings || siblings.size > MOST_SIBLINGS) return false;
  return [...siblings].some(
    ([name, text]) =>
      name !== key &&
      !/^(?:|false|null|~)$/.test(text ?? (/ref$/i.test(name) ? '-' : '')) &&
      pattern.test(wordsOf(name)),
  );
}

/** Splits a key into words in lower case. Digits are dropped, so `password2` is `password`. */
function wordsOf(key: string): string {
  const spaced = key.slice(-LONGEST_KEY).replace(/([a-z\d])([A-Z])|([A-Z])([A-Z][a-z]{2})/g, '$1$3 $2$4');
  return spaced
    .toLowerCase()
    .replace(/[^a-z]+/g, ' ')
    .replace('pass word', 'password')
    .trim();
}

function endingIn(endings: readonly string[]): RegExp {
  const sources = endings.map((ending) => (ending.startsWith('*') ? ending.slice(1) : `\\b${ending}`));
  return new RegExp(`(?:${sources.join('|').replaceAll(' ', ' ?')})$`);
}
