import type { Entry } from '../cache/entry.ts'
import { type CacheKey, keyOf } from '../cache/key.ts'
import type { Precedent } from '../cache/unshareable.ts'
import { type Machinery, routeOf } from './machinery.ts'
import type { ProxyRequest } from './proxy-request.ts'
import type { Route } from './route.ts'

/** What a request would meet on its way. */
export interface Inspection {
  readonly request: ProxyRequest
  readonly route?: Route
  /** The rest are missing if the route does not cache. */
  readonly key?: CacheKey
  readonly variants?: readonly Entry[]
  /** For each variant, whether its body could be had. */
  readonly bodies?: readonly boolean[]
  readonly precedent?: Precedent | undefined
}

/** Follows a request as far as the cache, and changes nothing. Throws if a function from the configuration does. */
export async function inspect(machinery: Machinery, request: ProxyRequest): Promise<Inspection> {
  const { cache, fills } = machinery
  const route = routeOf(machinery, request)
  if (!route) return { request }
  if (!route.cache) return { request, route }
  request.prepareForCache(route.cache)
  const key = keyOf(request)
  const variants = await cache.variants(key)
  const bodies = await Promise.all(variants.map((entry) => cache.hasBody(entry)))
  return { request, route, key, variants, bodies, precedent: fills.unshareable.recall(key, request) }
}
