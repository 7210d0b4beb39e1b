import pLimit, { type LimitFunction } from 'p-limit'
import type { CacheKey } from '../policy/key.ts'
import type { Entry } from './entry.ts'
import { KeyedQueue } from './keyed-queue.ts'

/** Makes a key's new list of variants from its old one. Applying it twice is the same as once. */
export type Change = (variants: Entry[]) => Entry[]

/** If the stores cannot keep up, they go without what does not fit in here. */
const MOST_BYTES_BEHIND = 32 * 1024 * 1024
const WRITE_OVERHEAD = 8 * 1024
const NONE: readonly Change[] = []

/** The writes that run behind the responses: in order for each key, bounded, and visible to reads before they are done. */
export class WriteBehind {
  readonly #queue = new KeyedQueue()
  readonly #limit: LimitFunction
  readonly #changes = new Map<string, readonly Change[]>()
  readonly #writes = new Set<Promise<void>>()
  #bytes = 0

  constructor(isLocal: boolean) {
    // On a disk, more at once would only queue in front of the reads. Across a network, a write mostly waits.
    this.#limit = pLimit(isLocal ? 16 : 64)
  }

  hasRoomFor(bytes: number): boolean {
    return this.#bytes + bytes + WRITE_OVERHEAD <= MOST_BYTES_BEHIND
  }

  /** The changes that the store may not show yet, oldest first. */
  pending(key: CacheKey): readonly Change[] {
    return this.#changes.get(key.id) ?? NONE
  }

  /** Runs `write`, which puts the change in the stores and holds this many bytes until it has. Never rejects. */
  add(key: CacheKey, change: Change, bytes: number, write: () => Promise<void>): Promise<void> {
    this.#bytes += bytes + WRITE_OVERHEAD
    this.#changes.set(key.id, [...this.pending(key), change])
    const writing = this.#queue
      .run(key.id, () => this.#limit(write))
      .finally(() => {
        this.#bytes -= bytes + WRITE_OVERHEAD
        const left = this.pending(key).filter((other) => other !== change)
        if (left.length > 0) this.#changes.set(key.id, left)
        else this.#changes.delete(key.id)
      })
    return this.track(writing)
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
}
