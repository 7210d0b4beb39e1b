import type { MetaStore } from '../../../stores/contract.ts'
import type { CacheKey } from '../policy/key.ts'
import { namesOfUrl } from '../policy/names.ts'
import { type Entry, entryOf, expire, type StoredResponse } from '../storage/entry.ts'
import { openRecord, recordKey } from '../storage/records.ts'
import { openFormat1 } from './format-1/record.ts'
import { Generations, type Reading, verdictOn } from './generations.ts'
import type { Purges } from './purger.ts'

export interface Contents {
  /** Newest first. */
  readonly live: Entry[]
  /** Purged and outdated ones too. */
  readonly all: readonly StoredResponse[]
  /** Whether the record is of format 1. */
  readonly outdated: boolean
}

/** Stands between this process and the records: no purged response gets in or out. Every method rejects if the store fails. */
export class Fence {
  readonly #store: MetaStore
  readonly #purges: Purges
  readonly #generations: Generations
  readonly #now: () => number

  constructor(store: MetaStore, purges: Purges, now: () => number) {
    this.#store = store
    this.#purges = purges
    this.#generations = new Generations(store, purges.marks, now)
    this.#now = now
  }

  /**
   * Stamps an entry for the store, unless it has been purged. The order decides every race: a purge that the feed does
   * not show yet has still to remove a generation, and so will remove the one that was taken here.
   */
  async admit(key: CacheKey, entry: Entry): Promise<boolean> {
    const { marks } = this.#purges
    const stamp = await this.#generations.stamp(marks.namesOf(key, entry), entry.usefulUntil)
    if (!(await this.#purges.sync()) || !marks.confirm(key, entry)) return false
    entry.stamp = stamp
    return true
  }

  /** Reads the key's record, and checks the responses that `pick` chooses. Entries in `doubted` are checked again with them. */
  async read(
    key: CacheKey,
    pick: (useful: StoredResponse[]) => StoredResponse[],
    doubted: readonly Entry[] = [],
  ): Promise<Contents> {
    const { tick } = this.#purges.marks
    const [bytes, reading] = await Promise.all([
      this.#store.read(recordKey(key)),
      this.#generations.read(namesOfUrl(key)),
    ])
    const all = openRecord(key, bytes)
    const isUseful = ({ usefulUntil }: StoredResponse): boolean => usefulUntil > this.#now()
    const entries = pick(all?.filter(isUseful) ?? []).map((response) => entryOf(response, undefined, tick))
    const live = await this.#check(key, [...entries, ...doubted], reading, tick)
    if (all) return { live: entries.filter((entry) => live.includes(entry)), all, outdated: false }
    const old = (await openFormat1(key, bytes, this.#purges, tick, this.#now)).filter(isUseful)
    return { live: old, all: old, outdated: old.length > 0 }
  }

  async #check(key: CacheKey, entries: readonly Entry[], reading: Reading, tick: number): Promise<Entry[]> {
    const { marks } = this.#purges
    const names = entries.map((entry) => marks.namesOf(key, entry))
    // If a generation of the URL is missing, nothing here is alive.
    if (!names[0] || namesOfUrl(key).some((name) => !reading.has(name))) return []
    await this.#generations.read(names.flat(), reading)
    return entries.filter((entry, index) => {
      const own = names[index] as string[]
      const verdict = verdictOn(entry.stamp, own, reading)
      if (typeof verdict === 'number') expire(entry, verdict, this.#now())
      return verdict !== 'dead' && marks.enforce(entry, marks.sinceRead(own, tick))
    })
  }
}
