import type { Cache } from '../cache/cache.ts'
import type { Fills } from '../cache/fills.ts'
import type { SpoolSpace } from '../spool/spool-space.ts'
import type { Upstream } from '../upstream/upstream.ts'
import type { Delivery } from './delivery.ts'
import type { ProxyRequest } from './proxy-request.ts'
import type { Route } from './route.ts'
import type { Router } from './router.ts'

/** The parts of a proxy that its request flow works with. */
export interface Machinery {
  readonly router: Router
  readonly cache: Cache
  readonly fills: Fills
  readonly delivery: Delivery
  readonly space: SpoolSpace
  readonly upstreams: ReadonlyMap<Route, Upstream>
  mayPurge(request: ProxyRequest): boolean
}
