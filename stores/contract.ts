/**
 * A store maps keys to bytes, and may forget any of them at any time. It knows nothing of HTTP: Larder cuts bodies
 * into parts, checks what comes back, and puts a deadline on every call.
 *
 * Keys match `[a-z0-9.-]{1,100}`. Values hold up to 512 kB, and neither side changes one after handing it over.
 * A `ttl` is a whole number of milliseconds. A call that cannot reach the store should reject at once.
 */
export interface EntityStore {
  read(key: string): Promise<Buffer | undefined>
  /** Replaces the value and its lifetime. A reader sees the old value or the new one, never a mix. */
  write(key: string, value: Buffer, ttl: number): Promise<void>
  /** Resolves with whether the key exists, and makes it last at least `ttl` from now. A `ttl` of 0 only asks. */
  keep(key: string, ttl: number): Promise<boolean>
  remove(key: string): Promise<void>
  close(): Promise<void>
  /** How many bytes it can hold, if it knows. Larder offers it no body above half of that. */
  readonly capacity?: number | undefined
  /**
   * Says that the key has been of use, perhaps without being read. A `worth` of 1 is one hit on a cheap response of middling
   * size. A store may evict by that. Without this method, Larder calls `keep` with a `ttl` of 0.
   */
  credit?(key: string, worth: number): Promise<void>
  /** For the statistics. */
  usage?(): Promise<StoreUsage | undefined>
  /** For a store of several servers: the one that holds the key. An outage then stops calls to that server only. */
  shardOf?(key: string): string
  /** True if values never leave the process, so that they need no checking and the calls no deadline. */
  readonly inProcess?: boolean
}

/** In bytes. */
export interface StoreUsage {
  readonly size: number
  readonly capacity?: number | undefined
}

/** Of several servers together. */
export function totalUsage(parts: readonly StoreUsage[]): StoreUsage {
  const bounded = parts.every(({ capacity }) => capacity)
  return {
    size: parts.reduce((sum, { size }) => sum + size, 0),
    capacity: bounded ? parts.reduce((sum, { capacity = 0 }) => sum + capacity, 0) : undefined,
  }
}

/** A store that can also hold the state which processes agree on. */
export interface MetaStore extends EntityStore {
  /** Reads a key that is written with `swap`. */
  readState(key: string): Promise<Buffer | undefined>
  /**
   * Atomically replaces a state key's value with `next`, if it is `expected` (undefined: absent). Without
   * `swapValue` there are a few such keys for each stored URL, so a store must expire them, and may evict them. Resolves with whether it did.
   */
  swap(key: string, expected: Buffer | undefined, next: Buffer, ttl: number): Promise<boolean>
  /** Several `read`s in one trip, in the order of the keys. */
  readValues?(keys: readonly string[]): Promise<(Buffer | undefined)[]>
  /**
   * Like `swap`, but for an ordinary key: `read`, `keep` and `remove` work on it and it is evicted like any other. With
   * `expected` undefined it must be atomic (one creator wins). Otherwise it must never bring back a value that was
   * removed meanwhile, but two concurrent calls may both succeed.
   */
  swapValue?(key: string, expected: Buffer | undefined, next: Buffer, ttl: number): Promise<boolean>
  /**
   * The store's one feed: a short list of lines shared by all its users, oldest first, whose oldest lines are dropped.
   * Appends `line` if given, then resolves with the lines from the newest that starts with `from` to the end, or with
   * all of them if none does (or `from` is undefined). Calls are answered in the order in which they were made.
   * A line is at most about 1.2 kB of latin1 characters, and holds no newline.
   */
  exchangeFeed?(line: string | undefined, from: string | undefined): Promise<string[]>
  /**
   * True if calls take effect in the order in which they were made, so that a caller need not wait for one before it
   * makes the next.
   */
  readonly keepsOrder?: boolean | undefined
  /** True if no other machine uses it. It is then not asked to hold leases. */
  readonly local?: boolean | undefined
  /** A value of up to this many bytes takes no more room than a shorter one. Records use that for copies of small bodies. */
  readonly freeUpTo?: number | undefined
  /** Optional, with `watch`: tells the store's other users to look for purges now. It may be lost. */
  announce?(): void
  watch?(onAnnouncement: () => void): void
}

/** The key that a feed lies under, and so the one that names its shard. */
export const FEED_KEY = 'feed'
/** Ten years: a feed should not expire, but some eviction policies need a lifetime on every key. */
export const FEED_TTL = 10 * 365 * 86_400_000

/** The comparison in `swap`. Undefined stands for an absent key. */
export function isExpected(current: Buffer | undefined, expected: Buffer | undefined): boolean {
  return current && expected ? current.equals(expected) : current === expected
}

export interface StoreContext {
  /** Where relative paths start. */
  readonly baseDir: string
  /** The deadline of one read, in milliseconds. */
  readonly timeout: number
  /** The time in milliseconds since the epoch. */
  now(): number
  /** Logs what the store has to do without. Each message is logged once. */
  warn?(message: string): void
}

/**
 * The server was reached, but will not do this until a setting changes: a password, an ACL, its role or its protocol.
 * An outage logs each such reason once. Errors whose `cause` has the same message count as one reason.
 */
export class DeniedError extends Error {}

/** Opens a store without waiting for it. Throws if the URI is wrong, with a message that says how. */
export type StoreFactory = (uri: string, context: StoreContext) => EntityStore | Promise<EntityStore>

/** No request waits for a write, so it may take longer than the `timeout` of a read. */
export function writeTimeout(timeout: number): number {
  return Math.min(Math.max(timeout * 8, 2000), 120_000)
}

export function isMetaStore(store: EntityStore): store is MetaStore {
  return 'swap' in store && 'readState' in store
}
