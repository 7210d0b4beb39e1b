import { randomUUID } from 'node:crypto'
import { join } from 'node:path'
import { FEED_KEY, isExpected } from '../../stores/contract.ts'
import { registerStore, resolveStore } from '../../stores/registry.ts'
import { startMemcached, startRedis } from './servers.ts'

export const KINDS = ['heap', 'disk', 'redis', 'memcached']

const STARTERS = { redis: startRedis, memcached: startMemcached }

/** Hands out URIs of empty stores, and starts each kind's server when it is first needed. */
export class StoreFarm {
  #servers = new Map()

  async server(kind) {
    if (!this.#servers.has(kind)) this.#servers.set(kind, STARTERS[kind]())
    return this.#servers.get(kind)
  }

  async uri(kind, folder) {
    if (kind === 'heap') return 'heap:'
    if (kind === 'disk') return `disk:${join(folder, randomUUID())}`
    const { host } = await this.server(kind)
    return kind === 'redis' ? `redis://${host}?prefix=${randomUUID()}` : `memcached://${host}/${randomUUID()}`
  }

  async close() {
    for (const server of this.#servers.values()) await (await server).close()
  }
}

export const openStore = (uri, { now = Date.now, timeout = 5000, baseDir = '/' } = {}) =>
  resolveStore(uri)({ now, timeout, baseDir })

const REQUIRED = ['read', 'write', 'keep', 'remove', 'readState', 'swap']
const OPTIONAL = ['readValues', 'swapValue', 'exchangeFeed']

const keysIn = (method, first) => (method === 'exchangeFeed' ? [FEED_KEY] : [first].flat())

/**
 * A real store that the test can reach into, under a URI of its own. It outlives the proxies that use it, so that even
 * the heap store can be restarted onto. `before` runs ahead of each call, once for each key, and may throw or wait.
 * Since it may hold one call and not the next, the tap never claims `keepsOrder`. A `plain` one has no optional methods.
 */
export async function tapStore(uri, now, { plain = false } = {}) {
  const inner = await openStore(uri, { now })
  const tap = { inner, uri: `tap${randomUUID()}:`, written: new Set(), before: async (_method, _key) => {} }
  const store = { capacity: inner.capacity, close: async () => {} }
  let feedCalls = Promise.resolve()
  for (const method of [...REQUIRED, ...OPTIONAL.filter((method) => !plain && inner[method])]) {
    store[method] = async (first, ...rest) => {
      const passed = Promise.all(keysIn(method, first).map(async (key) => tap.before(method, key)))
      // The feed promises to answer in order, so a call that is held holds those behind it.
      if (method === 'exchangeFeed') {
        feedCalls = Promise.allSettled([feedCalls, passed]).then(() => {})
        await feedCalls
      }
      await passed
      if (method === 'write') tap.written.add(first)
      return inner[method](first, ...rest)
    }
  }
  registerStore(tap.uri, () => store)

  /** What the store holds now under keys with this start. */
  tap.contents = async (start = '') => {
    const found = new Map()
    for (const key of tap.written) {
      const value = key.startsWith(start) && (await inner.read(key))
      if (value) found.set(key, value)
    }
    return found
  }
  return tap
}

/** A store as a user of the first release would write it: the required methods, and a table of its own for state. */
export class TwoTableStore {
  values = new Map()
  state = new Map()

  constructor(now) {
    this.now = now
  }

  async read(key) {
    return this.#live(this.values, key)?.value
  }

  async write(key, value, ttl) {
    this.values.set(key, { value, expires: this.now() + ttl })
  }

  async keep(key, ttl) {
    const row = this.#live(this.values, key)
    if (row) this.values.set(key, { ...row, expires: Math.max(row.expires, this.now() + ttl) })
    return row !== undefined
  }

  async remove(key) {
    this.values.delete(key)
  }

  async readState(key) {
    return this.#live(this.state, key)?.value
  }

  async swap(key, expected, value, ttl) {
    const matches = isExpected(this.#live(this.state, key)?.value, expected)
    if (matches) this.state.set(key, { value, expires: this.now() + ttl })
    return matches
  }

  async close() {}

  /** Returns a function that takes the store back to this moment. */
  snapshot() {
    const [values, state] = [[...this.values], [...this.state]]
    return () => Object.assign(this, { values: new Map(values), state: new Map(state) })
  }

  #live(table, key) {
    const row = table.get(key)
    return row?.expires > this.now() ? row : undefined
  }
}
