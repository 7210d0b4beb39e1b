import type { EntityStore, MetaStore } from '../../../stores/contract.ts'
import { type Cells, cellsOf } from '../../../stores/fallbacks.ts'
import { pause } from '../../deadline.ts'
import { deferred } from '../../deferred.ts'
import type { CacheKey } from '../policy/key.ts'
import type { CacheRequest } from '../policy/request.ts'
import { sameSelector } from '../policy/vary.ts'
import type { Bodies, Parts } from '../storage/bodies.ts'
import { type Entry, isWhole, type Listing } from '../storage/entry.ts'
import { type FormStore, plainOf } from '../storage/forms.ts'
import { withRecordLock } from '../storage/record-lock.ts'
import { openRecord, recordKey, writeRecord } from '../storage/records.ts'
import { newestFirst, placed, without } from '../storage/variants.ts'
import { type Change, type Write, WriteBehind } from '../storage/write-behind.ts'
import { type Contents, Fence, type Picker } from './fence.ts'
import type { Marks } from './marks.ts'
import type { Purges } from './purger.ts'
import { Uses } from './uses.ts'

export interface StoredOptions {
  readonly meta: MetaStore
  readonly entity: EntityStore
  readonly purges: Purges
  readonly hotSize: number
  now(): number
}

export type Variants = Pick<Contents, 'live' | 'all'>

const LONGEST_RETRY_PAUSE = 8000
const unchanged: Change = (live) => live

/** The responses in the stores: records and bodies, behind the fence. A store that fails, misses. */
export class StoredResponses {
  readonly uses: Uses
  readonly #keepsBodies: boolean
  /** 0 unless records have copies of bodies. */
  readonly #freeUpTo: number
  readonly #bodies: Bodies
  readonly #forms: FormStore
  readonly #meta: MetaStore
  readonly #cells: Cells
  readonly #marks: Marks
  readonly #fence: Fence
  readonly #now: () => number
  readonly #behind: WriteBehind

