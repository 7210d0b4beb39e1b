import pLimit from 'p-limit'
import { cellsOf } from '../../../stores/fallbacks.ts'
import type { Body, Span } from '../../http/body.ts'
import type { Description } from '../policy/description.ts'
import type { CacheKey } from '../policy/key.ts'
import type { CacheRequest } from '../policy/request.ts'
import { suits } from '../policy/reuse.ts'
import { matcherFor, sameSelector } from '../policy/vary.ts'
import { Bodies, type Parts, SMALL_BODY } from '../storage/bodies.ts'
import { type Entry, entryOf, type Form, isWhole, shorten } from '../storage/entry.ts'
import { PART_SIZE } from '../storage/fingerprint.ts'
import { FormStore } from '../storage/forms.ts'
import { LargeBody, type Rescue } from '../storage/large-body.ts'
import { MemoryTier } from '../storage/memory/tier.ts'
import { newestFirst, placed, without } from '../storage/variants.ts'
import type { Picker } from './fence.ts'
import type { Marks } from './marks.ts'
import { type StoredOptions, StoredResponses, type Variants } from './stored-responses.ts'
import { Sweep } from './sweep.ts'
import type { Uses } from './uses.ts'

/** For a memory tier that stands in for heap stores. `meta` and `entity` then hold only what is no response. */
export interface OnlyMemory {
  /** Added to `hotSize`. */
  readonly size: number
  readonly largestBody: number
  /** What `meta` and `entity` take of that now. */
  reserved(): number
}

export interface ResponsesOptions extends StoredOptions {
  readonly onlyMemory?: OnlyMemory | undefined
  /** Hears of each body that was there already for another key. */
  onShared(bytes: number): void
  /** Hears of the cost of each fetch that twice the memory would have spared. */
  onWantOfRoom?(milliseconds: number): void
}

export interface Found {
  /** The newest variant that suits the request, fresh or not. */
  readonly entry: Entry | undefined
  /** That, or else any other. Even a purged one still shows which fields the URL varies on. */
  readonly sibling: Description | undefined
  readonly siblingLives: boolean
}

/** A language can match any number of variants, and each may take a read. */
const MOST_CANDIDATES = 8

/** The responses that have not been purged: the memory tier in front, and the stores, if there are any, behind. */
export class Responses {
  /** False with `noop:`, where only heads are kept. */
  readonly keepsBodies: boolean
  /** The largest body that is kept. */
  readonly largestBody: number
  readonly memory: MemoryTier
  readonly bodies: Bodies
  readonly forms: FormStore
  readonly uses: Uses | undefined
  readonly #options: ResponsesOptions
  readonly #stored: StoredResponses | undefined
  /** In front of a store, larger bodies would push out too much else. */
  readonly #largestInMemory: number
  readonly #marks: Marks
  readonly #now: () => number
  readonly #oneLargeBody = pLimit(1)

  constructor(options: ResponsesOptions) {
    const { meta, entity, purges, hotSize, onlyMemory, now, onShared } = options
    const { marks } = purges
    this.keepsBodies = entity.capacity !== 0
    this.largestBody = onlyMemory?.largestBody ?? (entity.capacity || Number.POSITIVE_INFINITY) / 2
    this.memory = new MemoryTier({
      capacity: hotSize + (onlyMemory?.size ?? 0),
      now,
      isOfUse: (key, entry) => (!onlyMemory && marks.doubts(entry)) || this.#lives(key, entry, now()),
    })
    this.bodies = new Bodies(entity, onShared)
    this.forms = new FormStore(entity, this.bodies, cellsOf(meta, now), !onlyMemory)
    this.#options = options
    this.#stored = onlyMemory ? undefined : new StoredResponses(options, this.bodies, this.forms)
    this.uses = this.#stored?.uses
    this.#largestInMemory = onlyMemory?.largestBody ?? hotSize / 4
    this.#marks = marks
    this.#now = now
    if (!onlyMemory) return
    this.memory.reserve(onlyMemory.reserved)
    marks.dependant = new Sweep(this.memory, marks)
  }

