// One way to work on any meta store: by its optional members if it has them, and else by `readState` and `swap`.
import { FEED_KEY, FEED_TTL, isExpected, type MetaStore } from './contract.ts'

/** Small values that are compared and swapped. The methods mean what `readValues`, `swapValue` and so on do. */
export interface Cells {
  read(keys: readonly string[]): Promise<(Buffer | undefined)[]>
  swap(key: string, expected: Buffer | undefined, next: Buffer, ttl: number): Promise<boolean>
  keep(key: string, ttl: number): Promise<boolean>
  remove(key: string): Promise<void>
}

export type Feed = (line: string | undefined, from: string | undefined) => Promise<string[]>

interface Cell {
  readonly value: Buffer
  readonly expires: number
}

/** What to store in a cell's place, or the answer if there is nothing to store. */
type Change = { readonly bytes: Buffer; readonly ttl: number } | boolean

const EXPIRY_SIZE = 8
/** A state key cannot be removed, only left to expire. */
const TOMBSTONE: Change = { bytes: Buffer.alloc(0), ttl: 1 }
const FEED_SIZE = 32 * 1024
const MOST_TRIES = 32
const LONGEST_BACK_OFF = 50

export function cellsOf(store: MetaStore, now: () => number): Cells {
  const swap = store.swapValue?.bind(store)
  if (!swap) return cellsInState(store, now)
  return {
    read: (keys) => store.readValues?.(keys) ?? Promise.all(keys.map((key) => store.read(key))),
    swap,
    keep: (key, ttl) => store.keep(key, ttl),
    remove: (key) => store.remove(key),
  }
}

/** Make one call at a time. Nothing checks the lines for damage. */
export function feedOf(store: MetaStore): Feed {
  return store.exchangeFeed?.bind(store) ?? feedInState(store)
}

/** The time of expiry stands in front of each value, because a store does not tell it and `keep` must not shorten it. */
function cellsInState(store: MetaStore, now: () => number): Cells {
  function holding(value: Buffer, ttl: number): Change {
    const bytes = Buffer.concat([Buffer.alloc(EXPIRY_SIZE), value])
    bytes.writeDoubleBE(now() + ttl)
    return { bytes, ttl }
  }

  async function update(key: string, decide: (cell: Cell | undefined) => Change): Promise<boolean> {
    for (let tries = 0; tries < MOST_TRIES; tries++) {
      const current = await store.readState(key)
      const change = decide(cellIn(current))
      if (typeof change === 'boolean') return change
      if (await store.swap(key, current, change.bytes, change.ttl)) return true
    }
    throw contended(key)
  }

  return {
    read: (keys) => Promise.all(keys.map(async (key) => cellIn(await store.readState(key))?.value)),
    swap: (key, expected, next, ttl) => update(key, (cell) => isExpected(cell?.value, expected) && holding(next, ttl)),
    keep: (key, ttl) =>
      update(
        key,
        (cell) => cell !== undefined && (ttl === 0 || cell.expires >= now() + ttl || holding(cell.value, ttl)),
      ),
    remove: async (key) => void (await update(key, (cell) => cell !== undefined && TOMBSTONE)),
  }
}

function cellIn(bytes: Buffer | undefined): Cell | undefined {
  if (!bytes || bytes.length < EXPIRY_SIZE) return undefined
  return { value: bytes.subarray(EXPIRY_SIZE), expires: bytes.readDoubleBE() }
}

function feedInState(store: MetaStore): Feed {
  let seen: Buffer | undefined

  async function append(line: string): Promise<Buffer> {
    for (let tries = 0; tries < MOST_TRIES; tries++) {
      const next = withLine(seen, line)
      if (await store.swap(FEED_KEY, seen, next, FEED_TTL)) return next
      // The first failure is no clash: it only shows that another user has written since the last call.
      if (tries > 0) await backOff(tries)
      seen = await store.readState(FEED_KEY)
    }
    throw contended(FEED_KEY)
  }

  return async (line, from) => {
    seen = await (line === undefined ? store.readState(FEED_KEY) : append(line))
    const lines = seen?.length ? seen.toString('latin1').split('\n') : []
    const start = from === undefined ? -1 : lines.findLastIndex((other) => other.startsWith(from))
    return lines.slice(Math.max(start, 0))
  }
}

function withLine(feed: Buffer | undefined, line: string): Buffer {
  const text = feed?.length ? `${feed.toString('latin1')}\n${line}` : line
  const start = text.length > FEED_SIZE ? text.indexOf('\n', text.length - FEED_SIZE - 1) + 1 : 0
  return Buffer.from(text.slice(start), 'latin1')
}

function backOff(tries: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, Math.random() * Math.min(2 ** tries, LONGEST_BACK_OFF)))
}

function contended(key: string): Error {
  return new Error(`other writers changed "${key}" in each of ${MOST_TRIES} tries`)
}
