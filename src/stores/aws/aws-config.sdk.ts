export { parseKnownFiles } from '@smithy/core/config';
