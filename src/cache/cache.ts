import type { EntityStore, MetaStore } from '../../stores/contract.ts'
import type { Body, Span } from '../http/body.ts'
import { Bodies, type Parts, SMALL_BODY } from './bodies.ts'
import { type Entry, entryOf } from './entry.ts'
import { HotTier } from './hot-tier.ts'
import { Invalidation } from './invalidation.ts'
import type { CacheKey } from './key.ts'
import { Records } from './records.ts'
import type { CacheRequest } from './request.ts'
import { suits } from './reuse.ts'
import { sameSelector } from './vary.ts'

export interface CacheOptions {
  readonly meta: MetaStore
  readonly entity: EntityStore
  readonly hotSize: number
  readonly timeout: number
  now(): number
}

export interface Lookup {
  /** The newest variant that suits the request, fresh or not. */
  readonly entry: Entry | undefined
  /** Any variant of the key. It tells what the key varies on. */
  readonly sibling: Entry | undefined
}

/** Writes run behind the response. If the store cannot keep up, it goes without what does not fit in here. */
const MOST_BYTES_BEHIND = 64 * 1024 * 1024
const WRITE_OVERHEAD = 16 * 1024

/** The stored responses: the hot tier in front, records and bodies behind. To its callers a store never fails, it misses. */
export class Cache {
  readonly invalidation: Invalidation
  readonly now: () => number
  /** False with `noop:`, where only heads are kept. */
  readonly keepsBodies: boolean
  /** The largest body that the entity store is offered. */
  readonly largestBody: number
  readonly #hot: HotTier
  readonly #records: Records
  readonly #bodies: Bodies
  readonly #writes = new Set<Promise<void>>()
  #bytesBehind = 0

  constructor({ meta, entity, hotSize, timeout, now }: CacheOptions) {
    this.now = now
    this.keepsBodies = entity.capacity !== 0
    this.largestBody = (entity.capacity || Number.POSITIVE_INFINITY) / 2
    this.invalidation = new Invalidation(meta, timeout, now)
    this.#hot = new HotTier(hotSize)
    this.#records = new Records(meta, this.invalidation, now)
    this.#bodies = new Bodies(entity)
  }

  /** Looks in the hot tier alone. */
  peek(key: CacheKey, request: CacheRequest, now: number): Entry | undefined {
    for (const entry of this.#hot.get(key)) {
      if (suits(entry, request) && entry.usefulUntil > now && this.invalidation.confirm(key, entry)) return entry
    }
    return undefined
  }

  /** Looks in the meta store too, which may know of a newer response than the hot tier. */
  async find(key: CacheKey, request: CacheRequest): Promise<Lookup> {
    const stored = await this.#records.read(key).catch((): Entry[] => [])
    const found = stored.find((entry) => suits(entry, request) && this.invalidation.confirm(key, entry))
    const hot = this.peek(key, request, this.now())
    if (!found || (hot && hot.requested >= found.requested)) return { entry: hot, sibling: hot ?? stored[0] }
    if (hot?.body.digest === found.body.digest) found.parts = hot.parts
    this.#warm(key, found, request)
    return { entry: found, sibling: found }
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
  async stream(key: CacheKey, entry: Entry, span: Span): Promise<Body | undefined> {
    if (!this.keepsBodies || entry.body.size <= SMALL_BODY) return undefined
    return this.#orDrop(key, entry, this.#bodies.stream(entry.body, span))
  }

  /**
   * Puts the entry in the hot tier at once, and in the stores by the time this resolves.
   * `parts` is its body; without it, the body is in the entry or already in the store.
   */
  store(key: CacheKey, entry: Entry, request: CacheRequest, parts?: AsyncIterable<Buffer>): Promise<void> {
    const { maxVariants } = request.settings
    const weight = WRITE_OVERHEAD + (entry.parts ? entry.body.size : 0)
    // A body that is only on its way to the store cannot be served from there yet.
    if (!parts) this.#warm(key, entry, request)
    if (this.#bytesBehind + weight > MOST_BYTES_BEHIND) return Promise.resolve()
    return this.#write(weight, async () => {
      if (!(await this.#storeBody(key, entry, parts ?? entry.parts))) return
      if (parts) this.#warm(key, entry, request)
      await this.#change(key, (live) =>
        this.invalidation.confirm(key, entry) ? placed(entry, live, maxVariants) : live,
      )
    })
  }

  /** Removes one variant, unless a newer response has taken its place. */
  drop(key: CacheKey, entry: Entry): Promise<void> {
    const others = (entries: readonly Entry[]): Entry[] =>
      entries.filter((other) => other.requested > entry.requested || !sameSelector(other.selector, entry.selector))
    this.#hot.set(key, others(this.#hot.get(key)))
    return this.#write(0, () => this.#change(key, others))
  }

  /** Resolves once the writes that have begun are over. */
  async flush(): Promise<void> {
    await Promise.all(this.#writes)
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

  #warm(key: CacheKey, entry: Entry, { settings }: CacheRequest): void {
    const fits = !entry.parts || (this.keepsBodies && entry.body.size <= this.#hot.largestBody)
    const hot = fits ? entry : entryOf(entry, entry.body, undefined, entry.tick)
    const live = this.#hot.get(key).filter((other) => this.invalidation.confirm(key, other))
    this.#hot.set(key, placed(hot, live, settings.maxVariants))
  }

  async #storeBody(key: CacheKey, entry: Entry, parts: Parts | undefined): Promise<boolean> {
    const ttl = Math.ceil(entry.usefulUntil - this.now())
    if (ttl <= 0 || !this.keepsBodies) return ttl > 0
    if (!parts) return this.#bodies.keep(entry.body, ttl)
    await this.#bodies.write(entry.body, parts, ttl, () => this.#records.names(key, entry.body))
    return true
  }

  async #change(key: CacheKey, change: (live: Entry[]) => Entry[]): Promise<void> {
    for (const { body, usefulUntil } of await this.#records.update(key, change)) {
      // Past its use, a response has no claim left on the body: if that is still there, it is another's.
      if (usefulUntil > this.now()) await this.#bodies.release(body)
    }
  }

  #write(weight: number, task: () => Promise<void>): Promise<void> {
    this.#bytesBehind += weight
    const write = task()
      // The store's guard has reported the failure, and what was not written is a miss.
      .catch(() => {})
      .finally(() => {
        this.#bytesBehind -= weight
        this.#writes.delete(write)
      })
    this.#writes.add(write)
    return write
  }
}

/** The variants, newest first, with the entry in place of the one for the same request fields. */
function placed(entry: Entry, variants: readonly Entry[], most: number): Entry[] {
  const rival = variants.find((other) => sameSelector(other.selector, entry.selector))
  if (rival && rival.requested > entry.requested) return [...variants]
  const all = [entry, ...variants.filter((other) => other !== rival)]
  return all.sort((a, b) => b.requested - a.requested).slice(0, most)
}
