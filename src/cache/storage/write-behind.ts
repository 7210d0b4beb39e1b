import pLimit, { type LimitFunction } from 'p-limit'
import { InFlightMap, InFlightSet } from '../../in-flight.ts'
import type { CacheKey } from '../policy/key.ts'
import type { Selector } from '../policy/vary.ts'
import type { Entry, Listing } from './entry.ts'
import { KeyedQueue } from './keyed-queue.ts'

/** Makes a key's new list of variants from its old one. Applying it twice is the same as once. */
export type Change = <T extends Listing>(variants: T[]) => (T | Entry)[]

export interface Write {
  /** The variant that it is about. */
  readonly selector: Selector
  readonly change: Change
  /** What it holds in memory until it is over. */
  readonly bytes: number
  /** Does what must come before the record. Resolves with what then takes the place of `change` there, if anything. */
  prepare?(): Promise<Change | undefined>
  /** Set once the stores have it. */
  isDone?: boolean
}

type Commit = (key: CacheKey, writes: readonly Write[]) => Promise<void>

const MB = 1024 * 1024
const WRITE_OVERHEAD = 8 * 1024
const MOST_AT_ONCE = 32
const NONE: readonly Write[] = []

/** The writes that run behind the responses: in order for each key, bounded, and visible to reads before they are done. */
export class WriteBehind {
  readonly #queue = new KeyedQueue()
  readonly #limit: LimitFunction
  readonly #commit: Commit
  readonly #pending = new InFlightMap<string, readonly Write[]>()
  readonly #writes = new InFlightSet<Promise<void>>()
  /** If the stores cannot keep up, they go without what does not fit in this many bytes. */
  readonly #room: number
  #bytes = 0

  /** `commit` gets the writes that have queued up for a key together, so that its record is written once for them all. */
  constructor(hotSize: number, isLocal: boolean, commit: Commit) {
    // Behind a slow store the queue is always full, and a small memory tier shows that memory is scarce.
    this.#room = Math.min(Math.max(hotSize / 4, 16 * MB), 32 * MB)
    this.#commit = commit
    // On a disk, more at once would only queue in front of the reads. Across a network, a write mostly waits.
    this.#limit = pLimit(isLocal ? 16 : 64)
  }

  hasRoomFor(bytes: number): boolean {
    return this.#bytes + bytes + WRITE_OVERHEAD <= this.#room
  }

  /** Those that the store may not show yet, oldest first. */
  pending(key: CacheKey): readonly Write[] {
    return this.#pending.get(key.id) ?? NONE
  }

  /** Resolves once the write is over. Never rejects. */
  add(key: CacheKey, write: Write): Promise<void> {
    this.#bytes += write.bytes + WRITE_OVERHEAD
    this.#pending.set(key.id, [...this.pending(key), write])
    const turn = async (): Promise<void> => {
      // An earlier turn may have taken it along.
      if (this.pending(key)[0] === write) await this.#limit(() => this.#commitOldest(key))
    }
    return this.track(this.#queue.run(key.id, turn))
  }

  /** Has `flush` wait for this too. Never rejects: the store's guard reports a failure, and what was not written is a miss. */
  track(writing: Promise<void>): Promise<void> {
    const done = (): void => void this.#writes.delete(write)
    const write = writing.then(done, done)
    this.#writes.add(write)
    return write
  }

  /** Resolves once the writes that have begun are over. */
  async flush(): Promise<void> {
    await Promise.all(this.#writes)
  }

  async #commitOldest(key: CacheKey): Promise<void> {
    const writes = this.pending(key).slice(0, MOST_AT_ONCE)
    try {
      await this.#commit(key, writes)
      for (const write of writes) write.isDone = true
    } finally {
      for (const { bytes } of writes) this.#bytes -= bytes + WRITE_OVERHEAD
      const left = this.pending(key).slice(writes.length)
      if (left.length > 0) this.#pending.set(key.id, left)
      else this.#pending.delete(key.id)
    }
  }
}
