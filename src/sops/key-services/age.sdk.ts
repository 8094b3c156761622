export { bech32 } from '@scure/base';
export { armor, Decrypter, Encrypter, generateX25519Identity, identityToRecipient } from 'age-encryption';
