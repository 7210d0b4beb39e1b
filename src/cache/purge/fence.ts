import type { MetaStore } from '../../../stores/contract.ts'
import type { CacheKey } from '../policy/key.ts'
import { namesOfLabels, namesOfUrl } from '../policy/names.ts'
import { type Entry, entryOf, expire, isWhole, type Listing } from '../storage/entry.ts'
import { copyIn, openRecord, readWhole, recordKey } from '../storage/records.ts'
import { openFormat1 } from './format-1/record.ts'
import { type Generation, Generations, verdictOn } from './generations.ts'
import type { Purges } from './purger.ts'

/** Chooses among a record's responses that are still of use, newest first. */
export type Picker = <T extends Listing>(listings: T[]) => T[]

export interface Contents {
  /** Newest first. */
  readonly live: Entry[]
  /** Those that are of use but were not picked, so that nothing is known of their purges. */
  readonly unchecked: readonly Listing[]
  /** Purged and outdated ones too. */
  readonly all: readonly Listing[]
  /** Whether the record is of format 1. */
  readonly outdated: boolean
}

/** Stands between this process and the records: no purged response gets in or out. Every method rejects if the store fails. */
export class Fence {
  readonly #store: MetaStore
  readonly #purges: Purges
  readonly #generations: Generations
  readonly #now: () => number
  readonly #readsCopies: boolean

  constructor(store: MetaStore, purges: Purges, now: () => number, readsCopies: boolean) {
    this.#store = store
    this.#purges = purges
    this.#generations = new Generations(store, purges.marks, now)
    this.#now = now
    this.#readsCopies = readsCopies
  }

  /**
   * Stamps an entry for the store, unless a purge, even a soft one, has hit it. The order decides every race: a purge
   * that the feed does not show yet has still to remove a generation, and so will remove the one taken here.
   */
  async admit(key: CacheKey, entry: Entry): Promise<boolean> {
    const { marks } = this.#purges
    const stamp = await this.#generations.stamp(marks.namesOf(key, entry), entry.usefulUntil)
    if (!(await this.#purges.sync()) || marks.isPurged(key, entry, entry.tick)) return false
    entry.stamp = stamp
    return true
  }

  /** Reads the key's record, and checks the responses that `pick` chooses. Entries in `doubted` are checked again with them. */
  async read(key: CacheKey, pick: Picker, doubted: readonly Entry[] = [], tries = 3): Promise<Contents> {
    const { marks } = this.#purges
    const { tick } = marks
    const urlNames = namesOfUrl(key)
    const [bytes, ofUrl] = await this.#generations.readWith(recordKey(key), urlNames)
    const all = openRecord(key, bytes)
    const isUseful = ({ usefulUntil }: Listing): boolean => usefulUntil > this.#now()
    const useful = (all ?? []).filter(isUseful)
    const picked = pick(useful)
    const whole = picked.every(isWhole) ? picked : await readWhole(this.#store, key, picked)
    const stored = whole.map((response) => entryOf(response, this.#readsCopies ? copyIn(response) : undefined, tick))

    // If a generation of the URL is missing, nothing here is alive.
    const entries = ofUrl.includes(undefined) ? [] : stored.concat(doubted)
    const labelNames = entries.map((entry) => namesOfLabels(key, entry, marks.tagHeaders))
    const ofLabels = labelNames.some(({ length }) => length > 0) ? await this.#byName(labelNames.flat()) : undefined
    const live = entries.filter((entry, index) => {
      const names = labelNames[index] as string[]
      const verdict = verdictOn(entry.stamp, ofUrl.concat(names.map((name) => ofLabels?.get(name))))
      if (typeof verdict === 'number') expire(entry, verdict, this.#now())
      // A purge may have come while the store was being read, or may still be waiting for it.
      const lives = verdict !== 'dead' && marks.enforce(entry, marks.sinceRead(urlNames.concat(names), tick))
      return lives && index < stored.length
    })
    // A gap in the feed during the read leaves all of it in doubt.
    if (tries > 1 && stored.some((entry) => marks.doubts(entry))) return this.read(key, pick, doubted, tries - 1)
    const unchecked = useful.filter((listed) => !picked.includes(listed))
    if (all || !bytes) return { live, unchecked, all: all ?? [], outdated: false }
    const old = (await openFormat1(key, bytes, this.#purges, tick, this.#now)).filter(isUseful)
    return { live: old, unchecked, all: old, outdated: old.length > 0 }
  }

  async #byName(names: readonly string[]): Promise<Map<string, Generation | undefined>> {
    const distinct = [...new Set(names)]
    const reading = await this.#generations.read(distinct)
    return new Map(distinct.map((name, index) => [name, reading[index]]))
  }
}
