import { hash } from 'node:crypto'
import { type Fields, members, tokens } from '../../http/fields.ts'
import { memoised } from '../../http/memo.ts'
import { detached } from '../../http/text.ts'
import type { CacheRequest } from './request.ts'

/** Each field that Vary names, with a digest of its value in the request; null if the request lacked it. */
export type Selector = readonly (readonly [name: string, digest: string | null])[]

export interface Variant {
  readonly selector: Selector
  /** Content-Language in lower case, if the response varies on Accept-Language. */
  readonly language?: string | undefined
}

const INVARIANT: Variant = { selector: [], language: undefined }

export function varyNames(response: Fields): string[] {
  // Servers often compress without saying that it varies, and not every client can decompress.
  const implied = response.has('content-encoding') ? ['accept-encoding'] : []
  const named = tokens(response.get('vary'))
  if (named.length === 0) return implied
  // To a CGI application, `User_Agent` and `User-Agent` are one field.
  return [...new Set([...named, ...named.map((name) => name.replaceAll('_', '-')), ...implied])].sort()
}

/** `X-A Accept` may be two names, but `User Agent` is one, so a Vary that is not a list of plain names cannot be repaired. */
export function isReadableVary(value: string | undefined): boolean {
  return tokens(value).every((name) => /^(?:[\w.-]+|\*)$/.test(name))
}

export function variantOf(request: CacheRequest, response: Fields): Variant {
  const names = varyNames(response)
  if (names.length === 0) return INVARIANT
  const language = names.includes('accept-language') ? response.get('content-language') : undefined
  return { selector: selectorOf(request, names.map(detached)), language: language && detached(language.toLowerCase()) }
}

export function variesOnEncoding({ selector }: Variant): boolean {
  return selector.some(([name]) => name === 'accept-encoding')
}

export function withoutEncoding(selector: Selector): Selector {
  return selector.filter(([name]) => name !== 'accept-encoding')
}

export function selectorOf(request: CacheRequest, names: readonly string[]): Selector {
  return names.map((name) => [name, digestOf(name, request.forwardedField(name))])
}

/** RFC 9111 §4.1. The test reads each of the request's fields once, however many variants it is given. */
export function matcherFor(request: CacheRequest): (variant: Variant) => boolean {
  const names: string[] = []
  const digests: (string | null)[] = []
  let preferred: string | null | undefined
  return ({ selector, language }) => {
    // Backwards, because the names are sorted, and Accept-Encoding rules out the fewest.
    for (let i = selector.length - 1; i >= 0; i--) {
      const [name, digest] = selector[i] as Selector[number]
      if (names[i] !== name) [names[i], digests[i]] = [name, digestOf(name, request.forwardedField(name))]
      if (digests[i] === digest) continue
      if (language === undefined || name !== 'accept-language') return false
      if (preferred === undefined) preferred = topLanguage(request.forwardedField(name)) ?? null
      if (preferred !== language) return false
    }
    return true
  }
}

export function matches(variant: Variant, request: CacheRequest): boolean {
  return variant.selector.length === 0 || matcherFor(request)(variant)
}

/** The fields in which the request differs from the variant's. */
export function mismatches({ selector, language }: Variant, request: CacheRequest): string[] {
  return selector.filter((field) => !matches({ selector: [field], language }, request)).map(([name]) => name)
}

export function sameSelector(a: Selector, b: Selector): boolean {
  return a.length === b.length && a.every(([name, digest], i) => name === b[i]?.[0] && digest === b[i]?.[1])
}

// Clients send the same few values over and over, and hashing one costs more than the rest of a hit.
const digestOfLine = memoised((line) => {
  const colon = line.indexOf(':')
  return hash('sha256', normalised(line.slice(0, colon), line.slice(colon + 1)), 'base64url')
})

function digestOf(name: string, value: string | undefined): string | null {
  return value === undefined ? null : digestOfLine(`${name}:${value}`)
}

function normalised(name: string, value: string): string {
  // These are not lists: in them a space or comma may be all that tells two users apart.
  if (name === 'cookie' || name === 'authorization') return value
  if (name === 'accept-encoding' || name === 'accept-language') return preferences(value).sort().join(',')
  return members(value).join(',')
}

function preferences(value: string | undefined): string[] {
  return tokens(value?.replace(/[ \t]/g, ''))
}

/** The language that the request prefers to all others, if there is just one. */
function topLanguage(value: string | undefined): string | undefined {
  let top: string | undefined
  let topWeight = 0
  for (const preference of preferences(value)) {
    const [language, written = '1'] = preference.split(';q=')
    const weight = Number(written)
    if (weight === topWeight) top = undefined
    else if (weight > topWeight) [top, topWeight] = [language, weight]
  }
  return top
}
