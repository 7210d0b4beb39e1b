import { INSTRUCTING_FIELDS } from '../http/cache-control.ts'
import { formatDate } from '../http/date.ts'
import { HOP_BY_HOP, withoutConnectionOptions } from '../http/hop-by-hop.ts'
import type { ResponseHead, Scheme } from '../http/message.ts'
import { hostnameOf, type Locator, parseAbsolute } from '../http/url.ts'
import type { Head } from './repair/head.ts'

/** Where an upstream server believes it lives. */
export interface Base {
  readonly scheme: Scheme
  readonly host: string
  /** Put before every target; empty, or a path without a final slash. */
  readonly prefix: string
}

/** Connection may not name these (RFC 9110 §7.6.1), and without them a response could reach the wrong people. */
const LIMITS_SHARING: ReadonlySet<string> = new Set([...INSTRUCTING_FIELDS, 'set-cookie'])

const NOT_SENT_ON: ReadonlySet<string> = new Set([...HOP_BY_HOP, 'content-length'])

/** `5; url=/next`, in the spellings that browsers take. */
const REFRESH = /^([\d.]+[ \t;,]+(?:url[ \t]*=[ \t]*)?['"]?)([^'"]+)/i

/** The head as it may be sent on: end-to-end fields only, dated, and naming the public URL in place of the upstream's. */
export function publicHead(
  { status, statusText, fields: received, framing }: Head,
  base: Base,
  url: Locator,
  now: number,
): ResponseHead {
  const toPublic = (reference: string): string => publicReference(reference, base, url)
  const fields = withoutConnectionOptions(received, LIMITS_SHARING)
    .drop(NOT_SENT_ON)
    .change('location', toPublic)
    .change('content-location', toPublic)
    .change('refresh', (value) => value.replace(REFRESH, (_, start, to) => start + toPublic(to)))
  return {
    status,
    statusText,
    // RFC 9110 §6.6.1
    fields: status < 200 || fields.has('date') ? fields : fields.with('Date', formatDate(now)),
    length: typeof framing === 'number' ? framing : undefined,
  }
}

function publicReference(reference: string, base: Base, url: Locator): string {
  if (/^\/(?!\/)/.test(reference)) {
    const target = unprefixed(reference, base.prefix)
    // Without its prefix, `/v1//other.example` would name another host.
    return target === undefined || /^\/[/\\]/.test(target) ? reference : target
  }
  const named = parseAbsolute(reference.startsWith('//') ? `http:${reference}` : reference)
  if (!named) return reference
  const fragment = reference.includes('#') ? reference.slice(reference.indexOf('#')) : ''
  const target = unprefixed(named.target, base.prefix)
  if (
    named.host !== url.host &&
    named.host !== base.host &&
    !upgradesRequest({ ...named, target: target ?? '' }, base, url)
  )
    return reference
  // A redirect from http to https on the public host must keep its scheme, or it would never end.
  if (named.host === url.host)
    return base.prefix && target ? `${named.scheme}://${url.host}${target}${fragment}` : reference
  const to = target ?? named.target
  // So must one on the upstream's name. From an https upstream it is just how the server spells its URL, unless it leads back.
  const demandsTls = named.scheme === 'https' && (base.scheme === 'http' || to === url.target)
  return `${demandsTls ? 'https' : url.scheme}://${url.host}${to}${fragment}`
}

/** A server that sends a request to https may drop its port, or spell out the default one. Other URLs there are not its own. */
function upgradesRequest({ scheme, host, target }: Locator, base: Base, url: Locator): boolean {
  if (scheme !== 'https' || base.scheme !== 'http' || url.scheme !== 'http' || target !== url.target) return false
  return host === hostnameOf(base.host) || host === `${base.host}:80`
}

function unprefixed(target: string, prefix: string): string | undefined {
  if (!target.startsWith(prefix)) return undefined
  const rest = target.slice(prefix.length)
  if (rest.startsWith('/')) return rest
  return /^(?:[?#]|$)/.test(rest) ? `/${rest}` : undefined
}
