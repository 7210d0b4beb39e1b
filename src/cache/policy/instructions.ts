import type { CacheSettings } from '../../config/settings.ts'
import {
  type Directives,
  FORBID_STALE,
  INSTRUCTING_FIELDS,
  isWellFormed,
  LIMITING,
  PERMISSIONS,
  parseCacheControl,
  parseSeconds,
  parseTargetedControl,
  RESTRICTIONS,
  STALE_WINDOWS,
  TAKE_SECONDS,
} from '../../http/cache-control.ts'
import { parseDate } from '../../http/date.ts'
import type { Fields } from '../../http/fields.ts'
import { doubtsIn, type Mentions, mentionsIn, NO_MENTIONS } from '../../http/loose-directives.ts'
import { isReadableVary } from './vary.ts'

// What a response tells a cache to do. What cannot be read, or is meant for another proxy, only ever takes away.

/** The caching instructions that apply to Larder. */
export interface Instructions {
  readonly directives: Directives
  /** True if they come from CDN-Cache-Control, which also sets Expires aside (RFC 9213 §2.1). */
  readonly targeted: boolean
  /** True if `ignoreDirectives` has taken any away. */
  readonly overruled?: boolean
  readonly limits: Limits
}

/** Bounds on what the directives and the settings would give. */
export interface Limits {
  /** In milliseconds. */
  readonly lifetime: number
  /** A time at which it is stale in any case. */
  readonly until: number
  /** The directives of the stale windows that stay shut. */
  readonly closed: readonly string[]
}

const NEVER = Number.POSITIVE_INFINITY
const NO_LIMITS: Limits = { lifetime: NEVER, until: NEVER, closed: [] }
const KNOWN = ['public', ...LIMITING]

export function instructionsOf(fields: Fields): Instructions {
  const [plain, forCdns] = [fields.get('cache-control'), fields.get('cdn-cache-control')]
  const targeted = forCdns === undefined ? undefined : readTargeted(forCdns)
  const directives = targeted ?? parseCacheControl(plain)
  const doubts = targeted || plain === undefined ? NO_MENTIONS : doubtsIn(plain)
  const others = [targeted ? undefined : forCdns, fields.get('surrogate-control')].filter((text) => text !== undefined)
  const accel = fields.get('x-accel-expires')
  const stated = { directives, targeted: targeted !== undefined, limits: NO_LIMITS }
  if (doubts.size === 0 && others.length === 0 && accel === undefined) return stated
  // `max-age` is for browsers alone where there is an `s-maxage`.
  const ownDoubts = directives.has('s-maxage') ? new Map([...doubts].filter(([name]) => name !== 'max-age')) : doubts
  return withAccel([ownDoubts, ...others.map(mentionsIn)].reduce(limited, stated), accel)
}

/** Undefined unless it can stand in for Cache-Control: it says something known, and nothing that the grammar passes over. */
function readTargeted(value: string): Directives | undefined {
  const directives = parseTargetedControl(value)
  if (!directives || !KNOWN.some((name) => directives.has(name))) return undefined
  // To a structured field, the `private` in `max-age=60; private` is a parameter.
  const meant = doubtsIn(value.replace(/(?<![\w-])[\w-]+=\?0/g, ''))
  const isRead = (name: string, time: number): boolean =>
    directives.has(name) && time >= (parseSeconds(directives.get(name)) ?? 0)
  return [...meant].every(([name, time]) => isRead(name, time)) ? directives : undefined
}

function limited(instructions: Instructions, mentions: Mentions): Instructions {
  const { limits } = instructions
  const directives = new Map(instructions.directives)
  for (const name of RESTRICTIONS) if (mentions.has(name)) directives.set(name, true)
  // It would set this `no-store` aside too.
  if (mentions.has('no-store')) directives.delete('must-understand')
  const lifetime = Math.min(limits.lifetime, mentions.get('s-maxage') ?? mentions.get('max-age') ?? NEVER)
  // `must-revalidate` does not become a directive, because it also allows sharing despite Authorization.
  const closed = STALE_WINDOWS.filter((window) => {
    const stated = parseSeconds(directives.get(window))
    const meant = mentions.get(window) ?? (mentions.has('s-maxage') && stated === undefined ? 0 : undefined)
    return FORBID_STALE.some((name) => mentions.has(name)) || (meant !== undefined && meant !== stated)
  })
  return { ...instructions, directives, limits: { ...limits, lifetime, closed: [...limits.closed, ...closed] } }
}

/** nginx's X-Accel-Expires is seconds, or `@` and a Unix time. 0 forbids storing, and `off` says nothing. */
function withAccel(instructions: Instructions, value: string | undefined): Instructions {
  if (value === undefined || value === 'off') return instructions
  const time = accelTime(value)
  if (!time) return limited(instructions, new Map([['no-store', 0]]))
  if (!value.startsWith('@')) return limited(instructions, new Map([['max-age', time]]))
  return { ...instructions, limits: { ...instructions.limits, until: time } }
}

function accelTime(value: string): number | undefined {
  return /^@?\d{1,12}$/.test(value) ? Number(value.replace('@', '')) * 1000 : undefined
}

/** Applies `ignoreDirectives`. A `no-cache` that lists fields forbids no reuse, and stays. */
export function withoutIgnored(instructions: Instructions, { ignoreDirectives }: CacheSettings): Instructions {
  const ignored = ignoreDirectives.filter((name) =>
    name === 'no-cache' ? instructions.directives.get(name) === true : instructions.directives.has(name),
  )
  if (ignored.length === 0) return instructions
  const directives = new Map([...instructions.directives].filter(([name]) => !ignored.includes(name)))
  return { ...instructions, directives, overruled: true }
}

function isReadableControl(value: string): boolean {
  const directives = parseCacheControl(value)
  const isTimed = (name: string): boolean => !directives.has(name) || parseSeconds(directives.get(name)) !== undefined
  const isBare = (name: string): boolean => typeof directives.get(name) !== 'string'
  return isWellFormed(value) && doubtsIn(value).size === 0 && TAKE_SECONDS.every(isTimed) && PERMISSIONS.every(isBare)
}

const IS_READABLE: Record<(typeof INSTRUCTING_FIELDS)[number], (value: string) => boolean> = {
  'cache-control': isReadableControl,
  'cdn-cache-control': (value) => readTargeted(value) !== undefined,
  // Its grammar is Cache-Control's, with a semicolon before the name of a device.
  'surrogate-control': (value) => isWellFormed(value.replaceAll(';', ',')),
  'x-accel-expires': (value) => value === 'off' || accelTime(value) !== undefined,
  // `0` and `-1` are the customary ways to say that it has expired.
  expires: (value) => /^(?:0|-1)$/.test(value) || parseDate(value, 0) !== undefined,
  vary: isReadableVary,
}

/** The lower-case names of the instructing fields that cannot be read. */
export function malformedFields(fields: Fields): string[] {
  return INSTRUCTING_FIELDS.filter((name) => {
    const value = fields.get(name)
    return value !== undefined && !IS_READABLE[name](value)
  })
}
