import type { CacheSettings } from '../../config/settings.ts'
import { INSTRUCTING_FIELDS } from '../../http/cache-control.ts'
import { etagsMatch, validatorsOf, withoutCoding } from '../../http/conditional.ts'
import { Fields, tokens } from '../../http/fields.ts'
import type { ResponseHead } from '../../http/message.ts'
import { detached } from '../../http/text.ts'
import { ageOf, capped, type Lifetime, type Timing, usefulUntil } from './freshness.ts'
import { instructionsOf } from './instructions.ts'
import type { CacheRequest } from './request.ts'
import { type Labels, labelsOf, TAG_FIELDS } from './tags.ts'
import { type Variant, variantOf } from './vary.ts'

/** All that is kept of a response, apart from its body. */
export interface Description extends Variant, Labels {
  readonly status: number
  readonly statusText: string
  /** The fields that every client may see, as wire text, without Age. */
  readonly fieldText: string
  readonly lifetime: Lifetime
  /** When its fetch began. */
  readonly requested: number
  /** Of two responses, the higher wins. It is `requested`, or more if the one before came from a clock that is ahead. */
  readonly serial: number
  readonly usefulUntil: number
  /** How many milliseconds its fetch took, which each reuse saves. */
  readonly cost: number
}

const NEVER_KEPT: ReadonlySet<string> = new Set(['age', ...TAG_FIELDS])
const NEVER_SHARED: ReadonlySet<string> = new Set([...NEVER_KEPT, 'set-cookie'])

export function describe(
  request: CacheRequest,
  response: ResponseHead,
  lifetime: Lifetime,
  timing: Timing,
): Description {
  const { status, statusText, fields } = response
  // RFC 9111 §5.2.2.4: `no-cache="field"` allows reuse without that field.
  const listed = instructionsOf(fields).directives.get('no-cache')
  const never = request.settings.setCookie === 'store' ? NEVER_KEPT : NEVER_SHARED
  const unshared = typeof listed === 'string' ? new Set([...never, ...tokens(listed)]) : never
  const { tags, groups } = labelsOf(fields)
  return {
    status,
    statusText: detached(statusText),
    fieldText: detached(fields.drop(unshared).toString()),
    ...variantOf(request, fields),
    tags,
    groups,
    lifetime,
    requested: timing.requested,
    serial: timing.requested,
    usefulUntil: usefulUntil(lifetime, validatorsOf(fields).length > 0, request.settings),
    cost: timing.received - timing.requested,
  }
}

/** Its lifetime under a `maxTtl` that may have been set or lowered since it was fetched. */
export function lifetimeUnder(settings: CacheSettings, { lifetime, requested, cost }: Description): Lifetime {
  return capped(lifetime, requested + cost, settings)
}

/** The head that a client gets from the cache. */
export function sharedHead(
  response: Description,
  length: number | undefined,
  now: number,
  fieldText = response.fieldText,
): ResponseHead {
  const fields = Fields.fromText(`${fieldText}Age: ${ageOf(response.lifetime, now)}\r\n`)
  return { status: response.status, statusText: response.statusText, fields, length }
}

// RFC 9111 §3.2: the stored bytes depend on these, so a 304 cannot change them.
const TIED_TO_THE_BODY = new Set(['content-encoding', 'content-range', 'content-digest', 'content-md5', 'etag'])

const ABOUT_CACHING = new Set<string>([...INSTRUCTING_FIELDS, 'age', 'date', 'last-modified'])

export function cachingFields(fields: Fields): Fields {
  return fields.map((name, value) => (ABOUT_CACHING.has(name) ? value : undefined))
}

/** The stored response brought up to date by a 304, or undefined if the 304 is about another (RFC 9111 §4.3.4). */
export function freshened(stored: Description, size: number, notModified: Fields): ResponseHead | undefined {
  const old = Fields.fromText(stored.fieldText)
  const [oldTag, newTag] = [old.get('etag'), notModified.get('etag')]
  if (oldTag !== undefined && newTag !== undefined && !etagsMatch(withoutCoding(oldTag), withoutCoding(newTag)))
    return undefined
  const update = notModified.without(TIED_TO_THE_BODY)
  const kept = old.map((name, value) => (update.has(name) ? undefined : value))
  const { status, statusText } = stored
  return { status, statusText, fields: kept.with(...update.list), length: size }
}
