import type { EntityStore, MetaStore } from '../../stores/contract.ts'
import type { Body, Span } from '../http/body.ts'
import { Leases, sharersOfLog } from './fill/lease.ts'
import { Standby } from './fill/standby.ts'
import type { CacheKey } from './policy/key.ts'
import type { CacheRequest } from './policy/request.ts'
import { suits } from './policy/reuse.ts'
import { matches, sameSelector } from './policy/vary.ts'
import { DatedInvalidation } from './purge/dated-invalidation.ts'
import { Invalidation } from './purge/purger.ts'
import { Bodies, type Parts, SMALL_BODY } from './storage/bodies.ts'
import { type Entry, entryOf, shorten } from './storage/entry.ts'
import type { Rescue } from './storage/large-body.ts'
import { MemoryTier } from './storage/memory-tier.ts'
import { Records } from './storage/records.ts'
import { type Change, WriteBehind } from './storage/write-behind.ts'

export interface CacheOptions {
  readonly meta: MetaStore
  readonly entity: EntityStore
  readonly leases: MetaStore | undefined
  readonly standby: MetaStore | undefined
  readonly hotSize: number
  readonly timeout: number
  now(): number
  onError(error: Error): void
  /** Hears of each body that the store already had for another key. */
  onShared(bytes: number): void
}

export interface Lookup {
  /** The newest variant that suits the request, fresh or not. */
  readonly entry: Entry | undefined
  /** Any variant of the key. It tells what the key varies on. */
  readonly sibling: Entry | undefined
}

/** The stored responses: the hot tier in front, records and bodies behind. To its callers a store never fails, it misses. */
export class Cache {
  readonly invalidation: Invalidation
  readonly leases: Leases | undefined
  readonly standby: Standby | undefined
  readonly now: () => number
  /** False with `noop:`, where only heads are kept. */
  readonly keepsBodies: boolean
  /** The largest body that the entity store is offered. */
  readonly largestBody: number
  readonly #hot: MemoryTier
  readonly #records: Records
  readonly #bodies: Bodies
  readonly #behind = new WriteBehind()

  constructor({ meta, entity, leases, standby, hotSize, timeout, now, onError, onShared }: CacheOptions) {
    this.now = now
    this.keepsBodies = entity.capacity !== 0
    this.largestBody = (entity.capacity || Number.POSITIVE_INFINITY) / 2
    const dated = standby && new DatedInvalidation(meta, timeout, now, onError)
    this.invalidation = dated ?? new Invalidation(meta, timeout, now, onError)
    this.standby = dated && new Standby(standby, dated, timeout)
    // Without bodies in the store, nobody could have what another process has fetched.
    this.leases = leases && this.keepsBodies ? new Leases(leases, sharersOfLog(this.invalidation), timeout) : undefined
    this.#hot = new MemoryTier(hotSize)
    this.#records = new Records(meta, this.invalidation, now)
    this.#bodies = new Bodies(entity, onShared)
  }

