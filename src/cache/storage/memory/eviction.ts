import { NONE, reaching, SlotPool, SlotQueue } from './columns.ts'
import { type Ghost, Ghosts } from './ghosts.ts'

/** What any hit saves beyond the backend's time, in milliseconds. It keeps a place for responses that are quick to fetch. */
export const HIT_WORTH = 20
/** The part of the memory in which newcomers stay, whatever they are worth, so that they can be asked for again. */
export const WINDOW = 0.15
/** A request counts half after this many repeat requests for each key that memory has room for. */
const HALF_LIFE = 3
/** A cost counts half after this many half-lives. If it was no accident, the next fetch measures it again. */
const COST_HALF_LIVES = 4
/** A victim is the least valuable of this many. */
const SAMPLE = 32
/** Keeps scores within a 32-bit float. */
const HEAVIEST = 2 ** 64
const FEWEST_KEYS = 16
/** It has been asked for only once; it has expired, and nobody has asked since. */
const [ONE_OFF, ABANDONED] = [1, 2]
/** The next request for such a key goes to the backend anyway. It is still of some use for a 304, or in an outage. */
const WHEN_ABANDONED = 1 / 200

/**
 * Decides which keys stay in memory: those with the highest worth, which is requests × (cost + HIT_WORTH) ÷ size.
 *
 * Old requests fade because each new one weighs a little more than the last, so a hit only adds to its key's score. First
 * requests do not raise the weight, and so a crawl ages nothing.
 */
export class Eviction {
  readonly ghosts = new Ghosts()
  count = 0
  /** The least worth that has lately kept a key in memory. 0 unless memory is full. */
  #bar = 0
  #scores = new Float64Array()
  /** Each is multiplied by the `#costWeight` of the time when it was measured. */
  #costs = new Float32Array()
  #sizes = new Float32Array()
  #traits = new Uint8Array()
  readonly #window = new SlotQueue()
  readonly #settled = new SlotPool()
  readonly #free: number[] = []
  readonly #capacity: number
  readonly #windowSize: number
  #size = 0
  #inWindow = 0
  #weight = 1
  #costWeight = 1
  #growth = 1
  /** Of the latest first and second requests for a key, the part that were second ones. */
  #returning = 0.5

  constructor(capacity: number) {
    this.#capacity = capacity
    this.#windowSize = capacity * WINDOW
  }

  /** Gives a slot to a key that has just been asked for. `hash` finds its past. Call `weigh` next. */
  add(hash: number): number {
    const slot = this.#free.pop() ?? this.count
    const past = this.ghosts.get(hash)
    this.#scores = reaching(this.#scores, slot)
    this.#costs = reaching(this.#costs, slot)
    this.#sizes = reaching(this.#sizes, slot)
    this.#traits = reaching(this.#traits, slot)
    this.count++
    this.#scores[slot] = past?.score ?? this.#weight
    this.#sizes[slot] = 0
    this.#traits[slot] = ONE_OFF
    this.#window.add(slot)
    if (past) {
      this.ghosts.delete(hash)
      this.use(slot)
    } else this.#noteReturn(0)
    return slot
  }

