import { DeniedError, FEED_KEY, type MetaStore, type StoreUsage, writeTimeout } from '../../../stores/contract.ts'
import { within } from '../../deadline.ts'
import { ReadBatch } from './read-batch.ts'

/** `shard` is empty for a store of one piece. */
export interface StoreWatcher {
  called(milliseconds: number, failed: boolean): void
  /** These are for a change of state, not for each request. */
  down(error: Error, shard: string): void
  /** The server can be reached by now, and has a reason of its own. */
  stillDown(error: Error, shard: string): void
  up(shard: string): void
  refusing(error: Error): void
}

const PROBE_INTERVAL = 100
const IDLE_INTERVAL = 1000
const IDLE_KEY = 'probe'
const REFUSAL_REPORT_INTERVAL = 300_000
const LATE = Symbol('late')
/** A disk takes bulky writes at once, and may stall for seconds afterwards. */
const [BULKY, BUSY_FOR] = [256 * 1024, 10_000]

export class LateError extends Error {}
export class ClosedError extends Error {}

/** Puts a deadline on each call to a store, and fails calls at once while the store, or their shard of it, is down. */
export class GuardedStore implements MetaStore {
  readonly capacity: number | undefined
  readonly local: boolean | undefined
  readonly freeUpTo: number | undefined
  readonly keepsOrder: boolean | undefined
  readonly readValues: MetaStore['readValues']
  readonly swapValue: MetaStore['swapValue']
  readonly exchangeFeed: MetaStore['exchangeFeed']
  readonly credit: MetaStore['credit']
  readonly watch: MetaStore['watch']
  readonly #store: MetaStore
  readonly #batch: ReadBatch | undefined
  readonly #timeout: number
  readonly #watcher: StoreWatcher
  readonly #outages = new Map<string, Error>()
  /** How many calls each shard has answered in time. */
  readonly #answers = new Map<string, number>()
  #busyUntil = 0
  /** Runs out when no call has been answered for a while. */
  readonly #idle: NodeJS.Timeout | undefined
  #refusalReported = Number.NEGATIVE_INFINITY
  #closed = false

