import { hash } from 'node:crypto'
import { Cache } from '../../../dist/src/cache/cache.js'
import { entryOf } from '../../../dist/src/cache/storage/entry.js'
import { seal } from '../../../dist/src/cache/storage/envelope.js'
import { Fields } from '../../../dist/src/http/fields.js'
import { HeapStore } from '../../../dist/stores/heap.js'

export const NOW = Date.UTC(2026, 0, 1)
export const LOG = 'log'
export const KEY = { id: 'http://h/a', host: 'h', target: '/a' }
export const BODY = Buffer.from('hello')
export const DIGEST = hash('sha256', BODY)
export const TTL = 60_000

export const REQUEST = {
  fields: Fields.of([]),
  settings: { privateHeaders: ['cookie'], maxVariants: 32 },
  carries: () => false,
  forwardedField: () => undefined,
}

const RESPONSE = {
  status: 200,
  statusText: 'OK',
  fieldText: '',
  selector: [],
  tags: ['tag'],
  groups: [],
  lifetime: { born: NOW, expires: NOW + TTL, guessed: false },
  requested: NOW,
  usefulUntil: NOW + TTL,
  cost: 0,
}

const now = () => NOW

/** Larder checks what comes back from this one, and Redis would refuse the same lifetimes. */
class OutsideStore extends HeapStore {
  inProcess = false

  async write(key, value, ttl) {
    if (!Number.isSafeInteger(ttl)) throw new RangeError(`a store was given a ttl of ${ttl}`)
    return super.write(key, value, ttl)
  }
}

/** Runs `use` with a store that holds an empty purge log, and a way to start caches on it that have no hot tier. */
export async function inScene(use) {
  const store = new OutsideStore(2 ** 30, { now })
  const caches = []
  const join = async (entity = store) => {
    const onError = (error) => errors.push(error)
    const cache = new Cache({
      meta: store,
      entity,
      leases: store,
      hotSize: 0,
      timeout: 600_000,
      now,
      onError,
      onShared() {},
    })
    caches.push(cache)
    await cache.invalidation.sync()
    return cache
  }
  const errors = []
  const plantState = async (key, bytes) => store.swap(key, await store.readState(key), bytes, TTL)
  await plantState('purges', seal({ log: LOG, number: 0, start: 0, batches: [] }))
  const result = await use({ store, join, plantState }).finally(() =>
    Promise.all(caches.map((cache) => cache.invalidation.close())),
  )
  if (errors.length > 0) throw errors[0]
  return result
}

export function storeResponse(cache) {
  const name = { digest: DIGEST, size: BODY.length, checksums: [] }
  return cache.store(KEY, entryOf(RESPONSE, name, [BODY], cache.invalidation.marks.tick), REQUEST)
}

export const hits = async (cache) => (await cache.find(KEY, REQUEST)).entry !== undefined
