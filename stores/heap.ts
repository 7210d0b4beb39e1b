import { LRUCache } from 'lru-cache'
import { isExpected, type MetaStore, type StoreContext, type StoreUsage } from './contract.ts'
import { owned } from './owned.ts'

interface Item {
  readonly value: Buffer
  expires: number
  /** How many more times it is passed over when it is the least recently used. */
  worth: number
}

/** What an item costs beyond its bytes: the key, the Buffer's bookkeeping, the LRU's, and the collector's slack. */
const ITEM_OVERHEAD = 700
/** Beside `maxSize`. */
const STATE_SIZE = 16 * 1024 * 1024

const MOST_CLEARED = 16
const [MOST_WORTH, MOST_PASSED_OVER] = [30, 256]

const weigh = ({ value }: Item): number => value.length + ITEM_OVERHEAD

/** Values in this process's memory, least recently used out first unless they have been credited. */
export class HeapStore implements MetaStore {
  readonly capacity: number
  readonly inProcess = true
  readonly #items: LRUCache<string, Item>
  readonly #state = new LRUCache<string, Item>({ maxSize: STATE_SIZE, sizeCalculation: weigh })
  readonly #context: Pick<StoreContext, 'now'>

  constructor(maxSize: number, context: Pick<StoreContext, 'now'>) {
    this.capacity = maxSize
    this.#items = new LRUCache({ maxSize: this.capacity, sizeCalculation: weigh })
    this.#context = context
  }

  get size(): number {
    return this.#items.calculatedSize
  }

  async read(key: string): Promise<Buffer | undefined> {
    return this.#live(this.#items, key)?.value
  }

  async readValues(keys: readonly string[]): Promise<(Buffer | undefined)[]> {
    return keys.map((key) => this.#live(this.#items, key)?.value)
  }

  async write(key: string, value: Buffer, ttl: number): Promise<void> {
    this.#put(this.#items, key, value, ttl)
  }

  async keep(key: string, ttl: number): Promise<boolean> {
    const item = this.#live(this.#items, key)
    if (item) item.expires = Math.max(item.expires, this.#context.now() + ttl)
    return item !== undefined
  }

  async credit(key: string, worth: number): Promise<void> {
    const item = this.#live(this.#items, key)
    if (item) item.worth = Math.min(item.worth + worth, MOST_WORTH)
  }

  async remove(key: string): Promise<void> {
    this.#items.delete(key)
  }

  async readState(key: string): Promise<Buffer | undefined> {
    return this.#live(this.#state, key)?.value
  }

  async swap(key: string, expected: Buffer | undefined, next: Buffer, ttl: number): Promise<boolean> {
    return this.#swap(this.#state, key, expected, next, ttl)
  }

  async swapValue(key: string, expected: Buffer | undefined, next: Buffer, ttl: number): Promise<boolean> {
    return this.#swap(this.#items, key, expected, next, ttl)
  }

  async usage(): Promise<StoreUsage> {
    return { size: this.size, capacity: this.capacity }
  }

  async close(): Promise<void> {
    this.#items.clear()
    this.#state.clear()
  }

  #swap(items: LRUCache<string, Item>, key: string, expected: Buffer | undefined, next: Buffer, ttl: number): boolean {
    const matches = isExpected(this.#live(items, key)?.value, expected)
    if (matches) this.#put(items, key, next, ttl)
    return matches
  }

  /** Also clears out the least used while they have expired: leases and hand-overs are never read again. */
  #put(items: LRUCache<string, Item>, key: string, value: Buffer, ttl: number): void {
    const now = this.#context.now()
    for (let cleared = 0; cleared < MOST_CLEARED; cleared++) {
      const [oldest] = items.rvalues()
      if (!oldest || oldest.expires > now) break
      items.pop()
    }
    const item = { value: owned(value), expires: now + ttl, worth: items.get(key)?.worth ?? 0 }
    items.delete(key)
    if (weigh(item) <= items.maxSize) makeRoom(items, weigh(item), now)
    items.set(key, item)
  }

  #live(items: LRUCache<string, Item>, key: string): Item | undefined {
    const item = items.get(key)
    if (!item || item.expires > this.#context.now()) return item
    items.delete(key)
    return undefined
  }
}

function makeRoom(items: LRUCache<string, Item>, size: number, now: number): void {
  for (let passedOver = 0; items.calculatedSize + size > items.maxSize && passedOver < MOST_PASSED_OVER; ) {
    const [[key, oldest]] = items.rentries() as unknown as [[string, Item]]
    if (oldest.worth < 1 || oldest.expires <= now) items.pop()
    else {
      oldest.worth--
      passedOver++
      items.get(key)
    }
  }
}
