import type { CacheSettings } from '../../config/settings.ts'
import type { StreamCoding } from '../../http/content-coding.ts'
import type { ResponseHead } from '../../http/message.ts'
import { type Description, lifetimeUnder } from '../policy/description.ts'
import type { Lifetime } from '../policy/freshness.ts'

export interface BodyName {
  /** SHA-256, in hex. */
  readonly digest: string
  readonly size: number
  /** The CRC-32 of each part, if there are several, so that a range can be checked without the rest. */
  readonly checksums: readonly number[]
}

/** A body that rests compressed, and can be given to any client. The response's fields stay as the upstream sent them. */
export interface Coding {
  readonly name: StreamCoding
  readonly plain: Pick<BodyName, 'digest' | 'size'>
}

/** The body in another coding than it rests in, or at a better quality. */
export interface Form {
  readonly parts: readonly Buffer[]
  readonly size: number
  /** Whether no smaller one is to be had in this coding. */
  readonly isFinal: boolean
}

/** The generations that its names had when it was stored: the sum of their hard tokens, and that of their soft ones. */
export type Stamp = readonly [hard: number, soft: number]

export interface StoredResponse extends Description {
  readonly body: BodyName
  /** Only in a record: the body once more, in base64. */
  readonly copy?: string | undefined
  readonly coding?: Coding | undefined
  /** Undefined until the response has passed the fence. */
  stamp?: Stamp | undefined
  /** What a reader must know to serve it. A release that does not takes it for a miss. */
  readonly needs?: readonly 'coding'[] | undefined
  /** What a later release keeps beside a response. It is carried along unread. */
  readonly extras?: unknown
}

/** All that a record says of a response that is stored apart from it. */
export type Listing = Pick<StoredResponse, 'selector' | 'language' | 'serial' | 'usefulUntil' | 'body'>

export function isWhole<T extends Listing>(listed: T): listed is T & StoredResponse {
  return 'fieldText' in listed
}

/** A stored response in this process. */
export interface Entry extends StoredResponse {
  /** A soft purge or `maxTtl` shortens it. */
  lifetime: Lifetime
  /** The body, if it is in memory. */
  parts: readonly Buffer[] | undefined
  /** The tick at which it was last known to be valid. */
  tick: number
  hit: HitHead | undefined
  /** By name. The map is replaced, never changed. */
  forms: ReadonlyMap<string, Form> | undefined
  /** What the proxy has worked out about the codings that it can be sent in. */
  offer: object | undefined
}

/** The head of a hit, which changes only once a second. */
export interface HitHead {
  readonly age: number
  readonly ttl: number
  readonly head: ResponseHead
  /** The response rules, and the head as they leave it. */
  readonly rules: object | undefined
  readonly sent: ResponseHead
}

/** Every entry is made here, so that all have one shape and the hit path stays monomorphic. */
export function entryOf(from: StoredResponse, parts: Entry['parts'], tick: number): Entry {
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
    serial: from.serial,
    cost: from.cost,
    body: from.body,
    coding: from.coding,
    stamp: from.stamp,
    extras: from.extras,
    parts,
    tick,
    hit: undefined,
    forms: undefined,
    offer: undefined,
  }
}

/** Holds an entry to `maxTtl`. */
export function shorten(entry: Entry, settings: CacheSettings): void {
  if (settings.maxTtl !== undefined) entry.lifetime = lifetimeUnder(settings, entry)
}

/** What a soft purge does. `from` may come from another machine's clock, so it decides only when the stale windows end. */
export function expire(entry: Entry, from: number, now: number): void {
  entry.lifetime = { ...entry.lifetime, expires: Math.min(entry.lifetime.expires, from, now) }
}

export function storedOf({ parts, tick, hit, forms, offer, ...response }: Entry): StoredResponse {
  return response.coding ? { ...response, needs: ['coding'] } : response
}
