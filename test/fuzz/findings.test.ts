import { truncateSync, writeFileSync } from 'node:fs'
import { z } from 'zod'
import { Leases } from '../../src/cache/fill/lease.ts'
import { seal, unseal } from '../../src/cache/storage/envelope.ts'
import { DiskStore } from '../../stores/disk/disk-store.ts'
import { Layout } from '../../stores/disk/layout.ts'
import { HeapStore } from '../../stores/heap.ts'
import { downgradeRecords, plantLog } from '../fixtures/purge-log.ts'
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

/** Waits out the lease too, through which the response could be had without its record. */
async function rewrite(tap, clock, change) {
  clock.advance(10)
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
])('a well-sealed record with %s is a miss', async ([, change], { backend, tapped, clock }) => {
  const { proxy, tap } = await tapped('heap')
  backend.serve('/a', { body: 'right' })
  await proxy.get('/a')
  await rewrite(tap, clock, change)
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
    await rewrite(tap, clock, ({ body }) => ({ body: { ...body, size } }))
    expect(await proxy.get('/a')).toMatchObject({ cache: 'larder; fwd=uri-miss; stored', body: 'right' })
  },
)

test.for([
  ['an unknown reason', { reason: 'x\r\nSet-Cookie: a=1' }],
  ['no end', { duration: 1e21 }],
  ['a response that is none', { kind: 'response', response: { status: 200 } }],
])('the ending of a lease is ignored if it has %s', async ([, change]) => {
  const leases = new Leases(new HeapStore(2 ** 20, { now: () => 0 }), 5000)
  const heard = async (name, ending) => {
    const lease = await leases.take(name, undefined, { process: 'p', user: '', instance: 'i', tick: 0 })
    await lease.end(ending)
    return leases.follow((await leases.look(name)).holder, () => 0)
  }
  const sound = { kind: 'unshared', reason: 'private', duration: 2000 }
  expect([await heard('l-a', sound), await heard('l-b', { ...sound, ...change })]).toEqual([sound, undefined])
})

test.for([
  [2 ** 52, 'hit'],
  [2 ** 53 - 1, 'uri-miss'],
])(
  'a purge log counts only if its positions can be counted: at %i, a %s',
  async ([position, outcome], { backend, tapped, clock }) => {
    const { proxy, tap } = await tapped('heap')
    backend.serve('/a')
    await proxy.get('/a')
    clock.advance(10)
    await downgradeRecords(tap, position)
    await plantLog(tap.inner, [], position)
    expect((await proxy.get('/a')).cache).toContain(outcome)
  },
)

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
