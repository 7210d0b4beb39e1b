import type { EntityStore, MetaStore } from '../../../stores/contract.ts'
import { pause } from '../../deadline.ts'
import type { Body, Span } from '../../http/body.ts'
import { InFlightMap } from '../../in-flight.ts'
import type { BodyName } from './entry.ts'
import { digestOf, PART_SIZE } from './fingerprint.ts'
import { ClosedError, LateError } from './guarded-store.ts'
import { KeyedQueue } from './keyed-queue.ts'
import { LargeBody, type Rescue } from './large-body.ts'

/** A body up to this size is read whole, and checked, before any of it is sent. Larger ones are streamed. */
export const SMALL_BODY = 4 * 1024 * 1024

/** How long a large body outlives its record, so that it does not expire under a download. */
const DOWNLOAD_MARGIN = 3_600_000
/** How long each part of a large body is tried, because to lose one is to fetch them all again. */
const RETRY_FOR = 30_000
const RETRY_PAUSE = 100
/** Up to this size, a body is read in one trip with others. */
const BATCHED_BODY = 16 * 1024
const CHECK_AT_ONCE = 64
/** To make a part last longer, memcached has to read it and write it again. */
const RENEW_AT_ONCE = 4
const SHARED = Buffer.from('shared')

export type Parts = Iterable<Buffer> | AsyncIterable<Buffer>

/** The entity store's part: bodies by digest, in parts. Every method rejects if the store fails. */
export class Bodies {
  readonly #store: EntityStore & Pick<MetaStore, 'readValues'>
  readonly #onShared: (bytes: number) => void
  readonly #queue = new KeyedQueue()
  /** A body that is handed over and then stored is written twice, and has no second user for that. */
  readonly #written = new WeakSet<Parts>()
  readonly #loading = new InFlightMap<string, Promise<Buffer[] | undefined>>()

  constructor(store: EntityStore, onShared: (bytes: number) => void) {
    this.#store = store
    this.#onShared = onShared
  }

  /** Stores the parts that are not there yet. `isOwn` says whether the writer's own record already names the body. */
  write(name: BodyName, parts: Parts, ttl: number, isOwn: () => Promise<boolean>): Promise<void> {
    return this.#queue.run(name.digest, async () => {
      const lasting = lifeOf(name, ttl)
      const patience = name.size > SMALL_BODY ? RETRY_FOR : 0
      let index = 0
      let found = false
      for await (const part of parts) {
        if (await this.#writePart(partKey(name, index++), part, lasting, patience)) found = true
      }
      if (!found) this.#written.add(parts)
      if (this.#written.has(parts)) return
      const marked = await this.#store.keep(sharedKey(name), lasting)
      if (await isOwn()) return
      this.#onShared(name.size)
      if (!marked) await this.#store.write(sharedKey(name), SHARED, lasting)
    })
  }

  /** Stores a small body that no record need name. It stays for `ttl`, whatever becomes of those that do. */
  pin(name: BodyName, parts: readonly Buffer[], ttl: number): Promise<void> {
    return this.#queue.run(name.digest, async () => {
      if (!(await this.#store.keep(sharedKey(name), ttl))) await this.#store.write(sharedKey(name), SHARED, ttl)
      for (const [index, part] of parts.entries()) await this.#writePart(partKey(name, index), part, ttl, 0)
    })
  }

  has(name: BodyName): Promise<boolean> {
    return this.#keepParts(name, 0)
  }

  /** Extends the life of a body that is not at hand. Resolves with whether it is whole. */
  async keep(name: BodyName, ttl: number): Promise<boolean> {
    await this.#store.keep(sharedKey(name), lifeOf(name, ttl))
    return this.#keepParts(name, lifeOf(name, ttl))
  }

