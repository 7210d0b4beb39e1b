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

/** As it is stored, a generation is these three numbers, of six bytes each. */
export interface Generation {
  readonly hard: number
  /** A soft purge changes this, and notes its time. */
  readonly soft: number
  readonly staleFrom: number
}

/** One for each name. Undefined if it is absent or damaged. */
export type Reading = readonly (Generation | undefined)[]

interface Known extends Generation {
  readonly tick: number
  readonly readAt: number
  readonly keptUntil: number
}

const SIZE = 18
const TOKENS = 2 ** 48
/** Where each key is a trip of its own, a generation is read again after this long, so that the store sees it in use. */
const REMEMBER_FOR = 30_000
/** For a stamp it is sooner, because one that has been evicted meanwhile would waste the response. */
const REMEMBER_FOR_STAMP = 1000
const MOST_KNOWN = 25_000
/** A soft purge cannot learn how long the generation had to live, and gives it this. */
const STALE_LIFE = 7 * 86_400_000

const hashed = (name: string): string => `g-${hash('sha256', name).slice(0, 32)}`
const recurring = memoised(hashed)
export const generationKey = (name: string): string => (name.startsWith('u:') ? hashed(name) : recurring(name))

/**
 * Each name has a generation in the store: a random token that a purge removes. A stored response counts only while all
 * its names have the generations that it was stamped with. No token comes twice, so losing one can only cause a miss.
 */
export class Generations {
  readonly #store: MetaStore
  readonly #cells: Cells
  readonly #marks: Marks
  readonly #now: () => number
  readonly #known = new LRUCache<string, Known>({ max: MOST_KNOWN })

  constructor(store: MetaStore, marks: Marks, now: () => number) {
    this.#store = store
    this.#cells = cellsOf(store, now)
    this.#marks = marks
    this.#now = now
  }

  /** In one trip. */
  async read(names: readonly string[], maxAge = REMEMBER_FOR): Promise<Reading> {
    if (this.#store.readValues) return (await this.#cells.read(names.map(generationKey))).map(decode)
    const { tick } = this.#marks
    const oldest = performance.now() - maxAge
    const reading = names.map((name) => this.#recall(name, oldest))
    if (!reading.includes(undefined)) return reading
    const values = await this.#cells.read(names.filter((_, index) => !reading[index]).map(generationKey))
    return names.map((name, index) => reading[index] ?? this.#remember(name, decode(values.shift()), tick, 0))
  }

  /** The value of an ordinary key as well, in the same command if the store can. */
  async readWith(key: string, names: readonly string[]): Promise<[Buffer | undefined, Reading]> {
    const store = this.#store
    if (!store.readValues || !store.swapValue) return Promise.all([store.read(key), this.read(names)])
    const values = await store.readValues([key, ...names.map(generationKey)])
    return [values.shift(), values.map(decode)]
  }

  /** The stamp for a response with these names. Their generations are made if need be, and last as long as it does. */
  async stamp(names: readonly string[], until: number): Promise<Stamp | undefined> {
    const [{ tick }, now] = [this.#marks, this.#now()]
    // Twice as long, so that the next responses of the same name need not ask again.
    const ttl = 2 * Math.max(Math.ceil(until - now), 1)
    const secure = async (name: string, found: Generation | undefined): Promise<Generation | undefined> => {
      const lasting =
        found && (await this.#cells.keep(generationKey(name), ttl))
          ? found
          : await this.#create(generationKey(name), ttl)
      // Until a second response has the name, it may be the only one.
      return found || !this.#store.readValues ? this.#remember(name, lasting, tick, now + ttl) : lasting
    }
    const securing = (await this.read(names, REMEMBER_FOR_STAMP)).map((found, index) => {
      const name = names[index] as string
      return found && this.#keptUntil(name, found) >= until ? found : secure(name, found)
    })
    return stampOf(await Promise.all(securing))
  }

  /** A hard purge is one call, which is made before this returns. */
  async purge({ name, soft }: Target): Promise<void> {
    const key = generationKey(name)
    for (let tries = 0; soft && tries < 3; tries++) {
      const [old] = await this.#cells.read([key])
      const hard = decode(old)?.hard
      if (hard === undefined || (await this.#cells.swap(key, old, encode(hard, this.#now()), STALE_LIFE))) return
    }
    await this.#cells.remove(key)
  }

  async #create(key: string, ttl: number): Promise<Generation | undefined> {
    for (let tries = 0, old: Buffer | undefined; tries < 3; tries++) {
      const value = encode(Number.parseInt(newToken(), 16), 0)
      if (await this.#cells.swap(key, old, value, ttl)) return decode(value)
      old = (await this.#cells.read([key]))[0]
      if (decode(old) && (await this.#cells.keep(key, ttl))) return decode(old)
    }
    throw new Error('the store does not keep a generation')
  }

  #recall(name: string, oldest: number): Generation | undefined {
    const known = this.#known.get(name)
    return known && known.readAt > oldest && this.#marks.sinceRead([name], known.tick) === 'valid' ? known : undefined
  }

  #keptUntil(name: string, { soft }: Generation): number {
    const known = this.#known.get(name)
    return known?.soft === soft ? known.keptUntil : 0
  }

  #remember(name: string, generation: Generation | undefined, tick: number, until: number): Generation | undefined {
    if (!generation) return undefined
    const keptUntil = Math.max(until, this.#keptUntil(name, generation))
    this.#known.set(detached(name), { ...generation, tick, readAt: performance.now(), keptUntil })
    return generation
  }
}

/** What the generations of a response's names say of it. */
export function verdictOn(stamp: Stamp | undefined, reading: Reading): Verdict {
  const current = stampOf(reading)
  if (!current || current[0] !== stamp?.[0]) return 'dead'
  return current[1] === stamp[1] ? 'valid' : reading.reduce((last, one) => Math.max(last, one?.staleFrom ?? 0), 0)
}

/** The tokens are random, so their sum changes with any of them. */
function stampOf(reading: Reading): Stamp | undefined {
  let [hard, soft] = [0, 0]
  for (const generation of reading) {
    if (!generation) return undefined
    hard = (hard + generation.hard) % TOKENS
    soft = (soft + generation.soft) % TOKENS
  }
  return [hard, soft]
}

function decode(bytes: Buffer | undefined): Generation | undefined {
  if (bytes?.length !== SIZE) return undefined
  return { hard: bytes.readUIntBE(0, 6), soft: bytes.readUIntBE(6, 6), staleFrom: bytes.readUIntBE(12, 6) }
}

function encode(hard: number, staleFrom: number): Buffer {
  const bytes = Buffer.alloc(SIZE)
  bytes.writeUIntBE(hard, 0, 6)
  bytes.write(newToken(), 6, 'hex')
  bytes.writeUIntBE(Math.round(staleFrom), 12, 6)
  return bytes
}
