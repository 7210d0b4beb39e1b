import type { ResponseHead } from '../../http/message.ts'
import { cleanTarget, type Locator, resolveReference } from '../../http/url.ts'
import { statesLifetime } from './freshness.ts'
import { groupName } from './names.ts'
import { groupsIn } from './tags.ts'

// What the answer to an unsafe request does to the cache.

/** RFC 9111 §4.4, RFC 9875 §3. `namesOf` gives a name for each target that a URL may be stored under. */
export function invalidatedBy(
  url: Locator,
  response: ResponseHead | undefined,
  namesOf: (url: Locator) => string[],
): string[] {
  // Without an answer, or with a gateway's word that it got none, the write may well have been carried out.
  if (!response || response.status === 502 || response.status === 504) return namesOf(url)
  const { status, fields } = response
  if (status >= 400) return []
  const named = [...fields.all('location'), ...fields.all('content-location')]
    .map((reference) => resolveReference(cleanTarget(reference), url))
    .filter((other): other is Locator => other?.host === url.host)
  const groups = groupsIn(fields.get('cache-group-invalidation')).map((group) => groupName(url.host, group))
  return [...[url, ...named].flatMap(namesOf), ...groups]
}

/** RFC 9110 §9.3.3: whether the answer to a POST is also the current answer to a GET. */
export function standsForGet(method: string, url: Locator, { status, fields }: ResponseHead): boolean {
  const location = fields.get('content-location')
  if (method !== 'POST' || status !== 200 || location === undefined) return false
  const place = resolveReference(cleanTarget(location), url)
  return statesLifetime(fields) && place?.host === url.host && place.target === url.target
}
