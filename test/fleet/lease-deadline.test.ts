import { expect, test } from 'vitest'
import { Leases, sharersOfLog } from '../../src/cache/fill/lease.ts'
import { Invalidation } from '../../src/cache/purge/purger.ts'
import { HeapStore } from '../../stores/heap.ts'

test('a store that freezes under a claim holds it no longer than a read, and the late lease is given up', async () => {
  const store = new HeapStore(1024 * 1024, { now: Date.now })
  const invalidation = new Invalidation(store, 20, Date.now, () => {})
  await invalidation.sync()
  const swap = store.swap.bind(store)
  const written = []
  let thaw
  const thawed = new Promise((resolve) => {
    thaw = resolve
  })
  store.swap = async (key, expected, next, ttl) => {
    await thawed
    written.push(`${next}`)
    return swap(key, expected, next, ttl)
  }

  const key = { id: 'http://site.test/a', host: 'site.test', target: '/a' }
  expect(await new Leases(store, sharersOfLog(invalidation), 20).claim(key, [], false)).toBeUndefined()
  thaw()
  await expect.poll(() => written.at(-1)).toContain('"ending":{"kind":"given-up"}')
})
