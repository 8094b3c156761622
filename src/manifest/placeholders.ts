/** Each matches a whole value that another tool fills in later. */
const PLACEHOLDERS = [
  // Flux and envsubst, with or without a default.
  /^\$\{[A-Za-z_]\w*(?:[:#%/^,=?+-][^{}]*)?\}$/,
  // Go and Jinja templates.
  /^\{\{(?!.*\}\}.).+\}\}$/s,
  // argocd-vault-plugin.
  /^<path:[^<>#]+#[^<>]+>$/,
  // 1Password.
  /^op:\/\/[^/\n]+\/[^\n]+$/,
  // Bank-Vaults.
  /^(?:>>)?vault:[^\s#]+#[^\n]+$/,
];

const SUBSTITUTION = /\$\{[A-Z_][A-Z0-9_]+(?::?[-=][^{}]*)?\}|<path:[^<>#]+#[^<>]+>/;

/** Whether the text is wholly another tool's placeholder, and so no secret. */
export function isPlaceholder(text: string): boolean {
  // A block scalar adds a line break, which is no part of the placeholder.
  const line = text.replace(/\n$/, '');
  return PLACEHOLDERS.some((placeholder) => placeholder.test(line));
}

/** Whether other text has something in it that Flux, envsubst or argocd-vault-plugin would fill in. */
export function containsSubstitution(text: string): boolean {
  return SUBSTITUTION.test(text);
}

/** Whether a file has the actions of a Go or Jinja template in it. */
export function isTemplateText(text: string): boolean {
  // A GitHub workflow has `${{` in it, and is YAML all the same.
  return /(?<!\$)\{[{%]/.test(text);
}
