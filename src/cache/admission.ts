import { STATUS_CODES } from 'node:http'
import { type Directives, parseSeconds } from '../http/cache-control.ts'
import { validatorsOf } from '../http/conditional.ts'
import { isEventStream, type ResponseHead } from '../http/message.ts'
import {
  type Instructions,
  instructionsOf,
  type Lifetime,
  lifetimeOf,
  mayGuessLifetime,
  type Timing,
} from './lifetime.ts'
import type { BypassReason } from './reasons.ts'
import type { CacheRequest } from './request.ts'
import { forbidsStoring } from './reuse.ts'
import { varyNames } from './vary.ts'

export type Admission = { store: true; lifetime: Lifetime } | { store: false; reason: BypassReason }

// These answer a condition, range or size in one request, and say nothing of the resource.
const ABOUT_THE_REQUEST = new Set([206, 304, 412, 416])

/** Whether a response may be kept and given to other clients (RFC 9111 §3). Every stored response has passed here. */
export function admit(request: CacheRequest, response: ResponseHead, timing: Timing, maxSize: number): Admission {
  const { status, fields, length } = response
  const instructions = instructionsOf(fields)
  const prohibition = prohibitionOf(request, response, instructions)
  if (prohibition) return refuse(prohibition)

  const lifetime = lifetimeOf(response, instructions, timing, request.settings)
  if (!lifetime) return refuse(mayGuessLifetime(status, instructions) ? 'no-lifetime' : 'status')
  const privacy = privacyOf(request, response, instructions, lifetime)
  if (privacy) return refuse(privacy)

  const everFresh = lifetime.expires > timing.requested
  const usableStale = Boolean(lifetime.whileRevalidate || lifetime.ifError) || validatorsOf(fields).length > 0
  if (!everFresh && !usableStale) return refuse('expired')
  if (length !== undefined && length > maxSize) return refuse('too-large')
  return { store: true, lifetime }
}

function refuse(reason: BypassReason): Admission {
  return { store: false, reason }
}

function prohibitionOf(
  request: CacheRequest,
  { status, fields }: ResponseHead,
  { directives }: Instructions,
): BypassReason | undefined {
  if (ABOUT_THE_REQUEST.has(status)) return 'partial'
  // RFC 9111 §5.2.2.3: must-understand replaces no-store for a cache that knows the status.
  if (directives.has('must-understand')) {
    if (!(status in STATUS_CODES)) return 'status'
  } else if (directives.has('no-store')) return 'no-store'
  // RFC 9111 §5.2.2.7 allows treating `private="field"` as plain `private`.
  if (directives.has('private')) return 'private'
  if (forbidsStoring(request)) return 'request-no-store'
  if (isEventStream(fields.get('content-type'))) return 'event-stream'
  if (request.settings.setCookie === 'bypass' && fields.has('set-cookie')) return 'set-cookie'
  return varyNames(fields).includes('*') ? 'vary-star' : undefined
}

function privacyOf(
  request: CacheRequest,
  response: ResponseHead,
  { directives, targeted }: Instructions,
  lifetime: Lifetime,
): BypassReason | undefined {
  // Sharing may have been allowed only because the upstream was to be asked each time, which a guess would undo.
  const mustAsk =
    directives.get('no-cache') === true || parseSeconds(directives.get('s-maxage') ?? directives.get('max-age')) === 0
  const trusted = !(lifetime.guessed && mustAsk)
  if (trusted && saysShared(directives)) return undefined
  // RFC 9111 §3.5: only the upstream can declare an authorised response shareable.
  if (request.fields.has('authorization') && (lifetime.guessed || !directives.has('must-revalidate')))
    return 'authorization'
  if (trusted && targeted) return undefined
  // A guessed lifetime is never served to a private request, so varying on its field would store it for nobody.
  const separated = lifetime.guessed ? [] : varyNames(response.fields)
  const exposed = (name: string): boolean =>
    name !== 'authorization' && request.fields.has(name) && !separated.includes(name)
  return request.settings.privateHeaders.some(exposed) ? 'private-request' : undefined
}

export function declaresShared({ directives, targeted }: Instructions): boolean {
  return targeted || saysShared(directives)
}

function saysShared(directives: Directives): boolean {
  // Express sends `public, max-age=0` with every file unasked, also with one user's. Nothing is lost by distrusting it.
  const isBoilerplate = parseSeconds(directives.get('max-age')) === 0 && !directives.has('stale-while-revalidate')
  return directives.has('s-maxage') || (directives.has('public') && !isBoilerplate)
}

/** RFC 5861 §4 */
export function isServerFailure(status: number): boolean {
  return status === 500 || (status >= 502 && status <= 504)
}

export const LASTING = 120_000
const TRANSIENT_CLIENT_ERRORS = new Set([400, 408, 413, 429, 431])
const ONE_OFF_REASONS: ReadonlySet<BypassReason> = new Set(['partial', 'request-no-store', 'purged', 'upstream-error'])

/** For how many milliseconds a refusal predicts that the next response for the key will be refused too. */
export function predictsFor(reason: BypassReason, status: number): number {
  if (ONE_OFF_REASONS.has(reason)) return 0
  if (status < 500 && !TRANSIENT_CLIENT_ERRORS.has(status)) return LASTING
  // An error may end at any moment, and the crowd that comes then should share a fetch.
  return reason === 'no-store' || reason === 'private' ? 2000 : 0
}
