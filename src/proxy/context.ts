import type { Cache } from '../cache/cache.ts'
import type { SpoolSpace } from '../spool/spool-space.ts'
import type { Upstream } from '../upstream/upstream.ts'
import type { Delivery } from './delivery.ts'
import type { ProxyRequest } from './proxy-request.ts'
import type { PurgeRules } from './purge/rules.ts'
import type { RefreshAhead } from './refresh-ahead.ts'
import type { Route } from './route.ts'
import type { Router } from './router.ts'
import type { RecentDrops } from './slices/drops.ts'

/** The parts of a proxy that its request flow works with. */
export interface Context {
  readonly router: Router
  readonly cache: Cache
  readonly delivery: Delivery
  readonly space: SpoolSpace
  readonly refreshAhead: RefreshAhead
  readonly sliceDrops: RecentDrops
  readonly upstreams: ReadonlyMap<Route, Upstream>
  readonly purgeRules: PurgeRules
}

/** Finds the request's route, and sets it on that way. Throws if a predicate does. */
export function routeOf({ router, upstreams }: Context, request: ProxyRequest): Route | undefined {
  const found = router.match(request)
  if (found) request.follow(found, upstreams.get(found) as Upstream)
  return found
}
