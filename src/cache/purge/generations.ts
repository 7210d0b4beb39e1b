import { hash } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import type { MetaStore } from '../../../stores/contract.ts'
import { type Cells, cellsOf } from '../../../stores/fallbacks.ts'
import { memoised } from '../../http/memo.ts'
import { detached } from '../../http/text.ts'
import type { Target } from '../policy/names.ts'
import type { Stamp } from '../storage/entry.ts'
import { newToken } from '../storage/token.ts'
import type { Marks, Verdict } from './marks.ts'

/** By name: the hard token, the soft token and the time of the last soft purge, as they are stored. */
export type Reading = Map<string, string>

interface Known {
  readonly value: string
  readonly tick: number
  readonly readAt: number
  keptUntil: number
}

const VALUE = /^[\da-f]{12} [\da-f]{12} \d{1,15}$/
/** Where each key is a trip of its own, a generation is read again after this long, so that the store sees it in use. */
const REMEMBER_FOR = 5000
const MOST_KNOWN = 25_000
/** A soft purge cannot learn how long the generation had to live, and gives it this. */
const STALE_LIFE = 7 * 86_400_000

// Most names come up with every response.
const keyOf = memoised((name) => `g-${hash('sha256', name).slice(0, 32)}`)

/**
 * Each name has a generation in the store: a random token that a purge removes. A stored response counts only while all
 * its names have the generations that it was stamped with. No token comes twice, so losing one can only cause a miss.
 */
export class Generations {
  readonly #cells: Cells
  readonly #marks: Marks
  readonly #now: () => number
  readonly #remembers: boolean
  readonly #known = new LRUCache<string, Known>({ max: MOST_KNOWN })

  constructor(store: MetaStore, marks: Marks, now: () => number) {
    this.#cells = cellsOf(store, now)
    this.#marks = marks
    this.#now = now
    this.#remembers = !store.readValues
  }

  /** Adds the generations of these names to the reading, in one trip. Those that are absent or damaged stay out. */
  async read(names: readonly string[], reading: Reading = new Map()): Promise<Reading> {
    const { tick } = this.#marks
    const wanted = names.filter((name) => !reading.has(name) && !this.#recall(name, reading))
    const values = wanted.length > 0 ? await this.#cells.read(wanted.map(keyOf)) : []
    wanted.forEach((name, index) => {
      const value = values[index]?.toString('latin1') ?? ''
      if (!VALUE.test(value)) return
      reading.set(name, value)
      if (this.#remembers) this.#remember(name, value, tick)
    })
    return reading
  }

  /** The stamp for a response with these names. Their generations are made if need be, and last as long as it does. */
  async stamp(names: readonly string[], until: number): Promise<Stamp | undefined> {
    const { tick } = this.#marks
    const reading = await this.read(names)
    const now = this.#now()
    // Twice as long, so that the next responses of the same name need not ask again.
    const ttl = 2 * Math.max(Math.ceil(until - now), 1)
    const secure = async (name: string): Promise<void> => {
      const found = reading.get(name)
      const known = this.#known.get(name)
      if (known && known.value === found && known.keptUntil >= until) return
      const value = found && (await this.#cells.keep(keyOf(name), ttl)) ? found : await this.#create(name, ttl)
      reading.set(name, value)
      this.#remember(name, value, tick).keptUntil = now + ttl
    }
    await Promise.all(names.map(secure))
    return stampOf(names, reading)
  }

  /** A hard purge is one call, which is made before this returns. */
  async purge({ name, soft }: Target): Promise<void> {
    const key = keyOf(name)
    for (let tries = 0; soft && tries < 3; tries++) {
      const [old] = await this.#cells.read([key])
      if (!old) return
      const next = Buffer.from(`${old.toString('latin1', 0, 12)} ${newToken()} ${Math.round(this.#now())}`)
      if (await this.#cells.swap(key, old, next, STALE_LIFE)) return
    }
    await this.#cells.remove(key)
  }

  async #create(name: string, ttl: number): Promise<string> {
    const key = keyOf(name)
    for (let tries = 0, old: Buffer | undefined; tries < 3; tries++) {
      const value = `${newToken()} ${newToken()} 0`
      if (await this.#cells.swap(key, old, Buffer.from(value), ttl)) return value
      ;[old] = await this.#cells.read([key])
      if (VALUE.test(`${old}`) && (await this.#cells.keep(key, ttl))) return `${old}`
    }
    throw new Error('the store does not keep a generation')
  }

  #recall(name: string, reading: Reading): boolean {
    const known = this.#remembers ? this.#known.get(name) : undefined
    if (!known || performance.now() - known.readAt > REMEMBER_FOR) return false
    if (this.#marks.sinceRead([name], known.tick) !== 'valid') return false
    reading.set(name, known.value)
    return true
  }

  #remember(name: string, value: string, tick: number): Known {
    const old = this.#known.get(name)
    const known = { value, tick, readAt: performance.now(), keptUntil: old?.value === value ? old.keptUntil : 0 }
    this.#known.set(old ? name : detached(name), known)
    return known
  }
}

/** Returns what the generations in a reading say of the stamp of any response with these names. */
export function judgeOf(names: readonly string[], reading: Reading): (stamp: Stamp | undefined) => Verdict {
  const current = stampOf(names, reading)
  return (stamp) => {
    if (!current || current[0] !== stamp?.[0]) return 'dead'
    if (current[1] === stamp[1]) return 'valid'
    return names.reduce((latest, name) => Math.max(latest, Number(reading.get(name)?.slice(26))), 0)
  }
}

function stampOf(names: readonly string[], reading: Reading): Stamp | undefined {
  let [hard, soft] = ['', '']
  for (const name of names) {
    const value = reading.get(name)
    if (!value) return undefined
    hard += value.slice(0, 12)
    soft += value.slice(13, 25)
  }
  return [hash('sha256', hard, 'base64url').slice(0, 12), hash('sha256', soft, 'base64url').slice(0, 12)]
}
