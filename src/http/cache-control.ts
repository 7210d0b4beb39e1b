import { type Dictionary, parseDictionary } from 'structured-headers'
import { members, parameter } from './fields.ts'

/** Directives by lower-case name. One without an argument maps to true. */
export type Directives = ReadonlyMap<string, string | true>

const NONE: Directives = new Map()

/** RFC 9111 §1.2.2 lets a cache treat anything greater as this. */
const MOST_SECONDS = 2 ** 31

const TAKES_SECONDS = new Set(['max-age', 's-maxage', 'stale-while-revalidate', 'stale-if-error'])

const RESTRICTS = new Set(['private', 'no-store', 'no-cache'])

export function parseCacheControl(value: string | undefined): Directives {
  if (value === undefined) return NONE
  const directives = new Map<string, string | true>()
  // A quote that never closes must not hide a `private` or `no-store` that follows it.
  const balanced = value.replace(/\\./g, '').split('"').length % 2 === 1
  for (const member of members(balanced ? value : value.replaceAll('"', "'"))) {
    const [name, argument] = parameter(member)
    // Nor must a semicolon or space in the wrong place.
    if (/[ \t;]/.test(member)) {
      for (const word of member
        .replace(/"[^"]*"/g, '')
        .toLowerCase()
        .split(/[ \t;=]/))
        if (RESTRICTS.has(word) && word !== name) directives.set(word, true)
    }
    // RFC 9111 §4.2.1: the first occurrence counts. A bare `no-cache` is stricter than one that lists fields.
    if (!directives.has(name) || (name === 'no-cache' && argument === undefined)) directives.set(name, argument ?? true)
  }
  return directives
}

/** A targeted field such as CDN-Cache-Control. Undefined if it is absent, empty or invalid (RFC 9213 §2.2). */
export function parseTargetedControl(value: string | undefined): Directives | undefined {
  if (value === undefined) return undefined
  let dictionary: Dictionary
  try {
    dictionary = parseDictionary(value)
  } catch {
    return undefined
  }
  const directives = new Map<string, string | true>()
  for (const [name, [item]] of dictionary) {
    if (TAKES_SECONDS.has(name)) {
      if (!Number.isInteger(item)) return undefined
      directives.set(name, String(item))
    } else if (item !== false) directives.set(name, typeof item === 'string' ? item : true)
  }
  return dictionary.size > 0 ? directives : undefined
}

/** Delta-seconds, in milliseconds. Undefined unless the text is a whole number. */
export function parseSeconds(text: string | true | undefined): number | undefined {
  return typeof text === 'string' && /^\d+$/.test(text) ? Math.min(Number(text), MOST_SECONDS) * 1000 : undefined
}
