import type { CacheSettings } from '../../config/settings.ts'
import { parseSeconds } from '../../http/cache-control.ts'
import { parseDate } from '../../http/date.ts'
import { type Fields, members } from '../../http/fields.ts'
import type { ResponseHead } from '../../http/message.ts'
import { type Instructions, instructionsOf } from './instructions.ts'

/** Times are milliseconds since the epoch, and windows are milliseconds. */
export interface Lifetime {
  /** When the response's age was zero. */
  readonly born: number
  /** When it turns stale. */
  readonly expires: number
  /** True if the upstream gave no lifetime of its own, or was overruled. */
  readonly guessed: boolean
  /** The response's own stale windows. Undefined leaves it to the configuration. */
  readonly whileRevalidate?: number | undefined
  readonly ifError?: number | undefined
}

export interface Timing {
  readonly requested: number
  readonly received: number
}

// RFC 9110 §15.1, less 206.
const HEURISTICALLY_CACHEABLE = new Set([200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501])

export function statusLifetime(status: number, { statusTtl }: CacheSettings): number | undefined {
  return statusTtl?.[status] ?? statusTtl?.[`${Math.floor(status / 100)}xx`]
}

export function mayGuessLifetime(status: number, { directives }: Instructions): boolean {
  return HEURISTICALLY_CACHEABLE.has(status) || directives.get('public') === true
}

/** RFC 9111 §4.2. Undefined if neither the response nor the settings give it a lifetime. */
export function lifetimeOf(
  { status, fields }: ResponseHead,
  instructions: Instructions,
  timing: Timing,
  settings: CacheSettings,
): Lifetime | undefined {
  const { directives, limits } = instructions
  const { received } = timing
  const date = parseDate(fields.get('date'), received) ?? received
  const born = received - initialAge(fields, timing)
  const explicit = explicitLifetime(fields, instructions, date, received)
  const byStatus = statusLifetime(status, settings)
  const mayGuess = mayGuessLifetime(status, instructions) || Boolean(byStatus)

  let expires: number
  if (settings.ttl !== undefined && (mayGuess || explicit !== undefined)) expires = received + settings.ttl
  else if (explicit !== undefined) expires = born + explicit
  else if (!mayGuess) return undefined
  else if (directives.get('no-cache') === true) expires = born
  else if (byStatus === 0) return undefined
  else if (byStatus !== undefined) expires = received + byStatus
  else if (settings.defaultTtl > 0) expires = received + settings.defaultTtl
  else {
    const modified = parseDate(fields.get('last-modified'), received) ?? date
    const heuristic = Math.min(Math.floor((date - modified) / 10), settings.heuristicTtl)
    if (heuristic <= 0) return undefined
    expires = born + heuristic
  }
  if (settings.ttl === undefined) expires = Math.min(expires, born + limits.lifetime, limits.until)

  // RFC 9111 §4.2.4, §5.2.2.10: s-maxage implies proxy-revalidate, unless the response itself opens a window.
  const noCache = directives.get('no-cache') === true
  const neverStale = noCache || directives.has('must-revalidate') || directives.has('proxy-revalidate')
  const window = (name: string): number | undefined => {
    if (neverStale || limits.closed.includes(name)) return 0
    return parseSeconds(directives.get(name)) ?? (directives.has(name) || directives.has('s-maxage') ? 0 : undefined)
  }
  const lifetime = {
    born,
    expires,
    guessed: settings.ttl !== undefined || instructions.overruled === true || (explicit === undefined && !noCache),
    whileRevalidate: window('stale-while-revalidate'),
    ifError: window('stale-if-error'),
  }
  return capped(lifetime, received, settings)
}

/** Applies `maxTtl`, also to the response's own stale-while-revalidate, which could otherwise undo it for a year. */
export function capped(lifetime: Lifetime, received: number, { maxTtl }: CacheSettings): Lifetime {
  if (maxTtl === undefined) return lifetime
  const { expires, whileRevalidate } = lifetime
  if (expires <= received + maxTtl && (whileRevalidate ?? 0) <= maxTtl) return lifetime
  return {
    ...lifetime,
    expires: Math.min(expires, received + maxTtl),
    whileRevalidate: whileRevalidate && Math.min(whileRevalidate, maxTtl),
  }
}

export function statesLifetime(fields: Fields): boolean {
  return explicitLifetime(fields, instructionsOf(fields), 0, 0) !== undefined
}

/** RFC 9111 §4.2.1. An invalid value means stale, not absent. */
export function explicitLifetime(
  fields: Fields,
  { directives, targeted }: Instructions,
  date: number,
  now: number,
): number | undefined {
  const maxAge = directives.get('s-maxage') ?? directives.get('max-age')
  const expires = targeted ? undefined : fields.get('expires')
  if (maxAge === undefined && expires === undefined) return undefined
  if (directives.get('no-cache') === true) return 0
  if (maxAge !== undefined) return parseSeconds(maxAge) ?? 0
  return Math.max((parseDate(expires, now) ?? date) - date, 0)
}

/** RFC 9111 §4.2.3 allows going by Age alone. An old Date more often means a slow clock than an old response. */
function initialAge(fields: Fields, { requested, received }: Timing): number {
  const declared = parseSeconds(members(fields.get('age'))[0]) ?? 0
  return Math.max(declared + (received - requested), 0)
}

/** In whole seconds. */
export function ageOf({ born }: Lifetime, now: number): number {
  return Math.max(Math.floor((now - born) / 1000), 0)
}

/** Seconds of freshness left, rounded so that it and the age add up to the lifetime. */
export function ttlOf({ expires }: Lifetime, now: number): number {
  return Math.ceil((expires - now) / 1000)
}

export function revalidateWindow(lifetime: Lifetime, settings: CacheSettings): number {
  return lifetime.whileRevalidate ?? settings.staleWhileRevalidate
}

export function errorWindow(lifetime: Lifetime, settings: CacheSettings): number {
  return lifetime.ifError ?? settings.staleIfError
}

/** When the response is of no further use, even stale. */
export function usefulUntil(lifetime: Lifetime, hasValidator: boolean, settings: CacheSettings): number {
  const waitFor304 = hasValidator ? settings.keep : 0
  return lifetime.expires + Math.max(revalidateWindow(lifetime, settings), errorWindow(lifetime, settings), waitFor304)
}

const [SHORTEST_REFRESHED, TIME_FOR_A_VISITOR] = [2000, 1250]

/**
 * How long after a hit `refreshAhead` should fetch the response again, or undefined if that is left to a later visitor. The
 * fetch should end in time even if it is somewhat slower than the last. At most a fifth of the response's time is lost, so
 * the backend has at most a quarter more to do.
 */
export function refreshDelay({ expires }: Lifetime, requested: number, cost: number, now: number): number | undefined {
  const span = expires - requested
  const delay = expires - Math.min(Math.max(cost + span / 50, span / 20), span / 5) - now
  return span >= SHORTEST_REFRESHED && delay <= TIME_FOR_A_VISITOR ? Math.max(delay, 0) : undefined
}