  /** Looks in the memory tier alone. */
  peek(key: CacheKey, request: CacheRequest, now: number): Entry | undefined {
    const variants = this.memory.peek(key)
    const matches = variants.length > 1 ? matcherFor(request) : undefined
    for (const entry of variants) {
      if (matches?.(entry) !== false && this.#serves(key, entry, request, now)) return entry
    }
    return undefined
  }

  /** Looks in the meta store too, which may know of a newer response than the memory tier. */
  async find(key: CacheKey, request: CacheRequest): Promise<Found> {
    const matches = matcherFor(request)
    const pick: Picker = (listings) =>
      listings.filter((one, index) => index === 0 || matches(one)).slice(0, MOST_CANDIDATES)
    const { live, all } = await this.#read(key, pick)
    const now = this.#now()
    const stored = live.find((entry) => this.#serves(key, entry, request, now))
    let entry = this.peek(key, request, now)
    if (stored && !(entry && entry.serial > stored.serial)) {
      if (entry?.body.digest === stored.body.digest) stored.parts ??= entry.parts
      entry = stored
      if (this.memory.wants(key)) this.warm(key, stored, request)
    }
    const inMemory = this.memory.get(key)
    const sibling = entry ?? [...live, ...inMemory].find((other) => this.#lives(key, other, now))
    return { entry, sibling: sibling ?? all.find(isWhole) ?? inMemory[0], siblingLives: sibling !== undefined }
  }

  /** Every live variant of the key, newest first, for whichever request. */
  async variants(key: CacheKey): Promise<Entry[]> {
    const { live } = await this.#read(key, (listings) => listings)
    return newestFirst([...this.memory.get(key), ...live])
      .filter((entry) => this.#lives(key, entry, this.#now()))
      .filter((entry, index, all) => all.findIndex(({ selector }) => sameSelector(selector, entry.selector)) === index)
  }

  /** Whether the entry's body could be had now. It is not read. */
  async hasBody({ parts, body }: Entry): Promise<boolean> {
    if (!this.#stored) return parts !== undefined || this.memory.bodies.partsOf(body) !== undefined
    return this.keepsBodies && (parts !== undefined || (await this.bodies.has(body).catch(() => false)))
  }

  /** The entry with its body in memory, or as it is if the body is large. Undefined if the body cannot be had. */
  async load(key: CacheKey, entry: Entry): Promise<Entry | undefined> {
    if (!this.keepsBodies) return undefined
    if (entry.body.size > SMALL_BODY) return entry
    const parts = await this.#orDrop(key, entry, this.bodies.load(entry.body))
    if (!parts) return undefined
    if (entry.body.size > this.#largestInMemory) return entryOf(entry, parts, entry.tick)
    const known = this.memory.get(key)
    for (const one of [entry, ...known]) if (one.body.digest === entry.body.digest) one.parts ??= parts
    if (known.length > 0) this.memory.set(key, known)
    return entry
  }

  /** A reader of a large body. Undefined if it cannot be had. */
  async stream(key: CacheKey, entry: Entry, span: Span, rescue: Rescue): Promise<Body | undefined> {
    if (!this.keepsBodies || entry.body.size <= SMALL_BODY) return undefined
    const { body } = entry
    if (this.#stored) return this.#orDrop(key, entry, this.bodies.stream(body, span, rescue))
    const read = async (index: number): Promise<Buffer | undefined> => this.memory.bodies.readPart(body, index)
    return this.#orDrop(key, entry, LargeBody.open(body, span, rescue, { trusted: true, read, damaged() {} }))
  }

  /** The entry counts at once. Resolves with whether it was stored. Its body is in it, or in the store already. */
  async store(key: CacheKey, entry: Entry, request: CacheRequest): Promise<boolean> {
    // A copy, because a soft purge makes what lookups find stale by this machine's clock, which no other may see.
    const kept = entryOf(entry, this.keepsBodies ? entry.parts : undefined, entry.tick)
    this.#account(key, entry)
    this.warm(key, kept, request)
    if (!this.#stored) return true
    const stored = await this.#stored.store(key, entry, kept, request)
    for (const inMemory of this.memory.get(key)) if (isSame(inMemory, kept)) inMemory.stamp = kept.stamp
    return stored
  }

  /** For a body that comes from a temporary file. The entry counts only once all of it is stored. */
  storeLarge(key: CacheKey, entry: Entry, request: CacheRequest, parts: Parts): Promise<boolean> {
    if (this.#stored) return this.#stored.storeLarge(key, entry, parts, () => this.store(key, entry, request))
    return this.#oneLargeBody(async () => {
      const whole: Buffer[] = []
      try {
        for await (const part of parts) this.memory.expect(whole.push(part) * PART_SIZE)
      } finally {
        this.memory.expect(0)
      }
      if (this.#marks.isPurged(key, entry, entry.tick)) return false
      return this.store(key, entryOf(entry, whole, this.#marks.tick), request)
    })
  }

  /** Puts the entry in the memory tier alone. */
  warm(key: CacheKey, entry: Entry, request: CacheRequest): void {
    if (key.prefersStore && this.#stored) return
    const fits = !entry.parts || entry.body.size <= this.#largestInMemory
    const kept = fits ? entry : entryOf(entry, undefined, entry.tick)
    const known = this.memory.get(key)
    kept.forms ??= known.find((other) => other.forms && other.body.digest === kept.body.digest)?.forms
    const live = known.filter((other) => this.#marks.confirm(key, other))
    this.memory.set(key, placed(kept, live, request))
  }

  /** Keeps a form in memory with the entry, and with the key's others that have the same body. */
  addForm(key: CacheKey, entry: Entry, name: string, form: Form): void {
    if (form.size > this.#largestInMemory || !this.memory.admitForm(key, form.size)) return
    const known = this.memory.get(key)
    for (const one of [entry, ...known])
      if (one.body.digest === entry.body.digest) one.forms = new Map(one.forms).set(name, form)
    this.memory.set(key, known)
  }

  /** Removes one variant, unless a newer response has taken its place. */
  async drop(key: CacheKey, entry: Entry): Promise<void> {
    this.memory.set(key, without(entry, this.memory.get(key)))
    await this.#stored?.drop(key, entry)
  }

  /** Resolves once the writes that have begun are over. */
  async flush(): Promise<void> {
    await (this.#stored?.flush() ?? this.#oneLargeBody(() => {}))
  }

  #read(key: CacheKey, pick: Picker): Promise<Variants> | Variants {
    const doubted = this.memory.get(key).filter((entry) => this.#marks.doubts(entry))
    return this.#stored?.read(key, pick, doubted) ?? { live: [], all: [] }
  }

  /** Tells what a response that has just been fetched says of the memory's size, and of shared bodies. */
  #account(key: CacheKey, entry: Entry): void {
    const { onShared, onWantOfRoom } = this.#options
    const tick = this.memory.lostForWantOfRoom(key, entry.requested)
    if (tick !== undefined && !this.#marks.isPurged(key, entry, tick)) onWantOfRoom?.(entry.cost)
    const { body } = entry
    if (this.#stored || body.size === 0 || !this.memory.bodies.partsOf(body)) return
    if (!this.memory.get(key).some((other) => other.body.digest === body.digest)) onShared(body.size)
  }

  #lives(key: CacheKey, entry: Entry, now: number): boolean {
    return entry.usefulUntil > now && this.#marks.confirm(key, entry)
  }

  #serves(key: CacheKey, entry: Entry, request: CacheRequest, now: number): boolean {
    if (!suits(entry, request)) return false
    shorten(entry, request.settings)
    return this.#lives(key, entry, now)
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
}

/** Whether they are copies of one fetch's response. */
function isSame(a: Entry, b: Entry): boolean {
  return a.serial === b.serial && a.body.digest === b.body.digest && sameSelector(a.selector, b.selector)
}
