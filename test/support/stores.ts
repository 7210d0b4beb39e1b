import { randomUUID } from 'node:crypto'
import { join } from 'node:path'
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

/**
 * A real store that the test can reach into, under a URI of its own. It outlives the proxies that use it, so that even
 * the heap store can be restarted onto. `before` runs ahead of each call, and may throw or wait.
 */
export async function tapStore(uri, now) {
  const inner = await openStore(uri, { now })
  const tap = { inner, uri: `tap${randomUUID()}:`, written: new Set(), before: async (_method, _key) => {} }
  const store = { capacity: inner.capacity, close: async () => {} }
  for (const method of ['read', 'write', 'keep', 'remove', 'readState', 'swap']) {
    store[method] = async (key, ...rest) => {
      await tap.before(method, key)
      if (method === 'write') tap.written.add(key)
      return inner[method](key, ...rest)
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
