import type { ResponseHead } from './message.ts'
import { cleanTarget, type Locator, resolveReference } from './url.ts'

/** Where a response to a request for `url` sends its client, if it is a redirect to an http(s) URL. */
export function redirectTarget(
  { status, fields }: Pick<ResponseHead, 'status' | 'fields'>,
  url: Locator,
): Locator | undefined {
  const location = status >= 300 && status < 400 && status !== 304 ? fields.get('location') : undefined
  // Before the query, browsers read a backslash as a slash: `/\other.example` is another host.
  const reference = location?.replace(/^[^?#]*/, (start) => start.replaceAll('\\', '/').replaceAll('\t', ''))
  return reference === undefined ? undefined : resolveReference(cleanTarget(reference), url)
}

/** `example.com` and `www.example.com` are one site. */
export function bareHost(host: string): string {
  return host.replace(/^www\./, '')
}
