import type { Cache } from './cache.ts'
import type { Entry } from './entry.ts'
import type { FillOrder } from './fill.ts'
import type { Ending, Lease, Leases } from './leases.ts'
import { freshness, isPrivate, servesWaiter } from './reuse.ts'
import type { Selector } from './vary.ts'

export type Turn =
  /** This process fetches: for all, if it has the lease, or else for itself. */
  | { readonly kind: 'fetch'; readonly lease: Lease | undefined }
  | { readonly kind: 'found'; readonly entry: Entry }
  /** Another process's response does not serve this request, which should look again or go alone. */
  | { readonly kind: 'elsewhere'; readonly ending: Ending }

/** Waits until this process should fetch, or another has. */
export async function turnToFetch(order: FillOrder, selector: Selector, leases: Leases, cache: Cache): Promise<Turn> {
  const { key, request, previous } = order
  const { tick } = cache.invalidation.marks
  const claim = await leases.claim(key, selector, isPrivate(request))
  if ('ending' in claim && claim.ending.kind === 'unshared') return { kind: 'elsewhere', ending: claim.ending }
  if ('ending' in claim && claim.ending.kind === 'given-up') return { kind: 'fetch', lease: undefined }

  // Also with the lease: its last holder may have finished just after this request's look at the store.
  const { entry, sibling } = await cache.find(key, request)
  const now = cache.now()
  // What this request has waited for may have expired on its way. Nothing else that is stale will do.
  const awaited =
    'ending' in claim &&
    cache.invalidation.marks.tick === tick &&
    entry &&
    entry.requested > (previous?.requested ?? -1)
  const usable =
    entry &&
    !order.withoutStore &&
    (awaited ? servesWaiter(entry, request, now) : freshness(entry.lifetime, request, now) === 'fresh')
  const loaded = usable ? (entry.parts ? entry : await cache.load(key, entry)) : undefined
  if (loaded && cache.invalidation.confirm(key, loaded)) {
    if ('lease' in claim) void claim.lease.end({ kind: 'stored' })
    return { kind: 'found', entry: loaded }
  }
  if ('lease' in claim) return { kind: 'fetch', lease: claim.lease }
  // Another variant was stored, and now tells what the key varies on. If nothing was, waiting again would not help.
  return !entry && sibling?.selector.length
    ? { kind: 'elsewhere', ending: claim.ending }
    : { kind: 'fetch', lease: undefined }
}
