import type { Cache, Lookup } from '../cache.ts'
import { freshness, isPrivate, servesWaiter, suits } from '../policy/reuse.ts'
import type { Selector } from '../policy/vary.ts'
import type { Entry } from '../storage/entry.ts'
import type { Ending, Lease, Leases } from './lease.ts'
import type { FillOrder } from './order.ts'

export type Turn =
  /** This process fetches: for all, if it has the lease, or else for itself. */
  | { readonly kind: 'fetch'; readonly lease: Lease | undefined }
  | { readonly kind: 'found'; readonly entry: Entry }
  /** Another process's response does not serve this request, which should look again or go alone. */
  | { readonly kind: 'elsewhere'; readonly ending: Ending }

const ALONE: Turn = { kind: 'fetch', lease: undefined }

/** Waits until this process should fetch, or another has: among all that share the stores, or else among the workers. */
export async function turnToFetch(order: FillOrder, selector: Selector, leases: Leases, cache: Cache): Promise<Turn> {
  const turn = await turnAt(leases, order, selector, cache)
  if (turn || !cache.standby || order.withoutStore) return turn ?? ALONE
  return (await turnAt(cache.standby.leases, order, selector, cache)) ?? ALONE
}

/** Undefined if these leases are of no use: they cannot be had, or what their holder fetched has not come through. */
async function turnAt(leases: Leases, order: FillOrder, selector: Selector, cache: Cache): Promise<Turn | undefined> {
  const { key, request, previous } = order
  const { tick } = cache.invalidation.marks
  const began = cache.now()
  const claim = await leases.claim(key, selector, isPrivate(request))
  if (!claim) return undefined
  const { ending, since } = 'ending' in claim ? claim : {}
  if (ending?.kind === 'unshared') return { kind: 'elsewhere', ending }
  if (ending?.kind === 'given-up') return ALONE

  // What this request has waited for may have expired on its way. Nothing else that is stale will do, and so nothing
  // that a soft purge has hit: during the wait, or before it and unknown to the holder.
  const isAwaited = (entry: Entry): boolean =>
    ending?.kind === 'stored' &&
    entry.requested > (previous?.requested ?? -1) &&
    entry.requested >= Math.min(ending.requested ?? began, began) &&
    cache.invalidation.marks.tick === tick &&
    since !== undefined &&
    leases.circle.isCurrent(key, entry, since)
  const isUsable = (entry: Entry): boolean =>
    !order.withoutStore &&
    cache.invalidation.confirm(key, entry) &&
    (isAwaited(entry)
      ? servesWaiter(entry, request, cache.now())
      : freshness(entry.lifetime, request, cache.now()) === 'fresh')

  // Also with the lease: its last holder may have finished just after this request's look at the store.
  const { entry, sibling } = await lookAgain(order, selector, cache)
  const loaded = entry && !entry.parts && isUsable(entry) ? await cache.load(key, entry) : entry
  // Judged after the last wait, because requests that came after a purge may have joined this fill by now.
  if (loaded && isUsable(loaded)) {
    if ('lease' in claim) void claim.lease.end({ kind: 'stored', requested: loaded.requested })
    return { kind: 'found', entry: loaded }
  }
  if ('lease' in claim) return { kind: 'fetch', lease: claim.lease }
  // Another variant was stored, and now tells what the key varies on.
  return !entry && sibling?.selector.length ? { kind: 'elsewhere', ending: claim.ending } : undefined
}

/** Looks in the stores, and at what another worker may have handed over. */
async function lookAgain({ key, request, previous }: FillOrder, selector: Selector, cache: Cache): Promise<Lookup> {
  const [found, handed] = await Promise.all([cache.find(key, request), cache.standby?.take(key, selector, previous)])
  if (!handed) return found
  const entry = suits(handed, request) ? handed : undefined
  if (found.entry && !(entry && entry.requested >= found.entry.requested)) return found
  cache.warm(key, handed, request)
  return { entry, sibling: handed }
}
