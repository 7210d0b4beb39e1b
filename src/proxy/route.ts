import type { CacheSettings } from '../config/settings.ts'
import type { Upstream } from '../upstream/upstream.ts'

/** Where a request goes, and how it is treated on the way. */
export interface Route {
  readonly upstream: Upstream
  readonly cache: CacheSettings | false
}
