/** The build makes this module from `allSchemas`. */
declare module 'secretref:compiled-schemas' {
  import type { ValidateFunction } from 'ajv';

  const validators: Readonly<Record<string, ValidateFunction | undefined>>;
  export default validators;
}
