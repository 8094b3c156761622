// What the form of a value says about it. Each pattern here is tried on the first thousand characters at most.

/** Stands in for each character of a reference or of ciphertext while text is searched. */
export const MASK = '\uFFFC';

/** A value of one of these forms is no secret, whatever its key is called. */
export const HARMLESS_VALUES: Readonly<Record<string, RegExp>> = {
  'nothing but signs': /^[^A-Za-z\d]{0,7}$|^[^\p{L}\d]*$|^(.)\1*$(?<![\da-w])/u,
  'a switch or a choice':
    /^(?:true|false|yes|no|on|off|null|none|nil|undefined|empty|unset|n\/a|enabled?|disabled?|required|optional|auto|always|never|random|generated?|string|str|boolean|bool|int|integer|object|text|plain|plaintext|basic|bearer|jwt|oauth2?|oidc|md5|bcrypt|sha-?\d+|scram-sha-\d+|file|env|stdin|prompt|header|cookie|include|omit|same-origin|read|write|ro|rw|simple|nothing)$/i,
  'a small number or a duration': /^-?\d{1,2}$|^0\.\d+$|^(?:\d{1,6}(?:\.\d+)?(?:ms|s|m|h|d)){1,3}$/,
  'a colour': /^#[\dA-F]{6}$/,
  'a list of settings': /^[a-z_-]+=[^=]*,/,
  'a reference': new RegExp(MASK),
  'a template':
    /\{\{|\{%|<%|\$\\?\{|^ ?(?:\+|\|\|) |\$\(|#\{|%\(|%\{|\$__\w{1,9}\{|\$\[\[|^<<|^\$?\.Values\.|^\(\(.*\)\)$/,
  'a variable':
    /^\\?\$+(?:[A-Z_][A-Z\d_]*|[a-z_][A-Za-z_.:-]*\d?[a-z_.:-]*|\d|ENV\{.*|env:.*|[a-z][a-z\d-]*:[\w.-]+)$|\$[A-Z]{2,}_[A-Z]/,
  'a placeholder':
    /^<.*>$|^\{[\w.: -]*\}$|^\{\..*\}$|^(?:TOKEN|PASSWORD|SECRET)$|^ENV\(\w+\)$|^\$[A-Za-z_]+[?&]\w+=|^\[.*\]$|^%.*%$|^%[sv]$|^__.*__$|^@[\w.-]+@$|^#\w.*#$|^\$\w+\$$|^`|<(?:path|secret):/s,
  'the name of a variable':
    /^[#@]?(?!.*(?:CHANGE|SUPER)|MY_)(?=.*_)(?:[A-Z][A-Z\d]*_)*(?:PASSWORD|PASS|PWD|TOKEN|SECRET|KEY|APIKEY|SALT)(?:_[A-Z][A-Z\d]*)*$/,
  'a YAML tag or alias': /^![A-Za-z_]+ |^\*[a-z][\w-]*$/,
  'a look-up':
    /^(?:>>)?(?:vault|env|file|secret|secretKeyRef|k8s|kms|ssm|sm|gsm|arn|aws|azure|bw|exec|classpath|secrets?manager|encrypted|secret-ref)[:=]|^os\.environ|^process\.env|^projects\/|^alias\/|@azurekeyvault|^@Microsoft\.KeyVault/,
  'a host and port': /^[a-z\d-]+(?:\.[a-z\d-]+)+:\d{2,5}$|\.svc\.cluster\.local\b/,
  'a URL': /^[a-z][a-z\d+.:-]{0,40}:\/\//i,
  'a path':
    /^(?:~|\.{1,2})?\/(?:[a-z\d_.-]+(?:\/[\w.@%*-]+)*\/?)$|^[A-Z]:\\|^[\w./-]+\.(?:key|pem|crt|cer|pub|json|ya?ml|txt|conf|properties|env|p8|p12|pfx|jks|keytab|gpg|asc|sh|html|file)$/,
  ciphertext:
    /^ENC[[(]|^\$ANSIBLE_VAULT|^\{cipher\}|^\{AQA|^A[QYg][A-P][\w+/]{300}|^AQIC|^-----BEGIN (?:PGP MESSAGE|AGE ENC|ENCRYPTED)/,
  'a hash':
    /\$(?:2[abxy]?|apr1|argon2\w{1,2}|pbkdf2[\w-]{0,9}|scrypt|[156y])\$|^\{(?:S?SHA\d{0,3}|MD5|CRYPT|bcrypt)\}|^(?:sha\d{1,3}|pbkdf2)[:$_-]|^SCRAM-SHA-\d+\$|^md5[\da-f]{32}$|^\*[\dA-F]{40}$|^JDJ[hi5]J/,
  'a public key or certificate':
    /^-----BEGIN|^LS0tLS1CRUdJTi|^(?:ssh-(?:rsa|ed25519|dss)|ecdsa-sha2-\w+) |^age1|^pk_(?:live|test)_|^phc_|^MI[IG][\w+/]{2,3}(?:AN|0G)|^MFkw/,
  'the id of an access key': /^A[KS]IA[A-Z\d]{16}$/,
  'a request to fill it in':
    /^(?:your|example(?!.pass)|insert|enter|put|paste|fill|add)[-_ ]|placeholder|replace[-_ ]?(?:me|with|this|by)|^replace|[-_ ]here$|^enter.*here$|^your\w{3,}(?:token|key|secret)$|^set[-_ ]?me\b|^dummy$|no[-_]?(?:auth|key)\b|^(?:todo|tbd|fixme)\b|^from[-_](?:file|env|secret|vault)|x{6}|\*{3}|\.{3}|redacted|^(?:unused|ignored)|not[-_ ]?(?:used|set|needed|required)|do[-_ ]not[-_ ]use$|overrid|overwrit|^(?:set|provided|injected|managed)[-_ ](?:by|in|via|from|at)|^to[-_ ]?be[-_ ]|^will[-_ ]be/i,
};

/** Words in a value which show that it is a weak or made-up secret, and not the name of one. */
export const WEAK_WORDS =
  /(?<!ex)change|super[-_]?(?:sec|dup)|secure|unsafe|random|very[-_]?(?:sec|long|strong)|long[-_]?(?:secret|string)|this[-_]?is|1234|123$|top[-_]?secret|^(?:my|dummy|fake|test|dev|some|very|not)?secret\d*$|^my[-_]?secret[-_]?key$|^(?:dev|test|local|dummy|fake)\b.*key$/i;
/** Words in a name which show that it names a Secret or one of its keys. */
export const NAMING_WORDS = /pass|pwd|secret|token|key|cred|auth|cert|url|uri|dsn/i;

/** Whether it is made of words, as `db-admin-password`, `s3Credentials` and `auth/tls.key` are. */
export function looksLikeName(value: string): boolean {
  return /^[A-Za-z.][\w./-]*$/.test(value) && !/[A-Za-z]\d{3}/.test(value) && !looksRandom(value);
}

/** Whether it is long, and changes between digits and the cases of letters as often as generated text does. */
export function looksRandom(value: string): boolean {
  if (value.length < 16 || /\s/.test(value) || !/[^-_./:,]{10}/.test(value)) return false;
  if (/^[A-Za-z\d+/]+=+$/.test(value) && value.length % 4 === 0) return true;
  if (/^(?:[a-z]{3,}[-./])(?:[a-z\d]+[-./])*[a-z]{3,}[-./]/.test(value)) return false;
  const changes = value.match(/\d(?=[A-Za-z])|[A-Za-z](?=\d)|[a-z](?=[A-Z])/g)?.length ?? 0;
  return changes >= value.length / (/\d/.test(value) ? 4.5 : 4);
}

/** Whether it is a label, a message or a command. A few words in lower case may still be a passphrase. */
export function looksLikeProse(value: string): boolean {
  if (/^[^\x20-\x7e]+$|\n/.test(value)) return true;
  if (!/\s/.test(value)) return false;
  const isSentence =
    /^\p{Lu}\p{L}*[ ,]| \p{Lu}\p{Ll}+$|[.?:]$/u.test(value) || /\b(?:the|your|password|token)\b/i.test(value);
  const isCommand = /[|(<=$]|(?:^| )-/.test(value);
  return isSentence || isCommand || value.split(/\s+/).length > 6;
}
