import type { Scheme } from './message.ts'

/** A URL as caches and routes see it. */
export interface Locator {
  readonly scheme: Scheme
  readonly host: string
  /** Path and query. */
  readonly target: string
}

const AUTHORITY = /^(?:[\w.~-]{1,255}|\[[\da-f:.]{2,45}\])(?::\d{0,5})?$/i
const ABSOLUTE = /^(https?):\/\/([^/?#]*)([^#]*)/i
const HAS_DOT_SEGMENT = /\/(?:\.|%2e){1,2}(?:[/?]|$)/i

// Nearly every request has the host of the one before.
let last = { authority: '', scheme: 'http', host: undefined as string | undefined }

/** Lower case and without the scheme's default port, or undefined if this is not a host with an optional port. */
export function canonicalHost(authority: string, scheme: Scheme): string | undefined {
  if (authority !== last.authority || scheme !== last.scheme)
    last = { authority, scheme, host: canonicalise(authority, scheme) }
  return last.host
}

function canonicalise(authority: string, scheme: Scheme): string | undefined {
  if (!AUTHORITY.test(authority)) return undefined
  const host = authority.toLowerCase()
  const defaultPort = scheme === 'http' ? ':80' : ':443'
  if (host.endsWith(defaultPort)) return host.slice(0, -defaultPort.length)
  return host.endsWith(':') ? host.slice(0, -1) : host
}

/** Without its port, or a final dot. */
export function hostnameOf(host: string): string {
  return host.replace(/\.?(?::\d+)?$/, '')
}

export function pathOf(target: string): string {
  const mark = target.indexOf('?')
  return mark < 0 ? target : target.slice(0, mark)
}

export function splitTarget(target: string): [path: string, search: string] {
  const path = pathOf(target)
  return [path, target.slice(path.length)]
}

/** What a browser sends for this wire text: no fragment, and an escape for each byte beyond ASCII. */
export function cleanTarget(written: string): string {
  const mark = written.indexOf('#')
  const target = mark < 0 ? written : written.slice(0, mark)
  return target.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`)
}

/** RFC 3986 §5.2.4, counting `%2e` as a dot. Nothing else in the target changes. */
export function resolveDotSegments(target: string): string {
  if (!HAS_DOT_SEGMENT.test(target)) return target
  const [path, search] = splitTarget(target)
  const segments = path.slice(1).split('/')
  const resolved: string[] = []
  segments.forEach((segment, index) => {
    const dots = segment.replace(/%2e/gi, '.')
    if (dots === '..') resolved.pop()
    if (dots !== '.' && dots !== '..') resolved.push(segment)
    else if (index === segments.length - 1) resolved.push('')
  })
  return `/${resolved.join('/')}${search}`
}

/** Splits an absolute http(s) URL and drops its fragment. Unlike `URL`, it leaves the target's bytes alone. */
export function parseAbsolute(url: string): Locator | undefined {
  const match = ABSOLUTE.exec(url)
  if (!match) return undefined
  const [, written = '', authority = '', rest = ''] = match
  const scheme = written.toLowerCase() as Scheme
  const host = canonicalHost(authority, scheme)
  return host === undefined ? undefined : { scheme, host, target: rest.startsWith('/') ? rest : `/${rest}` }
}

/** Resolves a reference such as a Location (RFC 3986 §5.2). */
export function resolveReference(reference: string, base: Locator): Locator | undefined {
  const [path] = splitTarget(base.target)
  const origin = `${base.scheme}://${base.host}`
  let url: string
  if (/^[a-z][a-z\d+.-]*:/i.test(reference)) url = reference
  else if (reference.startsWith('//')) url = `${base.scheme}:${reference}`
  else if (reference.startsWith('/')) url = origin + reference
  else if (reference.startsWith('?')) url = origin + path + reference
  else if (reference === '' || reference.startsWith('#')) url = origin + base.target
  else url = origin + path.slice(0, path.lastIndexOf('/') + 1) + reference
  const found = parseAbsolute(url)
  return found && { ...found, target: resolveDotSegments(found.target) }
}

export function urlOf({ scheme, host, target }: Locator): string {
  return `${scheme}://${host}${target}`
}

// Query parameters that commonly carry a credential. It is a net for the usual names, not a guarantee.
const SECRET_NAME =
  /token|secret|pass(?:word|wd|$)|pwd|sig(?:nature)?$|credential|session|auth(?:orization)?$|jwt|key$|^code$|^sid$/i

/** The URL or target without the values of secret parameters. */
export function withoutSecrets(url: string): string {
  const mark = url.indexOf('?') + 1
  if (mark === 0) return url
  const pairs = url
    .slice(mark)
    .split('&')
    .map((pair) => {
      const name = pair.slice(0, Math.max(pair.indexOf('='), 0))
      return SECRET_NAME.test(name) ? `${name}=***` : pair
    })
  return url.slice(0, mark) + pairs.join('&')
}
