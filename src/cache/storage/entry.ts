import type { CacheSettings } from '../../config/settings.ts'
import { etagsMatch, validatorsOf } from '../../http/conditional.ts'
import { Fields, tokens } from '../../http/fields.ts'
import type { ResponseHead } from '../../http/message.ts'
import { detached } from '../../http/text.ts'
import { ageOf, capped, instructionsOf, type Lifetime, type Timing, usefulUntil } from '../policy/freshness.ts'
import type { CacheRequest } from '../policy/request.ts'
import { type Labels, labelsOf, TAG_FIELDS } from '../policy/tags.ts'
import { type Variant, variantOf } from '../policy/vary.ts'

/** All that is kept of a response, apart from its body. */
export interface Description extends Variant, Labels {
  readonly status: number
  readonly statusText: string
  /** The fields that every client may see, as wire text, without Age. */
  readonly fieldText: string
  readonly lifetime: Lifetime
  /** When its fetch began. Of two responses, the one asked for later wins. */
  readonly requested: number
  readonly usefulUntil: number
  /** How many milliseconds its fetch took, which each reuse saves. */
  readonly cost: number
}

export interface BodyName {
  /** SHA-256, in hex. */
  readonly digest: string
  readonly size: number
  /** The CRC-32 of each part, if there are several, so that a range can be checked without the rest. */
  readonly checksums: readonly number[]
}

export interface StoredResponse extends Description {
  readonly body: BodyName
}

/** A stored response in this process. */
export interface Entry extends StoredResponse {
  /** A soft purge or `maxTtl` shortens it. */
  lifetime: Lifetime
  /** The body, if it is in memory. */
  parts: readonly Buffer[] | undefined
  /** The purge clock's tick at which it was last known to be valid. */
  tick: number
  hit: HitHead | undefined
}

/** The head of a hit, which changes only once a second. */
interface HitHead {
  readonly age: number
  readonly ttl: number
  readonly head: ResponseHead
  /** The response rules, and the head as they leave it. */
  readonly rules: object | undefined
  readonly sent: ResponseHead
}

/** Every entry is made here, so that all have one shape and the hit path stays monomorphic. */
export function entryOf(from: Description, body: BodyName, parts: Entry['parts'], tick: number): Entry {
  const { status, statusText, fieldText, selector, language, tags, groups, lifetime, requested, usefulUntil } = from
  return {
    status,
    statusText,
    fieldText,
    selector,
    language,
    tags,
    groups,
    lifetime,
    requested,
    usefulUntil,
    cost: from.cost,
    body,
    parts,
    tick,
    hit: undefined,
  }
}

/** Holds an entry to `maxTtl`, which may have been set or lowered since it was stored. */
export function shorten(entry: Entry, settings: CacheSettings): void {
  if (settings.maxTtl !== undefined) entry.lifetime = capped(entry.lifetime, entry.requested + entry.cost, settings)
}

export function storedOf({ parts, tick, hit, ...response }: Entry): StoredResponse {
  return response
}

export function describe(
  request: CacheRequest,
  response: ResponseHead,
  lifetime: Lifetime,
  timing: Timing,
): Description {
  const { status, statusText, fields } = response
  // RFC 9111 §5.2.2.4: `no-cache="field"` allows reuse without that field.
  const listed = instructionsOf(fields).directives.get('no-cache')
  const unshared = new Set(['age', ...TAG_FIELDS, ...(typeof listed === 'string' ? tokens(listed) : [])])
  if (request.settings.setCookie !== 'store') unshared.add('set-cookie')
  const { tags, groups } = labelsOf(fields)
  return {
    status,
    statusText: detached(statusText),
    fieldText: detached(fields.without(unshared).toString()),
    ...variantOf(request, fields),
    tags,
    groups,
    lifetime,
    requested: timing.requested,
    usefulUntil: usefulUntil(lifetime, validatorsOf(fields).length > 0, request.settings),
    cost: timing.received - timing.requested,
  }
}

/** The head that a client gets from the cache. */
export function sharedHead(response: Description, length: number | undefined, now: number): ResponseHead {
  const fields = Fields.fromText(`${response.fieldText}Age: ${ageOf(response.lifetime, now)}\r\n`)
  return { status: response.status, statusText: response.statusText, fields, length }
}

// RFC 9111 §3.2: the stored bytes depend on these, so a 304 cannot change them.
const TIED_TO_THE_BODY = new Set(['content-encoding', 'content-range', 'content-digest', 'content-md5', 'etag'])

const ABOUT_CACHING = new Set(['age', 'cache-control', 'cdn-cache-control', 'date', 'expires', 'last-modified', 'vary'])

export function cachingFields(fields: Fields): Fields {
  return fields.map((name, value) => (ABOUT_CACHING.has(name) ? value : undefined))
}

/** The stored response brought up to date by a 304, or undefined if the 304 is about another (RFC 9111 §4.3.4). */
export function freshened(stored: StoredResponse, notModified: Fields): ResponseHead | undefined {
  const old = Fields.fromText(stored.fieldText)
  const [oldTag, newTag] = [old.get('etag'), notModified.get('etag')]
  if (oldTag !== undefined && newTag !== undefined && !etagsMatch(oldTag, newTag)) return undefined
  const update = notModified.without(TIED_TO_THE_BODY)
  const kept = old.map((name, value) => (update.has(name) ? undefined : value))
  const { status, statusText, body } = stored
  return { status, statusText, fields: kept.with(...update.list), length: body.size }
}