  /** Looks in the hot tier alone. */
  peek(key: CacheKey, request: CacheRequest, now: number): Entry | undefined {
    for (const entry of this.#hot.get(key)) {
      if (this.#serves(key, entry, request, now)) return entry
    }
    return undefined
  }

  /** Looks in the meta store too, which may know of a newer response than the hot tier. */
  async find(key: CacheKey, request: CacheRequest): Promise<Lookup> {
    const earlier = this.#behind.pending(key)
    let stored = await this.#records.read(key).catch((): Entry[] => [])
    for (const change of new Set([...earlier, ...this.#behind.pending(key)])) stored = change(stored)
    const now = this.now()
    const found = stored.find((entry) => this.#serves(key, entry, request, now))
    const hot = this.peek(key, request, now)
    if (!found || (hot && hot.requested >= found.requested))
      return { entry: hot, sibling: hot ?? stored[0] ?? this.#hot.get(key)[0] }
    if (hot?.body.digest === found.body.digest) found.parts ??= hot.parts
    this.warm(key, found, request)
    return { entry: found, sibling: found }
  }

  /** Every live variant of the key, newest first, for whichever request. */
  async variants(key: CacheKey): Promise<Entry[]> {
    const stored = await this.#records.read(key).catch((): Entry[] => [])
    const now = this.now()
    return [...this.#hot.get(key), ...stored]
      .filter((entry) => entry.usefulUntil > now && this.invalidation.confirm(key, entry))
      .sort((a, b) => b.requested - a.requested)
      .filter((entry, index, all) => all.findIndex(({ selector }) => sameSelector(selector, entry.selector)) === index)
  }

  /** Whether the entry's body could be had now. It is not read. */
  async hasBody({ parts, body }: Entry): Promise<boolean> {
    return this.keepsBodies && (parts !== undefined || (await this.#bodies.has(body).catch(() => false)))
  }

  /** The bytes that the hot tier accounts for. */
  get hotSize(): number {
    return this.#hot.size
  }

  /** The entry with its body in memory, or as it is if the body is large. Undefined if the body cannot be had. */
  async load(key: CacheKey, entry: Entry): Promise<Entry | undefined> {
    if (!this.keepsBodies) return undefined
    if (entry.body.size > SMALL_BODY) return entry
    const parts = await this.#orDrop(key, entry, this.#bodies.load(entry.body))
    if (!parts) return undefined
    if (entry.body.size > this.#hot.largestBody) return entryOf(entry, entry.body, parts, entry.tick)
    entry.parts = parts
    // Weighs the list again.
    this.#hot.set(key, this.#hot.get(key))
    return entry
  }

  /** A reader of a large body. Undefined if it cannot be had. */
  async stream(key: CacheKey, entry: Entry, span: Span, rescue: Rescue): Promise<Body | undefined> {
    if (!this.keepsBodies || entry.body.size <= SMALL_BODY) return undefined
    return this.#orDrop(key, entry, this.#bodies.stream(entry.body, span, rescue))
  }

  /** The entry counts at once. Resolves with whether the stores took it. Its body is in it, or in the store already. */
  async store(key: CacheKey, entry: Entry, request: CacheRequest): Promise<boolean> {
    const kept = this.keepsBodies ? entry : entryOf(entry, entry.body, undefined, entry.tick)
    const bytes = kept.parts ? kept.body.size : 0
    this.warm(key, kept, request)
    if (!this.#behind.hasRoomFor(bytes)) return false
    const change: Change = (live) => (this.invalidation.confirm(key, kept) ? placed(kept, live, request) : live)
    let taken = false
    await this.#behind.add(key, change, bytes, async () => {
      if (!(await this.#storeBody(key, kept, kept.parts))) return
      await this.#update(key, change)
      taken = true
    })
    return taken
  }

  /** For a body that is too large for memory. The entry counts only once the store has all of it. */
  storeLarge(key: CacheKey, entry: Entry, request: CacheRequest, parts: Parts): Promise<void> {
    const writing = async (): Promise<void> => {
      if (await this.#storeBody(key, entry, parts)) await this.store(key, entry, request)
    }
    return this.#behind.track(writing())
  }

  /** Puts the entry in the hot tier alone. */
  warm(key: CacheKey, entry: Entry, request: CacheRequest): void {
    const fits = !entry.parts || entry.body.size <= this.#hot.largestBody
    const hot = fits ? entry : entryOf(entry, entry.body, undefined, entry.tick)
    const live = this.#hot.get(key).filter((other) => this.invalidation.confirm(key, other))
    this.#hot.set(key, placed(hot, live, request))
  }

  /** Removes one variant, unless a newer response has taken its place. */
  drop(key: CacheKey, entry: Entry): Promise<void> {
    const others = (entries: readonly Entry[]): Entry[] =>
      entries.filter((other) => other.requested > entry.requested || !sameSelector(other.selector, entry.selector))
    this.#hot.set(key, others(this.#hot.get(key)))
    return this.#behind.add(key, others, 0, () => this.#update(key, others))
  }

  /** Resolves once the writes that have begun are over. */
  flush(): Promise<void> {
    return this.#behind.flush()
  }

  #serves(key: CacheKey, entry: Entry, request: CacheRequest, now: number): boolean {
    if (!suits(entry, request) || entry.usefulUntil <= now) return false
    shorten(entry, request.settings)
    return this.invalidation.confirm(key, entry)
  }

  /** A record whose body is gone is dropped. One whose store is merely down is not. */
  async #orDrop<T>(key: CacheKey, entry: Entry, reading: Promise<T | undefined>): Promise<T | undefined> {
    try {
      const body = await reading
      if (!body) void this.drop(key, entry)
      return body
    } catch {
      return undefined
    }
  }

  async #storeBody(key: CacheKey, entry: Entry, parts: Parts | undefined): Promise<boolean> {
    const ttl = Math.ceil(entry.usefulUntil - this.now())
    if (ttl <= 0 || !this.keepsBodies) return ttl > 0
    if (!parts) return this.#bodies.keep(entry.body, ttl)
    await this.#bodies.write(entry.body, parts, ttl, () => this.#records.names(key, entry.body))
    return true
  }

  async #update(key: CacheKey, change: Change): Promise<void> {
    for (const { body, usefulUntil } of await this.#records.update(key, change)) {
      // Past its use, a response has no claim left on the body: if that is still there, it is another's.
      if (usefulUntil > this.now()) await this.#bodies.release(body)
    }
  }
}

/** The variants, newest first, with the entry in place of those that its request would have had. */
function placed(entry: Entry, variants: readonly Entry[], request: CacheRequest): Entry[] {
  // Without the language: a variant that only a preference matched still belongs to other requests.
  const isRival = ({ selector }: Entry): boolean =>
    sameSelector(selector, entry.selector) || matches({ selector }, request)
  if (variants.some((other) => isRival(other) && other.requested > entry.requested)) return [...variants]
  const all = [entry, ...variants.filter((other) => !isRival(other))]
  return all.sort((a, b) => b.requested - a.requested).slice(0, request.settings.maxVariants)
}
