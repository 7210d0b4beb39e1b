import type { ResponseHead } from '../../http/message.ts'
import { cleanTarget, type Locator, resolveReference } from '../../http/url.ts'
import { statesLifetime } from './freshness.ts'
import { groupName, type Target } from './names.ts'
import { NO_VARY_SEARCH } from './no-vary-search.ts'
import { groupsIn } from './tags.ts'

// What the answer to an unsafe request does to the cache.

/** RFC 9111 §4.4, RFC 9875 §3. `targetsOf` names all that a URL may be stored under. */
export function invalidatedBy(
  url: Locator,
  response: ResponseHead | undefined,
  targetsOf: (url: Locator) => Target[],
): Target[] {
  // Without an answer, or with a gateway's word that it got none, the write may well have been carried out.
  if (!response || response.status === 502 || response.status === 504) return targetsOf(url)
  const { status, fields } = response
  if (status >= 400) return []
  const named = [...fields.all('location'), ...fields.all('content-location')]
    .map((reference) => resolveReference(cleanTarget(reference), url))
    .filter((other): other is Locator => other?.host === url.host)
  const groups = groupsIn(fields.get('cache-group-invalidation')).map((group) => ({ name: groupName(url.host, group) }))
  return targetsOf(url).concat(...named.map(targetsOf), groups)
}

/** RFC 9110 §9.3.3: whether the answer to a POST is also the current answer to a GET. */
export function standsForGet(method: string, url: Locator, { status, fields }: ResponseHead): boolean {
  const location = fields.get('content-location')
  if (method !== 'POST' || status !== 200 || location === undefined) return false
  // It would stand for other URLs too, and nothing tells whether those were written meanwhile.
  if (fields.has(NO_VARY_SEARCH)) return false
  const place = resolveReference(cleanTarget(location), url)
  return statesLifetime(fields) && place?.host === url.host && place.target === url.target
}
