export { FIELD_LINE, QUOTED_STRING, TOKEN } from '../http/grammar.ts'

/** Any visible ASCII but `#`. */
export const TARGET = '[\\x21\\x22\\x24-\\x7e]+'
