import { promisify } from 'node:util'
import { deflate, inflate } from 'node:zlib'
import { defineConfig, type EntityStore, registerStore, type StoreContext } from 'larder-proxy'

// A store of your own: it keeps bodies in memory, compressed. Try it with
//   larder --config examples/deflate-store.ts --upstream URL

export function deflateStore(uri: string, { now }: StoreContext): EntityStore {
  const capacity = Number(new URL(uri).searchParams.get('maxBytes') ?? 64_000_000)
  if (!(capacity > 0)) throw new Error('maxBytes must be a number above 0')
  // A Map keeps the order of insertion, so its first key is the oldest.
  const items = new Map<string, { packed: Buffer; size: number; expires: number }>()
  let used = 0

  function remove(key: string): void {
    used -= items.get(key)?.size ?? 0
    items.delete(key)
  }

  function live(key: string) {
    const item = items.get(key)
    return item && item.expires > now() ? item : undefined
  }

  return {
    capacity,
    async read(key) {
      const item = live(key)
      return item && promisify(inflate)(item.packed)
    },
    async write(key, value, ttl) {
      // The copy lets go of zlib's much larger buffer.
      const packed = Buffer.from(new Uint8Array(await promisify(deflate)(value)).buffer)
      const size = packed.length + 500
      remove(key)
      items.set(key, { packed, size, expires: now() + ttl })
      used += size
      for (const oldest of items.keys()) {
        if (used <= capacity) break
        remove(oldest)
      }
    },
    async keep(key, ttl) {
      const item = live(key)
      if (item) item.expires = Math.max(item.expires, now() + ttl)
      return item !== undefined
    },
    remove: async (key) => remove(key),
    close: async () => items.clear(),
  }
}

registerStore('deflate', deflateStore)

export default defineConfig({
  upstream: 'http://localhost:3000',
  stores: { entity: 'deflate:?maxBytes=64000000', hotSize: 0 },
})