  constructor(store: MetaStore, timeout: number, watcher: StoreWatcher) {
    this.capacity = store.capacity
    this.local = store.local
    this.freeUpTo = store.freeUpTo
    this.#store = store
    this.#timeout = timeout
    this.#watcher = watcher
    this.keepsOrder = store.keepsOrder
    this.watch = store.watch?.bind(store)
    const readValues = store.readValues?.bind(store)
    const swapValue = store.swapValue?.bind(store)
    const exchangeFeed = store.exchangeFeed?.bind(store)
    const credit = store.credit?.bind(store)
    this.credit = credit && ((key, worth) => this.#write(key, () => credit(key, worth)))
    const batch = readValues && new ReadBatch((keys) => this.#read(keys[0] ?? IDLE_KEY, () => readValues(keys)))
    this.#batch = batch
    this.readValues = batch && ((keys) => batch.read(keys))
    this.swapValue = swapValue && ((key, ...rest) => this.#write(key, () => swapValue(key, ...rest)))
    this.exchangeFeed =
      exchangeFeed &&
      ((line, from) => this.#call(FEED_KEY, line === undefined ? 'read' : 'write', () => exchangeFeed(line, from)))
    // An entity store has no readState.
    if (typeof store.readState === 'function') this.#idle = setTimeout(() => this.#checkIdle(), IDLE_INTERVAL).unref()
  }

  read(key: string): Promise<Buffer | undefined> {
    return this.#read(key, () => this.#store.read(key))
  }

  write(key: string, value: Buffer, ttl: number): Promise<void> {
    if (this.local && value.length >= BULKY) this.#busyUntil = performance.now() + BUSY_FOR
    return this.#write(key, () => this.#store.write(key, value, ttl))
  }

  keep(key: string, ttl: number): Promise<boolean> {
    return this.#call(key, ttl === 0 ? 'read' : 'write', () => this.#store.keep(key, ttl))
  }

  remove(key: string): Promise<void> {
    return this.#write(key, () => this.#store.remove(key))
  }

  readState(key: string): Promise<Buffer | undefined> {
    return this.#read(key, () => this.#store.readState(key))
  }

  swap(key: string, expected: Buffer | undefined, next: Buffer, ttl: number): Promise<boolean> {
    return this.#write(key, () => this.#store.swap(key, expected, next, ttl))
  }

  announce(): void {
    this.#store.announce?.()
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
    clearTimeout(this.#idle)
    await within(this.#store.close(), writeTimeout(this.#timeout), undefined)
  }

  #read<T>(key: string, operation: () => Promise<T>): Promise<T> {
    return this.#call(key, 'read', operation)
  }

  #write<T>(key: string, operation: () => Promise<T>): Promise<T> {
    return this.#call(key, 'write', operation)
  }

  /** Awaits nothing before the operation, so that calls reach the store in the order in which they were made. */
  async #call<T>(key: string, kind: 'read' | 'write' | 'idle check', operation: () => Promise<T>): Promise<T> {
    this.#batch?.send()
    if (this.#closed) throw new ClosedError('the store is closed')
    const shard = this.#shardOf(key)
    const outage = this.#outages.get(shard)
    const answeredBefore = this.#answers.get(shard)
    if (outage) throw outage
    const timeout = kind === 'write' ? writeTimeout(this.#timeout) : this.#timeout
    const meter = kind === 'idle check' ? undefined : this.#watcher
    const began = performance.now()
    let result: T | typeof LATE
    try {
      result = await within(operation(), timeout, LATE)
    } catch (error) {
      meter?.called(performance.now() - began, true)
      // A store that is full still serves what it has, so a failed write is an outage only if a read fails too.
      if (kind !== 'write') this.#trip(key, error as Error, operation)
      else void this.#read(key, () => this.#store.keep(key, 0)).then(() => this.#refused(error as Error), ignore)
      throw error
    }
    meter?.called(performance.now() - began, result === LATE)
    if (result !== LATE) {
      this.#answers.set(shard, (this.#answers.get(shard) ?? 0) + 1)
      if (!this.#closed) this.#idle?.refresh()
      return result
    }
    const late = new LateError(`no answer within ${timeout} ms`)
    // A store that has answered other calls meanwhile, or has our writes to digest, is busy: only this call misses.
    const isExcused = performance.now() < this.#busyUntil
    if (this.#answers.get(shard) === answeredBefore && !isExcused) this.#trip(key, late, operation)
    throw late
  }

  /** Without it, a process with no traffic would neither notice an outage nor log it. */
  async #checkIdle(): Promise<void> {
    await this.#call(IDLE_KEY, 'idle check', () => this.#store.readState(IDLE_KEY)).catch(ignore)
    if (!this.#closed) this.#idle?.refresh()
  }

  #trip(key: string, error: Error, operation: () => Promise<unknown>): void {
    const shard = this.#shardOf(key)
    if (this.#outages.has(shard) || this.#closed) return
    this.#outages.set(shard, error)
    this.#watcher.down(error, shard)
    // A server may deny one kind of read and allow another, and would then seem to be back ten times a second.
    const read = error instanceof DeniedError ? operation : () => this.#store.keep(key, 0)
    this.#probe(shard, read, new Set([reasonOf(error)]))
  }

  /** One probe at a time, so that they cannot pile up inside a frozen store. */
  #probe(shard: string, read: () => Promise<unknown>, reported: Set<string>): void {
    const probe = async (): Promise<void> => {
      if (this.#closed) return
      const began = performance.now()
      try {
        await within(read(), 10 * writeTimeout(this.#timeout), LATE)
        if (performance.now() - began > this.#timeout) throw new Error('too slow')
      } catch (error) {
        if (error instanceof DeniedError && !this.#closed) {
          this.#outages.set(shard, error)
          if (!reported.has(reasonOf(error))) this.#watcher.stillDown(error, shard)
          reported.add(reasonOf(error))
        }
        return this.#probe(shard, read, reported)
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

function reasonOf(error: Error): string {
  return (error.cause instanceof Error ? error.cause : error).message
}

function ignore(): void {}