  /**
   * Removes a body that a record has stopped naming, unless another key has been seen to use it. A large one is left
   * to expire, because someone may be in the middle of downloading it. Resolves with whether it is gone.
   */
  async release(name: BodyName): Promise<boolean> {
    if (name.size > SMALL_BODY) return false
    return this.#queue.run(name.digest, async () => {
      const isShared = await this.#store.keep(sharedKey(name), 0)
      if (!isShared) await this.#remove(partKeys(name))
      return !isShared
    })
  }

  /** A small body, or undefined if it is gone or damaged. Concurrent calls share one read. Its parts may be views of larger buffers. */
  load(name: BodyName): Promise<Buffer[] | undefined> {
    let loading = this.#loading.get(name.digest)
    if (!loading) {
      loading = this.#load(name).finally(() => this.#loading.delete(name.digest))
      this.#loading.set(name.digest, loading)
    }
    return loading
  }

  /** A reader of a large body, or undefined if a part of the span is gone. */
  async stream(name: BodyName, span: Span, rescue: Rescue): Promise<Body | undefined> {
    if (!(await this.#keepParts(name, 0, span))) return undefined
    return LargeBody.open(name, span, rescue, {
      trusted: this.#store.inProcess === true,
      read: (index) => this.#store.read(partKey(name, index)),
      damaged: (index) => this.#discard(name, [partKey(name, index)]),
    })
  }

  /** Resolves with whether the part was there already. One that a retry finds may be our own late write. */
  async #writePart(key: string, part: Buffer, ttl: number, patience: number): Promise<boolean> {
    const deadline = performance.now() + patience
    for (let tries = 0, refusals = 0; ; tries++) {
      let isUp = false
      try {
        if (await this.#store.keep(key, ttl)) return tries === 0
        isUp = true
        await this.#store.write(key, part, ttl)
        return false
      } catch (error) {
        // One failed write may be the start of an outage. A store that answers again and still refuses is full.
        if (isUp && !(error instanceof LateError)) refusals++
        if (refusals > 1 || error instanceof ClosedError || performance.now() >= deadline) throw error
      }
      await pause(RETRY_PAUSE)
    }
  }

  async #load(name: BodyName): Promise<Buffer[] | undefined> {
    const [store, keys] = [this.#store, partKeys(name)]
    const found = await ((name.size <= BATCHED_BODY && store.readValues?.(keys)) ||
      Promise.all(keys.map((key) => store.read(key))))
    const parts = found.filter((part) => part !== undefined)
    if (parts.length < found.length) return undefined
    const size = parts.reduce((sum, part) => sum + part.length, 0)
    // The parts can be trusted, but the name may come from a meta store outside.
    if (this.#store.inProcess) return size === name.size ? parts : undefined
    if (size === name.size && digestOf(parts) === name.digest) return parts
    this.#discard(name, partKeys(name))
    return undefined
  }

  async #keepParts(name: BodyName, ttl: number, span?: Span): Promise<boolean> {
    const keys = partKeys(name, span)
    const atOnce = ttl > 0 ? RENEW_AT_ONCE : CHECK_AT_ONCE
    while (keys.length > 0) {
      const present = await Promise.all(keys.splice(0, atOnce).map((key) => this.#store.keep(key, ttl)))
      if (present.includes(false)) return false
    }
    return true
  }

  /** Left in place, damaged parts would make the next write think that it had nothing to do. */
  #discard(name: BodyName, keys: readonly string[]): void {
    this.#queue.run(name.digest, () => this.#remove(keys)).catch(() => {})
  }

  async #remove(keys: readonly string[]): Promise<void> {
    await Promise.all(keys.map((key) => this.#store.remove(key)))
  }
}

function lifeOf({ size }: BodyName, ttl: number): number {
  return size > SMALL_BODY ? ttl + DOWNLOAD_MARGIN : ttl
}

function partKey({ digest }: BodyName, index: number): string {
  return `b-${digest}-${index}`
}

export function partKeys(name: BodyName, { start, end }: Span = { start: 0, end: name.size }): string[] {
  const keys: string[] = []
  for (let index = Math.floor(start / PART_SIZE); index * PART_SIZE < end; index++) keys.push(partKey(name, index))
  return keys
}

/** Exists once a second key has used the body, or it has been pinned. */
function sharedKey({ digest }: BodyName): string {
  return `s-${digest}`
}
