export { Composer, isAlias, isMap, isPair, isSeq, Lexer, Parser } from 'yaml';
