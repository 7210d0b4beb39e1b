import { crc32 } from 'node:zlib'
import { LRUCache } from 'lru-cache'
import { detached } from '../../../http/text.ts'
import { type CacheKey, keyWithId } from '../../policy/key.ts'
import type { Entry } from '../entry.ts'
import { NONE } from './columns.ts'
import { Contents, formsWeight, weightOf } from './contents.ts'
import { Doorkeeper } from './doorkeeper.ts'
import { Eviction, WINDOW } from './eviction.ts'
import { KeyIndex } from './key-index.ts'
import type { SharedBodies } from './shared-bodies.ts'

export interface TierOptions {
  readonly capacity: number
  now(): number
  /** False if the entry can never be served again. It may bring the entry up to date. */
  isOfUse(key: CacheKey, entry: Entry): boolean
}

/** A key's places in the index and the columns, with the collector's slack. */
const KEY_OVERHEAD = 130
/** Just under what a Map can hold. */
const MOST_KEYS = 16_000_000
/** One in so many reads of a packed key opens it. Popular keys are soon open, and the long tail makes little garbage. */
const OPEN_EVERY = 32
/** About what it takes to make another encoding of a page, in milliseconds. */
const FORM_WORTH = 1
/** The part of the memory for the newest forms, whatever they are worth, so that a run of requests makes each only once. */
const NEW_FORMS = 1 / 32
/** A response that is in demand is refreshed sooner than this after it has expired. */
const ABANDONED_AFTER = 5000
const MOST_LOOKS = 256
const NO_ENTRIES: readonly Entry[] = []

/** The responses in this process's memory: those that save the backend most for their size. */
export class MemoryTier {
  readonly capacity: number
  readonly #options: TierOptions
  readonly #slots = new KeyIndex()
  readonly #ids: (string | undefined)[] = []
  readonly #contents: Contents
  readonly #eviction: Eviction
  /** By the ids of their keys. */
  readonly #newForms: LRUCache<string, true>
  readonly #reservations: (() => number)[] = []
  #doorkeeper: Doorkeeper | undefined
  #keysSize = 0
  #expected = 0
  #packedReads = 0
  /** The slot that was last looked at for responses that are of no use. */
  #hand = 0

