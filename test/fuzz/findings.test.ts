import { truncateSync, writeFileSync } from 'node:fs'
import { z } from 'zod'
import { Leases, sharersOfLog } from '../../src/cache/fill/lease.ts'
import { Invalidation } from '../../src/cache/purge/purger.ts'
import { seal, unseal } from '../../src/cache/storage/envelope.ts'
import { DiskStore } from '../../stores/disk/disk-store.ts'
import { Layout } from '../../stores/disk/layout.ts'
import { HeapStore } from '../../stores/heap.ts'
import { expect, test } from '../support/fixtures.ts'
import { tapStore } from '../support/stores.ts'

test.for([
  ['private', { 'Cache-Control': 'max-age=60, "private' }],
  ['private', { 'Cache-Control': 'max-age=60, "private"' }],
  ['private', { 'Cache-Control': ['max-age=60, a="x', 'private', 'b="y'] }],
  ['no-store', { 'Cache-Control': 'max-age=60, no-store\xa0' }],
  ['private', { 'Cache-Control': 'max-age=60', 'CDN-Cache-Control': 'private, max-age="5"' }],
  ['no-store', { 'Cache-Control': 'max-age=60', 'CDN-Cache-Control': 'max-age=1.5, no-store' }],
])('%s is not lost in %j', async ([reason, headers], { backend, proxy }) => {
  backend.serve('/a', { maxAge: null, headers })
  expect((await proxy.get('/a')).cache).toBe(`larder; fwd=uri-miss; detail=${reason}`)
})

test('a range that ends before it starts is ignored, however large its numbers', async ({ backend, proxy }) => {
  backend.serve('/a', { body: 'whole' })
  const response = await proxy.get('/a', { Range: 'bytes=18446744073709551615-18446744073709551614' })
  expect(response).toMatchObject({ status: 200, body: 'whole' })
})

async function rewrite(tap, change) {
  const [[key, bytes]] = await tap.contents('r-')
  const record = unseal(bytes, z.any())
  const responses = record.responses.map((response) => ({ ...response, ...change(response) }))
  await tap.inner.write(key, seal({ ...record, responses }), 60_000)
}

test.for([
  ['a line break in the reason', () => ({ statusText: 'OK\r\nX: y' })],
  ['a field without its end', () => ({ fieldText: 'n' })],
  ['an empty line among the fields', () => ({ fieldText: 'A: b\r\n\r\n' })],
  ['a letter that latin1 would write as LF', () => ({ fieldText: 'A: \u010a\r\n' })],
  ['a length of its own', () => ({ fieldText: 'Content-Length: 1\r\n' })],
  ['a hop-by-hop field', () => ({ fieldText: 'A: b\r\nTransfer-Encoding: chunked\r\n' })],
  ['an age beyond digits', ({ lifetime }) => ({ lifetime: { ...lifetime, born: -1e308 } })],
  ['a life that no store takes', () => ({ usefulUntil: 1e21 })],
  ['more parts than memory can list', ({ body }) => ({ body: { ...body, size: 1e14 } })],
])('a well-sealed record with %s is a miss', async ([, change], { backend, tapped }) => {
  const { proxy, tap } = await tapped('heap')
  backend.serve('/a', { body: 'right' })
  await proxy.get('/a')
  await rewrite(tap, change)
  expect(await proxy.get('/a')).toMatchObject({ cache: 'larder; fwd=uri-miss; stored', body: 'right' })
  expect((await proxy.get('/a')).cache).toMatch(/hit/)
})

test.for([0, 2])(
  'a record with a wrong size of %i is a miss even where bodies are not checked',
  async (size, { backend, start, storeUri, clock }) => {
    const tap = await tapStore(await storeUri('heap'), clock.now)
    const proxy = await start({ stores: { meta: tap.uri, entity: 'heap:', hotSize: 0 } })
    backend.serve('/a', { body: 'right' })
    await proxy.get('/a')
    await rewrite(tap, ({ body }) => ({ body: { ...body, size } }))
    expect(await proxy.get('/a')).toMatchObject({ cache: 'larder; fwd=uri-miss; stored', body: 'right' })
  },
)

test.for([
  ['an unknown reason', { precedent: 'x\r\nSet-Cookie: a=1' }],
  ['no end', { duration: 1e21 }],
])('a lease whose ending has %s is free', async ([, change]) => {
  const store = new HeapStore(2 ** 20, { now: () => 0 })
  const invalidation = new Invalidation(store, 5000, Date.now, () => {})
  await invalidation.sync()
  const claim = () =>
    new Leases(store, sharersOfLog(invalidation), 5000).claim({ id: 'a', host: 'h', target: '/' }, [], false)
  await (await claim()).lease.end({ kind: 'unshared', precedent: 'private', duration: 2000, private: false, ...change })
  const next = await claim()
  expect(next).toHaveProperty('lease')
  await next.lease.end({ kind: 'void' })
})

test('a purge log whose positions cannot be counted starts again', async () => {
  const store = new HeapStore(2 ** 20, { now: () => 0 })
  await store.swap('purges', undefined, seal({ log: 'old', number: 1, start: 2 ** 53 - 1, batches: [] }), 60_000)
  const invalidation = new Invalidation(store, 5000, Date.now, () => {})
  await invalidation.sync()
  expect(invalidation.place.position).toBe(0)
})

test.for([
  ['that has grown to gigabytes', (path) => truncateSync(path, 5 * 2 ** 30)],
  ['whose expiry is not a number', (path) => writeFileSync(path, `LARDER\0\x01${'\xff'.repeat(8)}value`, 'latin1')],
])('a value file %s is a miss', async ([, damage], { folder, clock }) => {
  const store = new DiskStore(folder, 2 ** 40, clock.now)
  await store.write('key', Buffer.from('value'), 60_000)
  damage(new Layout(folder).valuePath('key'))
  expect(await store.read('key')).toBeUndefined()
  await store.close()
})
