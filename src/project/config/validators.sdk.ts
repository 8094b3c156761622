/// <reference path="./compiled-schemas.d.ts" />
export { default as validators } from 'secretref:compiled-schemas';
