import { type Directives, parseSeconds } from '../../http/cache-control.ts'
import { validatorsOf } from '../../http/conditional.ts'
import { isEventStream, type ResponseHead } from '../../http/message.ts'
import { STATUS_CODES } from '../../http/node-http.ts'
import { holdsOnlyRange } from '../../http/range.ts'
import { redirectTarget } from '../../http/redirect.ts'
import {
  type Lifetime,
  lifetimeOf,
  mayGuessLifetime,
  statesLifetime,
  statusLifetime,
  type Timing,
} from './freshness.ts'
import { type Instructions, instructionsOf, withoutIgnored } from './instructions.ts'
import { cacheableTarget } from './key.ts'
import type { BypassReason } from './reasons.ts'
import type { CacheRequest } from './request.ts'
import { forbidsStoring, isPrivate } from './reuse.ts'
import { isReadableVary, varyNames } from './vary.ts'

export type Admission = { store: true; lifetime: Lifetime } | { store: false; reason: BypassReason }

// These answer a condition, range or size in one request, and say nothing of the resource.
const ABOUT_THE_REQUEST = new Set([206, 304, 412, 416])

/** Whether a response may be kept and given to other clients (RFC 9111 §3). Every stored response has passed here. */
export function admit(request: CacheRequest, response: ResponseHead, timing: Timing, maxSize: number): Admission {
  const { status, fields, length } = response
  const stated = instructionsOf(fields)
  const instructions = isPrivate(request) ? stated : withoutIgnored(stated, request.settings)
  const prohibition = prohibitionOf(request, response, instructions)
  if (prohibition) return refuse(prohibition)
  if (request.method === 'QUERY' && !statesLifetime(fields)) return refuse('query-no-lifetime')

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
  response: ResponseHead,
  { directives }: Instructions,
): BypassReason | undefined {
  const { status, fields } = response
  if (ABOUT_THE_REQUEST.has(status) || (status === 200 && holdsOnlyRange(fields))) return 'partial'
  // An error that was stored for one slice would break every download.
  if (request.isForSlices && status !== 200) return 'status'
  if (leadsBack(request, response)) return 'redirect-loop'
  // RFC 9111 §5.2.2.3: must-understand replaces no-store for a cache that knows the status.
  if (directives.get('must-understand') === true) {
    if (!(status in STATUS_CODES)) return 'status'
  } else if (directives.has('no-store')) return 'no-store'
  // RFC 9111 §5.2.2.7 allows treating `private="field"` as plain `private`.
  if (directives.has('private')) return 'private'
  if (forbidsStoring(request)) return 'request-no-store'
  if (isEventStream(fields.get('content-type'))) return 'event-stream'
  if (request.settings.setCookie === 'bypass' && fields.has('set-cookie')) return 'set-cookie'
  if (!isReadableVary(fields.get('vary'))) return 'vary-malformed'
  return varyNames(fields).includes('*') ? 'vary-star' : undefined
}

/** Whether following the redirect would bring its client to the same entry again. */
function leadsBack(request: CacheRequest, response: ResponseHead): boolean {
  // RFC 10008 §2.5: a 303 turns a QUERY into a GET.
  if (request.method === 'QUERY' && response.status === 303) return false
  const to = redirectTarget(response, request)
  return (
    to?.scheme === request.scheme &&
    to.host === request.host &&
    cacheableTarget(to.target, request.settings) === request.target
  )
}

function privacyOf(
  request: CacheRequest,
  response: ResponseHead,
  instructions: Instructions,
  { guessed }: Lifetime,
): BypassReason | undefined {
  const { directives, limits } = instructions
  // Sharing may have been allowed only because the upstream was to be asked each time, which a guess would undo.
  const mustAsk =
    directives.get('no-cache') === true ||
    parseSeconds(directives.get('s-maxage') ?? directives.get('max-age')) === 0 ||
    limits.lifetime === 0
  const trusted = !guessed || (!mustAsk && statusLifetime(response.status, request.settings) === undefined)
  // RFC 9111 §3.5: only the upstream can declare an authorised response shareable.
  const despiteAuthorization =
    (trusted && (isPublic(instructions) || statesSharedLifetime(directives))) ||
    (!guessed && directives.get('must-revalidate') === true)
  if (request.carries('authorization') && !despiteAuthorization) return 'authorization'
  if (trusted && isForEveryone(instructions)) return undefined
  // A guessed lifetime is never served to a private request, so varying on its field would store it for nobody.
  const separated = guessed ? [] : varyNames(response.fields)
  return credentialsOf(request).every((name) => separated.includes(name)) ? undefined : 'private-request'
}

/** Whether a response to this request says by itself that others may have it. */
export function declaresShared(request: CacheRequest, instructions: Instructions): boolean {
  return (
    isForEveryone(instructions) ||
    (statesSharedLifetime(instructions.directives) && credentialsOf(request).length === 0)
  )
}

/** The request's private fields, apart from Authorization, which has rules of its own. */
function credentialsOf(request: CacheRequest): string[] {
  return request.settings.privateHeaders.filter((name) => name !== 'authorization' && request.carries(name))
}

/** `s-maxage` is not enough: Next.js sends it with every static page, also with one that is behind a login. */
export function isForEveryone(instructions: Instructions): boolean {
  return instructions.targeted || isPublic(instructions)
}

function statesSharedLifetime(directives: Directives): boolean {
  return parseSeconds(directives.get('s-maxage')) !== undefined
}

function isPublic({ directives, limits }: Instructions): boolean {
  // Express sends `public, max-age=0` with every file unasked, also with one user's. Nothing is lost by distrusting it.
  const isBoilerplate =
    ((directives.has('max-age') && !parseSeconds(directives.get('max-age'))) || limits.lifetime === 0) &&
    parseSeconds(directives.get('stale-while-revalidate')) === undefined &&
    !statesSharedLifetime(directives)
  return directives.get('public') === true && !isBoilerplate
}

/** RFC 5861 §4 */
export function isServerFailure(status: number): boolean {
  return status === 500 || (status >= 502 && status <= 504)
}

export const LASTING = 120_000
const TRANSIENT_CLIENT_ERRORS = new Set([400, 408, 413, 429, 431])
const ONE_OFF_REASONS: ReadonlySet<BypassReason> = new Set(['partial', 'request-no-store', 'upstream-error'])

/** For how many milliseconds a refusal predicts that the next response for the key will be refused too. */
export function predictsFor(reason: BypassReason, status: number): number {
  if (ONE_OFF_REASONS.has(reason)) return 0
  if (status < 500 && !TRANSIENT_CLIENT_ERRORS.has(status)) return LASTING
  // An error may end at any moment, and the crowd that comes then should share a fetch.
  return reason === 'no-store' || reason === 'private' ? 2000 : 0
}

/** Any error that may be about one request or one moment, and does not say that the resource is gone. */
export function isPassingError(status: number): boolean {
  return status >= 400 && status !== 404 && status !== 410
}
