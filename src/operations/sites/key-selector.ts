/** Names one key of one file. */
export interface KeySelector {
  /** The file as it was typed. */
  readonly file: string;
  /** A key of a Secret, or the path to a value of any other document, such as `env[name=TOKEN].value`. */
  readonly key: string;
  readonly name?: string;
  readonly namespace?: string;
  /** A key that is not there is meant to be new, even if it is nearly one that is. */
  readonly create?: boolean;
}