  /** `cost` is given if it has just been measured. */
  weigh(slot: number, size: number, cost?: number): void {
    const before = this.#sizes[slot] as number
    this.#sizes[slot] = size
    const change = (this.#sizes[slot] as number) - before
    this.#size += change
    if (!this.#settled.has(slot)) this.#inWindow += change
    this.#growth = 2 ** (1 / (HALF_LIFE * this.#room))
    if (cost !== undefined) this.#costs[slot] = cost * this.#age()
  }

  use(slot: number): void {
    this.#scores[slot] = (this.#scores[slot] as number) + this.#weight
    this.#weight *= this.#growth
    if (this.#weight > HEAVIEST) this.#rescale()
    if ((this.#traits[slot] as number) & ONE_OFF) this.#noteReturn(1)
    this.#traits[slot] = 0
  }

  /** Until its next request, the key is worth next to nothing. Returns whether that is news. */
  abandon(slot: number): boolean {
    const traits = this.#traits[slot] as number
    this.#traits[slot] = traits | ABANDONED
    return (traits & ABANDONED) === 0
  }

  /** Call while memory is not full. */
  lowerBar(): void {
    this.#bar = 0
  }

  /** `last` describes its response, if that was still of use. */
  remove(slot: number, hash: number, last?: Pick<Ghost, 'expires' | 'tick'>): void {
    const [score, size] = [this.#scores[slot] as number, this.#sizes[slot] as number]
    const { expires = 0, tick = 0 } = last ?? {}
    this.ghosts.add(hash, { score, worth: this.worth(slot), size: last ? size : 0, expires, tick }, this.count--)
    if (this.#settled.has(slot)) this.#settled.delete(slot)
    else this.#leaveWindow(slot)
    this.#size -= size
    this.#free.push(slot)
  }

  /** Only for comparing with others of the same moment. */
  worth(slot: number): number {
    const saving = (this.#costs[slot] as number) / this.#costWeight + HIT_WORTH
    return (this.#demand(slot) * saving) / (this.#sizes[slot] as number)
  }

  /** Whether these further bytes earn their place, if they save each of the key's requests so many milliseconds. */
  affords(slot: number, size: number, saving: number): boolean {
    return this.#demand(slot) * saving >= this.#bar * size
  }

  /** Has `evict` remove slots while memory `isOver`. One that leaves the window stays only if it beats those that it displaces. */
  makeRoom(isOver: () => boolean, evict: (slot: number) => void): void {
    const entrants: number[] = []
    while (this.#inWindow > this.#windowSize) {
      const slot = this.#window.oldest
      this.#leaveWindow(slot)
      this.#settled.add(slot)
      entrants.push(slot)
    }
    if (!isOver()) return
    this.#age()
    entrants.sort((a, b) => this.worth(b) - this.worth(a))
    while (this.count > 0 && isOver()) {
      while (entrants.length > 0 && !this.#settled.has(entrants.at(-1) as number)) entrants.pop()
      // Without a rival from the window, each misfit of sizes in a crawl would cost a popular page its place.
      const isNearlyFull = this.#inWindow > 0.8 * this.#windowSize || this.#settled.size === 0
      evict(this.#leastWorth(entrants.at(-1) ?? (isNearlyFull ? this.#window.oldest : NONE)))
    }
  }

  /** For how many keys like the present ones. */
  get #room(): number {
    return Math.max((this.count * this.#capacity) / this.#size, FEWEST_KEYS)
  }

  #leastWorth(newcomer: number): number {
    let [least, leastWorth] = [NONE, Number.POSITIVE_INFINITY]
    for (let drawn = 0; drawn < SAMPLE && this.#settled.size > 0; drawn++) {
      const slot = this.#settled.draw()
      const worth = this.worth(slot)
      if (worth >= leastWorth) continue
      least = slot
      leastWorth = worth
    }
    if (least !== NONE) this.#bar = leastWorth
    return newcomer !== NONE && this.worth(newcomer) < leastWorth ? newcomer : least
  }

  /** A single request promises only as much as others like it have lately kept, which in a crawl is nothing. */
  #demand(slot: number): number {
    const traits = this.#traits[slot] as number
    const score = (this.#scores[slot] as number) * (traits & ABANDONED ? WHEN_ABANDONED : 1)
    return traits & ONE_OFF ? score * Math.min(this.#returning / (1 - this.#returning), 1) : score
  }

  #noteReturn(returned: 0 | 1): void {
    const span = Math.min(Math.max(this.count / 8, FEWEST_KEYS), 256)
    this.#returning = Math.max(this.#returning + (returned - this.#returning) / span, 1e-6)
  }

  #leaveWindow(slot: number): void {
    this.#window.delete(slot)
    this.#inWindow -= this.#sizes[slot] as number
  }

  #age(): number {
    this.#costWeight = this.#weight ** (1 / COST_HALF_LIVES)
    return this.#costWeight
  }

  #rescale(): void {
    const [factor, costFactor] = [1 / this.#weight, 1 / this.#age()]
    for (let slot = 0; slot < this.count + this.#free.length; slot++) {
      this.#scores[slot] = (this.#scores[slot] as number) * factor
      this.#costs[slot] = (this.#costs[slot] as number) * costFactor
    }
    this.ghosts.scale(factor, this.#room)
    this.#bar *= factor
    this.#weight = this.#costWeight = 1
  }
}
