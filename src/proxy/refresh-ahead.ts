import { LRUCache } from 'lru-cache'
import type { Entry } from '../cache/cache.ts'
import type { CacheKey } from '../cache/policy/key.ts'
import { forbidsFetching, forbidsStoring, isDueForRefresh, isPrivate } from '../cache/policy/reuse.ts'
import { detached } from '../http/text.ts'
import type { Context } from './context.ts'
import { mustGoAsAsked } from './forward.ts'
import { refresh } from './hit.ts'
import type { Transaction } from './transaction.ts'

const SHORTEST_PAUSE = 1000
/** Lifetimes are counted in seconds, so less than this is no gain. */
const LEAST_GAIN = 1000
const NOTE_OVERHEAD = 200

/** Has a hit refresh its response shortly before that expires, so that no later visitor waits. */
export class RefreshAhead {
  /** Until when each response is not tried again. */
  readonly #pauses = new LRUCache<string, number>({
    maxSize: 1024 * 1024,
    sizeCalculation: (_, name) => name.length + NOTE_OVERHEAD,
  })

  /** For each hit on a fresh entry. One that finds no room at the backend leaves the refresh to a later hit. */
  consider(context: Context, transaction: Transaction, key: CacheKey, entry: Entry, now: number): void {
    const { request } = transaction
    if (!isDueForRefresh(entry, request, now)) return
    const { background } = request.upstream
    // A private request's answer is often not stored, and must not keep an anonymous one from trying.
    const nameOf = ({ serial }: Entry): string => `${isPrivate(request)} ${serial} ${key.id}`
    if ((this.#pauses.get(nameOf(entry)) ?? 0) > now || !background.hasRoom) return
    if (forbidsStoring(request) || forbidsFetching(request) || mustGoAsAsked(request)) return
    const { expires } = entry.lifetime
    this.#pauses.set(detached(nameOf(entry)), now + Math.max((expires - now) / 2, SHORTEST_PAUSE))
    void background.run(async () => {
      // Another worker or instance may have refreshed it already.
      const newest = await context.cache.findAny(key, request)
      if (newest?.serial === entry.serial) await refresh(context, transaction, key, newest, 'refresh-ahead')
      // A fixed Expires, or a cache further up, gives the same end however often it is asked.
      const next = context.cache.peekAny(key, request)
      if (next && next.serial !== entry.serial && next.lifetime.expires < expires + LEAST_GAIN)
        this.#pauses.set(detached(nameOf(next)), next.lifetime.expires)
    })
  }
}
