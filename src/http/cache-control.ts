import { type Dictionary, parseDictionary } from 'structured-headers'
import { members, parameter } from './fields.ts'
import { QUOTED_STRING, TOKEN } from './grammar.ts'
import { memoised } from './memo.ts'

/** Directives by lower-case name. One without an argument maps to true. */
export type Directives = ReadonlyMap<string, string | true>

/** The fields in which a response tells caches, of one make or another, whom it may serve and for how long. */
export const INSTRUCTING_FIELDS = [
  'cache-control',
  'cdn-cache-control',
  'surrogate-control',
  'x-accel-expires',
  'expires',
  'vary',
] as const

const NONE: Directives = new Map()

/** RFC 9111 §1.2.2 lets a cache treat anything greater as this. */
const MOST_SECONDS = 2 ** 31

export const STALE_WINDOWS = ['stale-while-revalidate', 'stale-if-error']
export const TAKE_SECONDS = ['s-maxage', 'max-age', ...STALE_WINDOWS]

export const RESTRICTIONS = ['private', 'no-store', 'no-cache']
export const FORBID_STALE = ['must-revalidate', 'proxy-revalidate']

/** Every directive that limits a cache. */
export const LIMITING = [...RESTRICTIONS, ...FORBID_STALE, ...TAKE_SECONDS]

/** These can allow sharing, and do so only without an argument: `public=false` does not. */
export const PERMISSIONS = ['public', 'must-revalidate', 'must-understand']

const DIRECTIVE = `${TOKEN}(?:=(?:${TOKEN}|${QUOTED_STRING}))?`
const WELL_FORMED = new RegExp(`^[ \\t,]*(?:${DIRECTIVE}[ \\t]*(?:,[ \\t,]*|$))*$`)
const WORD = new RegExp(TOKEN, 'g')

export function isWellFormed(value: string): boolean {
  return WELL_FORMED.test(value)
}

export function parseCacheControl(value: string | undefined): Directives {
  return value === undefined ? NONE : directivesIn(value)
}

const directivesIn = memoised((value): Directives => {
  const directives = new Map<string, string | true>()
  let list = value
  if (!isWellFormed(value)) {
    // A stray quote, semicolon or space must not hide a restriction, so here one counts wherever it stands.
    for (const word of value.toLowerCase().match(WORD) ?? [])
      if (RESTRICTIONS.includes(word)) directives.set(word, true)
    // A quote that never closes must not swallow the other directives either.
    if (value.replace(/\\./g, '').split('"').length % 2 === 0) list = value.replaceAll('"', "'")
  }
  for (const member of members(list)) {
    const [name, argument] = parameter(member)
    // RFC 9111 §4.2.1: the first occurrence counts. A bare `no-cache` is stricter than one that lists fields.
    if (!directives.has(name) || (name === 'no-cache' && argument === undefined)) directives.set(name, argument ?? true)
  }
  return directives
})

/** A targeted field such as CDN-Cache-Control. Undefined if it is empty, invalid or has a value of the wrong type (RFC 9213 §2.2). */
export function parseTargetedControl(value: string): Directives | undefined {
  let dictionary: Dictionary
  try {
    dictionary = parseDictionary(value)
  } catch {
    return undefined
  }
  const directives = new Map<string, string | true>()
  for (const [name, [item]] of dictionary) {
    if (TAKE_SECONDS.includes(name)) {
      if (!Number.isInteger(item) || (item as number) < 0) return undefined
      directives.set(name, String(item))
    } else if (PERMISSIONS.includes(name) && typeof item !== 'boolean') return undefined
    else if (item !== false) directives.set(name, typeof item === 'string' ? item : true)
  }
  return dictionary.size > 0 ? directives : undefined
}

/** Delta-seconds, in milliseconds. Undefined unless the text is a whole number. */
export function parseSeconds(text: string | true | undefined): number | undefined {
  return typeof text === 'string' && /^\d+$/.test(text) ? Math.min(Number(text), MOST_SECONDS) * 1000 : undefined
}
