import { nameOf, parametersOf } from '../cache/policy/key.ts'
import { type ResponseHead, withFields } from '../http/message.ts'
import { bareHost, redirectTarget } from '../http/redirect.ts'
import { splitTarget } from '../http/url.ts'
import type { ProxyRequest } from './proxy-request.ts'

/** Adds a query to a URL, after any that it has and before its fragment. */
export function withQuery(url: string, query: string): string {
  if (query === '') return url
  const end = url.includes('#') ? url.indexOf('#') : url.length
  const base = url.slice(0, end)
  const separator = base.includes('?') ? (/[?&]$/.test(base) ? '' : '&') : '?'
  return base + separator + query + url.slice(end)
}

/**
 * The upstream never saw the parameters that `ignoreQuery` removed, so its redirect lacks them, and the page at the end
 * would not learn where the visitor came from. Another site is not told.
 */
export function withIgnoredParameters(head: ResponseHead, request: ProxyRequest): ResponseHead {
  if (head.status < 300 || head.status >= 400) return head
  const ignored = request.ignoredParameters
  const to = ignored.length > 0 ? redirectTarget(head, request) : undefined
  if (!to || bareHost(to.host) !== bareHost(request.host)) return head
  const present = new Set(parametersOf(splitTarget(to.target)[1]).map(nameOf))
  const query = ignored.filter((pair) => !present.has(nameOf(pair))).join('&')
  return withFields(
    head,
    head.fields.change('location', (location) => withQuery(location, query)),
  )
}