  constructor({ meta, entity, purges, hotSize, now }: StoredOptions, bodies: Bodies, forms: FormStore) {
    const isLocal = [meta, entity as MetaStore].some(({ local }) => local)
    this.#behind = new WriteBehind(hotSize, isLocal, (key, writes) => this.#commit(key, writes))
    this.#keepsBodies = entity.capacity !== 0
    this.#freeUpTo = meta === entity ? (meta.freeUpTo ?? 0) : 0
    this.#bodies = bodies
    this.#forms = forms
    this.#meta = meta
    this.#cells = cellsOf(meta, now)
    this.#marks = purges.marks
    this.#fence = new Fence(meta, purges, now, this.#freeUpTo > 0)
    this.#now = now
    this.uses = new Uses(meta, entity, this.#cells, purges.marks)
  }

  /** The record as it will be once the writes behind are done. Entries in `doubted` are checked again with it. */
  async read(key: CacheKey, pick: Picker, doubted: readonly Entry[]): Promise<Variants> {
    const earlier = this.#behind.pending(key)
    const contents = await this.#fence.read(key, pick, doubted).catch(() => undefined)
    let live = contents?.live ?? []
    const writes = earlier.concat(this.#behind.pending(key).filter((write) => !earlier.includes(write)))
    for (const { change } of writes) live = pick(change(live).filter((entry) => this.#marks.confirm(key, entry)))
    if (contents?.outdated && writes.length === 0 && this.#behind.hasRoomFor(0))
      void this.#behind.add(key, { selector: live[0]?.selector ?? [], change: unchanged, bytes: 0 })
    return { live, all: contents?.all ?? [] }
  }

  /**
   * Resolves with whether the stores took the entry. Its body is in it, or in the store already. `kept` is the copy that
   * lookups find until then.
   */
  async store(key: CacheKey, entry: Entry, kept: Entry, request: CacheRequest): Promise<boolean> {
    const parts = this.#keepsBodies ? entry.parts : undefined
    const bytes = parts ? entry.body.size : 0
    if (!this.#behind.hasRoomFor(bytes)) return false
    const { selector } = entry
    const placing =
      (one: Entry): Change =>
      (live) =>
        placed<(typeof live)[number] | Entry>(one, live, request)
    // A response that has been purged meanwhile still takes the stale one with it, whose tags may differ.
    const dropStale: Change = (live) =>
      live.filter(
        (other) => !sameSelector(other.selector, selector) || (isWhole(other) && other.lifetime.expires > this.#now()),
      )
    let taken = false
    const prepare = async (): Promise<Change | undefined> => {
      const storing = this.#storeBody(key, entry, parts)
      const [hasBody, admitted] = await Promise.all([storing, this.#fence.admit(key, entry)])
      kept.stamp = entry.stamp
      taken = hasBody && admitted
      return hasBody ? (admitted ? placing(entry) : dropStale) : undefined
    }
    const write: Write = { selector, change: placing(kept), bytes, prepare }
    await this.#behind.add(key, write)
    this.uses.stored()
    return taken && write.isDone === true
  }

  /** Writes a body that is too large for memory, and then has `store` write its record. */
  storeLarge(key: CacheKey, entry: Entry, parts: Parts, store: () => Promise<boolean>): Promise<boolean> {
    const taken = deferred<boolean>()
    const writing = async (): Promise<void> => {
      if (!(await this.#storeBody(key, entry, parts))) return
      // A disk may stall for seconds after so much, and a record that came too late would waste it all.
      for (let delay = 250; delay <= LONGEST_RETRY_PAUSE && !this.#marks.isPurged(key, entry, entry.tick); delay *= 2) {
        const stored = await store()
        // Those who wait for it hear of the first try.
        taken.resolve(stored)
        if (stored) return
        await pause(delay, false)
      }
    }
    void this.#behind.track(writing()).then(() => taken.resolve(false))
    return taken.promise
  }

  drop(key: CacheKey, entry: Entry): Promise<void> {
    return this.#behind.add(key, { selector: entry.selector, change: (live) => without(entry, live), bytes: 0 })
  }

  /** Resolves once the writes that have begun are over. */
  async flush(): Promise<void> {
    await this.#behind.flush()
    await this.uses.flush()
  }

  async #storeBody(key: CacheKey, { body, usefulUntil }: Entry, parts: Parts | undefined): Promise<boolean> {
    const ttl = Math.ceil(usefulUntil - this.#now())
    if (ttl <= 0 || !this.#keepsBodies) return ttl > 0
    if (!parts) return this.#bodies.keep(body, ttl)
    const isOwn = async (): Promise<boolean> =>
      openRecord(key, await this.#meta.read(recordKey(key)))?.some((other) => other.body.digest === body.digest) ===
      true
    await this.#bodies.write(body, parts, ttl, isOwn)
    return true
  }

  async #commit(key: CacheKey, writes: readonly Write[]): Promise<void> {
    const prepared = await Promise.all(
      writes.map(({ prepare, change }) => (prepare ? prepare().catch(() => undefined) : change)),
    )
    const changes = prepared.filter((change) => change !== undefined)
    if (changes.length === 0) return
    const update = (): Promise<void> => this.#update(key, writes, changes)
    // Without variants, another process's write can only take the place of the same response.
    const mayClash = !this.#meta.inProcess && writes.some(({ selector }) => selector.length > 0)
    return mayClash ? withRecordLock(this.#cells, key, update) : update()
  }

  /** Replaces the live variants by what the changes make of them, and lets go of the bodies that are no longer named. */
  async #update(key: CacheKey, writes: readonly Write[], changes: readonly Change[]): Promise<void> {
    const isConcerned = (listed: Listing): boolean =>
      isWhole(listed) || writes.some(({ selector }) => sameSelector(selector, listed.selector))
    const { live, unchecked, all } = await this.#fence.read(key, (listings) => listings.filter(isConcerned))
    let next: (Entry | Listing)[] = newestFirst([...live, ...unchecked])
    const named = new Set(all)
    for (const change of changes) {
      next = change(next)
      for (const listed of next) named.add(listed)
    }
    // Removing what is not there could only take away what another process has just written.
    if (named.size === 0) return
    // Only a response of format 1 has no stamp by now.
    for (const entry of live) if (!entry.stamp && next.includes(entry)) await this.#fence.admit(key, entry)
    const stamped = next.filter((listed) => !isWhole(listed) || listed.stamp)
    const written = await writeRecord(this.#meta, key, stamped, all, { now: this.#now(), freeUpTo: this.#freeUpTo })
    await this.#releaseAllBut(written, named)
  }

  async #releaseAllBut(kept: readonly Listing[], named: Iterable<Listing>): Promise<void> {
    const bodies = new Set(kept.map(({ body }) => body.digest))
    for (const listed of named) {
      // Past its use, a response has no claim left on the body: if that is still there, it is another's.
      if (listed.usefulUntil <= this.#now() || bodies.has(listed.body.digest)) continue
      const isGone = await this.#bodies.release(listed.body)
      if (!isGone || !isWhole(listed) || !listed.coding) continue
      const { digest } = plainOf(listed)
      if (!kept.some((other) => isWhole(other) && plainOf(other).digest === digest)) await this.#forms.release(listed)
    }
  }
}
