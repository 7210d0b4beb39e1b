import { hash } from 'node:crypto'
import { Purger } from '../../../dist/src/cache/purge/purger.js'
import { Responses } from '../../../dist/src/cache/purge/responses.js'
import { entryOf } from '../../../dist/src/cache/storage/entry.js'
import { seal } from '../../../dist/src/cache/storage/envelope.js'
import { Fields } from '../../../dist/src/http/fields.js'
import { HeapStore } from '../../../dist/stores/heap.js'
import { agree } from '../agree.js'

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

export const RESPONSE = {
  status: 200,
  statusText: 'OK',
  fieldText: '',
  selector: [],
  tags: ['tag'],
  groups: [],
  lifetime: { born: NOW, expires: NOW + TTL, guessed: false },
  requested: NOW,
  serial: NOW,
  usefulUntil: NOW + TTL,
  cost: 0,
  body: { digest: DIGEST, size: BODY.length, checksums: [] },
}

export const RECORD = `r-${hash('sha256', KEY.id)}`
export const generationKey = (name) => `g-${hash('sha256', name).slice(0, 32)}`

const now = () => NOW

/** Larder checks what comes back from this one, and Redis would refuse the same lifetimes. */
class OutsideStore extends HeapStore {
  inProcess = false
  oddLifetimes = []

  write = (key, value, ttl) => super.write(key, value, this.#checked(ttl))
  keep = (key, ttl) => super.keep(key, this.#checked(ttl))
  swapValue = (key, expected, next, ttl) => super.swapValue(key, expected, next, this.#checked(ttl))

  #checked(ttl) {
    if (!Number.isSafeInteger(ttl)) this.oddLifetimes.push(ttl)
    return ttl
  }
}

/** Runs `use` with an empty store, and a way to start instances on it. They read the feed only when told to. */
export async function inScene(use) {
  const store = new OutsideStore(2 ** 30, { now })
  const purgers = []
  const join = async ({ entity = store, hotSize = 0 } = {}) => {
    const purges = new Purger(store, 600_000, now)
    purgers.push(purges)
    agree('the feed can be read', await purges.sync(), true)
    return Object.assign(new Responses({ meta: store, entity, purges, hotSize, now, onShared() {} }), { purges })
  }
  const plantState = async (key, bytes) => store.swap(key, await store.readState(key), bytes, TTL)
  const plantLog = () => plantState('purges', seal({ log: LOG, number: 0, start: 0, batches: [] }, 1))
  const result = await use({ store, join, plantState, plantLog }).finally(() =>
    Promise.all(purgers.map((purger) => purger.close())),
  )
  agree('a store is given whole lifetimes', store.oddLifetimes, [])
  return result
}

export function storeResponse(cache) {
  return cache.store(KEY, entryOf(RESPONSE, [BODY], cache.purges.marks.tick), REQUEST)
}

export async function hits(cache) {
  agree('the feed can be read', await cache.purges.sync(), true)
  const { entry } = await cache.find(KEY, REQUEST)
  await cache.flush()
  return entry !== undefined
}

/** Whatever they have met, two instances must be able to store and to purge again. */
export async function checkRecovery(both) {
  for (const [writer, purger] of [both, both.toReversed()]) {
    await hits(writer)
    await storeResponse(writer)
    for (const cache of both) agree('the cache works again', await hits(cache), true)
    agree('the store takes a purge', await purger.purges.purge([{ name: 't:tag' }]), true)
    for (const cache of both) agree('a later purge holds', await hits(cache), false)
  }
}