  constructor(options: TierOptions) {
    this.capacity = options.capacity
    this.#options = options
    this.#contents = new Contents(this.capacity, (slot, entries) => this.#weigh(slot, entries))
    this.#eviction = new Eviction(this.capacity)
    this.#newForms = new LRUCache({
      maxSize: Math.max(Math.floor(this.capacity * NEW_FORMS), 1),
      disposeAfter: (_, id) => this.review(this.#slots.get(id) ?? NONE),
    })
  }

  get size(): number {
    const ghosts = this.#eviction.ghosts.sizeFor(this.#slots.size)
    const own = this.#keysSize + this.#contents.size + ghosts + this.#expected
    return this.#reservations.reduce((sum, bytes) => sum + bytes(), own)
  }

  get bodies(): Pick<SharedBodies, 'partsOf' | 'readPart'> {
    return this.#contents.bodies
  }

  /** Every key has a slot below this. */
  get slots(): number {
    return this.#ids.length
  }

  /** Has something else count against the capacity. `bytes` gives its present size. */
  reserve(bytes: () => number): void {
    this.#reservations.push(bytes)
  }

  /** Newest first. They may be copies, whose changes are not kept. */
  peek({ id }: CacheKey): readonly Entry[] {
    const slot = this.#slots.get(id)
    if (slot === undefined) return NO_ENTRIES
    const open = this.#contents.ifOpen(slot)
    if (open) return open
    return ++this.#packedReads % OPEN_EVERY === 0 ? this.#open(slot) : this.#contents.read(slot)
  }

  /** Newest first. After a change to their bodies or forms, call `set`. */
  get({ id }: CacheKey): readonly Entry[] {
    const slot = this.#slots.get(id)
    return slot === undefined ? NO_ENTRIES : (this.#contents.ifOpen(slot) ?? this.#open(slot))
  }

  /** Counts a request. The first one for a key is counted by `set`. */
  use({ id }: CacheKey): void {
    const slot = this.#slots.get(id)
    if (slot !== undefined) this.#eviction.use(slot)
  }

  /**
   * Whether a response that was read from a store should be kept. To make room for it costs as much as to read it again,
   * so a full memory takes it at its second request.
   */
  wants({ id }: CacheKey): boolean {
    if (!this.#isFull || this.#slots.has(id)) return true
    this.#doorkeeper ??= new Doorkeeper(this.capacity)
    return this.#doorkeeper.hasSeen(id)
  }

  set({ id }: CacheKey, entries: readonly Entry[]): void {
    const known = this.#slots.get(id)
    const fitting = this.#fitting(entries)
    if (fitting.length === 0) {
      if (known !== undefined) this.#remove(known)
      return
    }
    const cost = costOf(fitting)
    // After a 304 the cost is the old one, and goes on fading.
    const isMeasured = known === undefined || costOf(this.#contents.read(known)) !== cost
    const slot = known ?? this.#add(detached(id))
    this.#contents.write(slot, fitting, known === undefined)
    this.#weigh(slot, fitting, isMeasured ? cost : undefined)
    this.#makeRoom()
  }

  /** Makes room for a large body while it is read, since to evict for all of it at once would stop the process for long. */
  expect(size: number): void {
    // Beyond the window, it has yet to earn its place.
    this.#expected = Math.min(size, this.capacity * WINDOW)
    this.#makeRoom()
  }

  /** Whether the key may have another form of this size, at least for a while. */
  admitForm(key: CacheKey, size: number): boolean {
    if (this.affordsForm(key, size)) return true
    return this.#slots.has(key.id) && this.#newForms.set(detached(key.id), true, { size: size + 1 }).has(key.id)
  }

  /** Whether the key is in such demand that another form of this size would last. */
  affordsForm({ id }: CacheKey, size: number): boolean {
    const slot = this.#slots.get(id)
    return slot !== undefined && this.#eviction.affords(slot, size, FORM_WORTH)
  }

  /** For a key that was evicted, but would still be here and fresh in twice the memory: the tick at which it was valid. */
  lostForWantOfRoom({ id }: CacheKey, now: number): number | undefined {
    const { ghosts } = this.#eviction
    const ghost = ghosts.get(crc32(id))
    return ghost && ghost.expires * 1000 > now && ghosts.bytesAbove(ghost) < this.capacity ? ghost.tick : undefined
  }

  keyAt(slot: number): CacheKey | undefined {
    const id = this.#ids[slot]
    return id === undefined ? undefined : keyWithId(id)
  }

  /** For a slot that has a key. */
  entriesAt(slot: number): readonly Entry[] {
    return this.#contents.read(slot)
  }

  worthAt(slot: number): number {
    return this.#eviction.worth(slot)
  }

  /** Removes the slot's responses that are of no use, and forms that do not earn their place. Returns whether it was overrated. */
  review(slot: number): boolean {
    const key = this.keyAt(slot)
    if (!key) return false
    const entries = this.#contents.read(slot)
    const kept = entries.filter((entry) => this.#options.isOfUse(key, entry))
    const forms = sizeOfForms(kept)
    const keepsForms = forms === 0 || this.#newForms.has(key.id) || this.#eviction.affords(slot, forms, FORM_WORTH)
    if (kept.length === 0) this.#remove(slot)
    else if (kept.length === entries.length && keepsForms) this.#contents.keepChanges(slot, entries)
    else {
      if (!keepsForms) for (const entry of kept) entry.forms = entry.offer = undefined
      this.#contents.write(slot, kept)
      this.#weigh(slot, kept)
    }
    const abandonedBefore = this.#options.now() - ABANDONED_AFTER
    const isAbandoned = kept.every(({ lifetime }) => lifetime.expires < abandonedBefore)
    return kept.length === 0 || (isAbandoned && this.#eviction.abandon(slot))
  }

  get #isFull(): boolean {
    return this.size >= 0.9 * this.capacity
  }

  #fitting(entries: readonly Entry[]): Entry[] {
    let size = 0
    return entries.filter((entry, index) => {
      const grown = size + weightOf(entry)
      // The variants of one key must not push out all other keys.
      if (grown > this.capacity / (index === 0 ? 1 : 2)) return false
      size = grown
      return true
    })
  }

  #add(id: string): number {
    const slot = this.#eviction.add(crc32(id))
    this.#slots.add(id, slot)
    this.#ids[slot] = id
    this.#keysSize += keyWeight(id)
    return slot
  }

  #open(slot: number): readonly Entry[] {
    const entries = this.#contents.read(slot)
    this.#contents.write(slot, entries)
    return entries
  }

  /** Forms have to earn their own place, so they do not count against their response. */
  #weigh(slot: number, entries: readonly Entry[], cost?: number): void {
    const size = keyWeight(this.#ids[slot] as string) + this.#contents.sizeOf(slot) - sizeOfForms(entries)
    this.#eviction.weigh(slot, size, cost)
  }

  #makeRoom(): void {
    const isOver = (): boolean => this.size > this.capacity || this.#slots.size > MOST_KEYS
    if (!this.#isFull) this.#eviction.lowerBar()
    // A purged or expired response keeps its score, so eviction alone would be slow to find it. Where one is, more may be.
    const needed = Math.ceil((this.#slots.size * (this.size - this.capacity)) / this.size)
    for (
      let looks = 0, most = 2 * Math.max(needed, 1);
      looks < Math.min(most, MOST_LOOKS + needed) && isOver();
      looks++
    ) {
      this.#hand = (this.#hand + 1) % Math.max(this.slots, 1)
      if (this.review(this.#hand)) most += 2
    }
    this.#eviction.makeRoom(isOver, (slot) => this.#remove(slot, this.#contents.read(slot)[0]))
  }

  /** `evicted` is its newest response, if it goes for want of room. */
  #remove(slot: number, evicted?: Entry): void {
    const id = this.#ids[slot] as string
    this.#eviction.remove(slot, crc32(id), evicted && { expires: evicted.lifetime.expires / 1000, tick: evicted.tick })
    this.#contents.delete(slot)
    this.#slots.delete(id)
    this.#ids[slot] = undefined
    this.#keysSize -= keyWeight(id)
  }
}

function keyWeight(id: string): number {
  return KEY_OVERHEAD + id.length
}

function costOf(entries: readonly Entry[]): number {
  return entries.reduce((sum, { cost }) => sum + cost, 0) / entries.length
}

function sizeOfForms(entries: readonly Entry[]): number {
  return entries.reduce((sum, entry) => sum + formsWeight(entry), 0)
}
