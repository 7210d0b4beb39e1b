// Pieces of RFC 9110 §5 as regular expression source. No two parts can match the same text, so matching is linear.
export const TOKEN = "[!#$%&'*+.^_`|~0-9A-Za-z-]+"
export const FIELD_LINE = `${TOKEN}:[\\t\\x20-\\x7e\\x80-\\xff]*\\r\\n`
export const QUOTED_STRING = '"(?:[\\t !\\x23-\\x5b\\x5d-\\x7e\\x80-\\xff]|\\\\[\\t\\x20-\\x7e\\x80-\\xff])*"'
/** Any visible ASCII but `#`. */
export const CLEAN_TARGET = '[\\x21\\x22\\x24-\\x7e]+'
/** Also with a fragment or bytes beyond ASCII, as curl and many scripts send it. */
export const TARGET = '[\\x21-\\x7e\\x80-\\xff]+'
