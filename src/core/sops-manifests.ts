/** Matches a whole encrypted value. The mere start of one, as in a policy that looks for ciphertext, does not count. */
const WHOLE_CIPHERTEXT = /ENC\[AES256_GCM,data:[\w+/=]*,iv:[\w+/=]+,tag:[\w+/=]+,type:(?!comment)\w+\]/;

/** Whether a value that SOPS encrypted stands anywhere in the text. */
export function holdsSopsValue(text: string): boolean {
  return WHOLE_CIPHERTEXT.test(text);
}

/** Lists the ciphertext of each value that SOPS encrypted in the text. */
export function sopsValuesIn(text: string): string[] {
  return text.match(new RegExp(WHOLE_CIPHERTEXT, 'g')) ?? [];
}

/** Whether an operator in the cluster decrypts resources of this kind, and so needs them encrypted. */
export function isDecryptedByOperator(kind: string | undefined): boolean {
  return kind?.endsWith('SopsSecret') ?? false;
}

/** Whether sops, in printing the text as YAML, gives null instead. `sops edit` then saves that null. */
export function isLostBySopsEdit(text: string): boolean {
  return text.startsWith('\t') && text.includes('\n');
}

/** The top-level field in which an encrypted document has its metadata. */
export const SOPS_FIELD = 'sops';

/** The format in which Flux decrypts a file or a Secret's key of this name. Any other name stands for plain bytes. */
export function fluxFormatOf(name: string): 'yaml' | 'json' | 'dotenv' | 'ini' | undefined {
  if (/\.ya?ml$/.test(name)) return 'yaml';
  if (/\.(?:json|dockerconfigjson)$/.test(name)) return 'json';
  if (name.endsWith('.env')) return 'dotenv';
  return name.endsWith('.ini') ? 'ini' : undefined;
}
