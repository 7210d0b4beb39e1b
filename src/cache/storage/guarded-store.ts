import { type MetaStore, type StoreUsage, writeTimeout } from '../../../stores/contract.ts'
import { within } from '../../deadline.ts'

/** `shard` is empty for a store of one piece. */
export interface StoreWatcher {
  called(milliseconds: number, failed: boolean): void
  /** These are for a change of state, not for each request. */
  down(error: Error, shard: string): void
  up(shard: string): void
  refusing(error: Error): void
}

const PROBE_INTERVAL = 100
const REFUSAL_REPORT_INTERVAL = 300_000
const LATE = Symbol('late')

/** Puts a deadline on each call to a store, and fails calls at once while the store, or their shard of it, is down. */
export class GuardedStore implements MetaStore {
  readonly capacity: number | undefined
  readonly local: boolean | undefined
  readonly #store: MetaStore
  readonly #timeout: number
  readonly #watcher: StoreWatcher
  readonly #outages = new Map<string, Error>()
  /** How many calls each shard has answered in time. */
  readonly #answers = new Map<string, number>()
  #refusalReported = Number.NEGATIVE_INFINITY
  #closed = false

  constructor(store: MetaStore, timeout: number, watcher: StoreWatcher) {
    this.capacity = store.capacity
    this.local = store.local
    this.#store = store
    this.#timeout = timeout
    this.#watcher = watcher
  }

  read(key: string): Promise<Buffer | undefined> {
    return this.#call(key, 'read', this.#timeout, () => this.#store.read(key))
  }

  write(key: string, value: Buffer, ttl: number): Promise<void> {
    return this.#write(key, () => this.#store.write(key, value, ttl))
  }

  keep(key: string, ttl: number): Promise<boolean> {
    const keep = (): Promise<boolean> => this.#store.keep(key, ttl)
    return ttl === 0 ? this.#call(key, 'read', this.#timeout, keep) : this.#write(key, keep)
  }

  remove(key: string): Promise<void> {
    return this.#write(key, () => this.#store.remove(key))
  }

  readState(key: string): Promise<Buffer | undefined> {
    return this.#call(key, 'read', this.#timeout, () => this.#store.readState(key))
  }

  swap(key: string, expected: Buffer | undefined, next: Buffer, ttl: number): Promise<boolean> {
    return this.#write(key, () => this.#store.swap(key, expected, next, ttl))
  }

  announce(): void {
    this.#store.announce?.()
  }

  watch(onAnnouncement: () => void): void {
    this.#store.watch?.(onAnnouncement)
  }

  /** Why it, or a part of it, is down. */
  get trouble(): string | undefined {
    const [outage] = this.#outages.values()
    return outage?.message
  }

  async usage(): Promise<StoreUsage | undefined> {
    if (this.#outages.size > 0 || !this.#store.usage) return undefined
    return within(this.#store.usage(), this.#timeout, undefined)
  }

  async close(): Promise<void> {
    this.#closed = true
    await within(this.#store.close(), writeTimeout(this.#timeout), undefined)
  }

  #write<T>(key: string, operation: () => Promise<T>): Promise<T> {
    return this.#call(key, 'write', writeTimeout(this.#timeout), operation)
  }

  async #call<T>(key: string, kind: 'read' | 'write', timeout: number, operation: () => Promise<T>): Promise<T> {
    if (this.#closed) throw new Error('the store is closed')
    const shard = this.#shardOf(key)
    const outage = this.#outages.get(shard)
    const answeredBefore = this.#answers.get(shard)
    if (outage) throw outage
    const began = performance.now()
    let result: T | typeof LATE
    try {
      result = await within(operation(), timeout, LATE)
    } catch (error) {
      this.#watcher.called(performance.now() - began, true)
      // A store that is full still serves what it has, so a failed write is an outage only if a read fails too.
      if (kind === 'read') this.#trip(key, error as Error)
      else
        void this.#call(key, 'read', this.#timeout, () => this.#store.keep(key, 0)).then(
          () => this.#refused(error as Error),
          ignore,
        )
      throw error
    }
    this.#watcher.called(performance.now() - began, result === LATE)
    if (result !== LATE) {
      this.#answers.set(shard, (this.#answers.get(shard) ?? 0) + 1)
      return result
    }
    const late = new Error(`no answer within ${timeout} ms`)
    // A store that has answered other calls meanwhile is busy, and only this call misses.
    if (this.#answers.get(shard) === answeredBefore) this.#trip(key, late)
    throw late
  }

  #trip(key: string, error: Error): void {
    const shard = this.#shardOf(key)
    if (this.#outages.has(shard) || this.#closed) return
    this.#outages.set(shard, error)
    this.#watcher.down(error, shard)
    this.#probe(key, shard)
  }

  /** One probe at a time, so that they cannot pile up inside a frozen store. */
  #probe(key: string, shard: string): void {
    const probe = async (): Promise<void> => {
      if (this.#closed) return
      const began = performance.now()
      try {
        await within(this.#store.keep(key, 0), 10 * writeTimeout(this.#timeout), LATE)
        if (performance.now() - began > this.#timeout) throw new Error('too slow')
      } catch {
        return this.#probe(key, shard)
      }
      this.#outages.delete(shard)
      this.#watcher.up(shard)
    }
    setTimeout(probe, PROBE_INTERVAL).unref()
  }

  #refused(error: Error): void {
    if (performance.now() - this.#refusalReported < REFUSAL_REPORT_INTERVAL) return
    this.#refusalReported = performance.now()
    this.#watcher.refusing(error)
  }

  #shardOf(key: string): string {
    return this.#store.shardOf?.(key) ?? ''
  }
}

function ignore(): void {}
