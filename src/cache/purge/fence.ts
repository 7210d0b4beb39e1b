import type { MetaStore } from '../../../stores/contract.ts'
import type { CacheKey } from '../policy/key.ts'
import { namesOfLabels, namesOfUrl } from '../policy/names.ts'
import { type Entry, entryOf, expire, type StoredResponse } from '../storage/entry.ts'
import { openRecord, recordKey } from '../storage/records.ts'
import { openFormat1 } from './format-1/record.ts'
import { Generations, judgeOf, type Reading } from './generations.ts'
import type { Purges } from './purger.ts'

/** Chooses among a record's responses that are still of use, newest first. */
export type Picker = (response: StoredResponse, index: number) => boolean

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
  async read(key: CacheKey, pick: Picker, doubted: readonly Entry[] = []): Promise<Contents> {
    const { tick } = this.#purges.marks
    const names = namesOfUrl(key)
    const [bytes, reading] = await Promise.all([this.#store.read(recordKey(key)), this.#generations.read(names)])
    const all = openRecord(key, bytes)
    const isUseful = ({ usefulUntil }: StoredResponse): boolean => usefulUntil > this.#now()
    const entries = (all ?? [])
      .filter(isUseful)
      .filter(pick)
      .map((response) => entryOf(response, undefined, tick))
    // If a generation of the URL is missing, nothing here is alive.
    const mayLive = names.every((name) => reading.has(name))
    const live = mayLive ? await this.#check(key, [...entries, ...doubted], names, reading, tick) : []
    if (all || !bytes)
      return { live: live.filter((entry) => !doubted.includes(entry)), all: all ?? [], outdated: false }
    const old = (await openFormat1(key, bytes, this.#purges, tick, this.#now)).filter(isUseful)
    return { live: old, all: old, outdated: old.length > 0 }
  }

  /** Those that have the generations of their stamps, and that no purge has named since the read began at `tick`. */
  async #check(key: CacheKey, entries: Entry[], ofUrl: string[], reading: Reading, tick: number): Promise<Entry[]> {
    const { marks } = this.#purges
    const ofLabels = entries.map((entry) => namesOfLabels(key, entry, marks.tagHeaders))
    if (ofLabels.some(({ length }) => length > 0)) await this.#generations.read([...new Set(ofLabels.flat())], reading)
    const untagged = judgeOf(ofUrl, reading)
    return entries.filter((entry, index) => {
      const names = ofUrl.concat(ofLabels[index] as string[])
      const verdict = (names.length > ofUrl.length ? judgeOf(names, reading) : untagged)(entry.stamp)
      if (typeof verdict === 'number') expire(entry, verdict, this.#now())
      return verdict !== 'dead' && marks.enforce(entry, marks.sinceRead(names, tick))
    })
  }
}
