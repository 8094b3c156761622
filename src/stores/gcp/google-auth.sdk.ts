export { GoogleAuth, gcpMetadata } from 'google-auth-library';
