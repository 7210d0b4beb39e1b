import fc from 'fast-check'
import { onTestFinished } from 'vitest'
import { Costliest } from '../../src/admin/tally/costliest.ts'
import { countCall, noCalls, quantile } from '../../src/admin/tally/counts.ts'
import { patterned } from '../support/fixtures.ts'
import { Http2Client } from '../support/http2-client.ts'
import { startMemcached, startRedis } from '../support/servers.ts'
import { expect, test } from './operator.ts'

test.for([true, false])('ratios and savings, with the access log %s', async (access, { backend, watched, clock }) => {
  const proxy = await watched({ log: { access } })
  expect((await proxy.stats()).hitRatio).toEqual({ requests: null, bytes: null })
  const held = backend.hold('/a', { body: 'x'.repeat(100) })
  const crowd = proxy.crowd(3, '/a')
  await proxy.arrived()
  clock.advance(2)
  await held.release()
  await crowd
  await proxy.crowd(4, '/a')
  backend.serve('/same', { body: 'x'.repeat(100) })
  await proxy.get('/same')
  await proxy.instance.flush()

  // The two requests of `arrived` got a 404 of five bytes each.
  expect(await proxy.stats()).toMatchObject({
    uptime: 2,
    workers: 1,
    requests: { total: 10, cached: 6, collapsed: 2, outcomes: { hit: 4, miss: 4, pass: 2, error: 0 } },
    bytes: { total: 810, cached: 600 },
    hitRatio: { requests: 0.6, bytes: 600 / 810 },
    backend: { calls: 4, errors: 0, queued: 0 },
    saved: { backendSeconds: expect.toSatisfy((seconds) => seconds >= 8 && seconds <= 12), sharedBytes: 100 },
  })
})

test('the queue, and the health of each server', async ({ backend, watched, folder }) => {
  const dead = `unix:${folder}/absent`
  const proxy = await watched({ upstream: { servers: [dead, backend.url], maxConcurrent: 1 } })
  const held = backend.hold('/a')
  const asked = [proxy.get('/a')]
  await held.received
  asked.push(proxy.get('/b'))
  await expect.poll(async () => (await proxy.stats()).backend.queued).toBe(1)
  expect((await proxy.stats()).upstreams).toMatchObject([
    { server: dead, up: false, trouble: expect.stringContaining('ENOENT'), calls: 1, errors: 1 },
    { server: `${backend.url}/`, up: true, trouble: null, active: 1, calls: 0, p50: null },
  ])
  await held.release()
  await Promise.all(asked)
})

test('the uncached URLs come by cost, without secrets, and drop out in time', async ({ backend, watched, clock }) => {
  const proxy = await watched()
  backend.serve('/cached')
  backend.serve('/often', { headers: { 'Set-Cookie': 'a=b' } })
  // It is under way for as long as all the others together.
  const streaming = backend.stream('/slow', { maxAge: null, body: 'head' })
  const slow = await proxy.open('/slow')
  for (const path of ['/cached', '/cached', '/often?token=1', '/often?token=2']) await proxy.get(path)
  ;(await streaming).end()
  await slow.finish()

  const { uncached } = await proxy.stats()
  expect(uncached).toMatchObject([
    {
      method: 'GET',
      url: `${proxy.url}/slow`,
      reason: 'no-lifetime',
      requests: 1,
      remedy: expect.stringContaining('max-age'),
    },
    { url: `${proxy.url}/often?token=***`, reason: 'set-cookie', requests: 2 },
  ])
  clock.advance(20 * 60)
  expect((await proxy.stats()).uncached).toEqual(uncached)
  clock.advance(10 * 60)
  expect((await proxy.stats()).uncached).toEqual([])
})

test('only the start of a long method is kept', async ({ watched }) => {
  const proxy = await watched()
  await proxy.send('M'.repeat(60_000), '/a')
  expect((await proxy.stats()).uncached[0].method.length).toBe(32)
  expect((await proxy.explain('/a')).last.request.method.length).toBe(32)
})

test('a shared fetch that breaks off has saved nothing', async ({ backend, watched, clock }) => {
  const proxy = await watched()
  const held = backend.hold('/a')
  const { fetches } = await proxy.submit({ url: '/a' }, { url: '/a' })
  const response = await held.received
  clock.advance(2)
  response
    .writeHead(200, { 'Cache-Control': 'max-age=60', 'Content-Length': 10 })
    .write('part', () => response.socket.end())
  for (const { id } of fetches) await proxy.result(id)
  expect(await proxy.stats()).toMatchObject({
    requests: { total: 2, cached: 0, collapsed: 1, outcomes: { error: 2 } },
    saved: { backendSeconds: 0 },
  })
})

test('among any number of one-off names, a steady one is found, in bounded memory', () => {
  fc.assert(
    fc.property(fc.integer({ min: 0, max: 5000 }), fc.integer({ min: 1, max: 5 }), (late, oneOffCost) => {
      const costliest = new Costliest()
      for (let i = 0; i < 20_000; i++) {
        costliest.add(`once ${i}`, 1, oneOffCost + (i % 7))
        if (i > late && i % 10 === 0) costliest.add('steady', 1, 1)
      }
      const all = costliest.list().sort((a, b) => b.milliseconds - a.milliseconds)
      expect(all.length).toBeLessThanOrEqual(1000)
      expect(all[0]).toMatchObject({ name: 'steady', requests: expect.closeTo((20_000 - late) / 10, -2) })
    }),
    { seed: 1, numRuns: 5 },
  )
})

test('quantiles fall in the right bucket', () => {
  const calls = noCalls()
  for (let i = 0; i < 100; i++) countCall(calls, i < 90 ? 20 : i < 99 ? 700 : 100_000, false)
  expect([0.45, 0.99, 1].map((part) => quantile(calls, part))).toEqual([0.0175, 0.75, 60])
})

test.for(['heap', 'disk', 'redis', 'memcached'])('%s tells its size', async (kind, { backend, watched, storeUri }) => {
  const uri = await storeUri(kind)
  const proxy = await watched({ stores: { meta: uri, entity: uri } })
  const size = async () => (await proxy.stats()).stores[0].size
  await expect.poll(size).not.toBeNull()
  const before = await size()
  backend.serve('/a', { body: patterned(3_000_000) })
  await proxy.get('/a')
  await proxy.instance.flush()
  expect((await size()) - before).toSatisfy((growth) => growth > 2_500_000 && growth < 6_000_000)
  expect((await proxy.stats()).stores).toMatchObject([{ role: 'both', up: true, errors: 0 }])
})

test.for([
  ['redis', startRedis],
  ['memcached', startMemcached],
])('a frozen %s is shown as down, and does not hold the answer up', async ([kind, startServer], { watched }) => {
  const server = await startServer()
  onTestFinished(() => server.close())
  const proxy = await watched({ stores: { meta: `${kind}://${server.host}`, timeout: '300ms' } })
  server.freeze()
  await expect
    .poll(async () => (await proxy.stats()).stores)
    .toMatchObject([
      { role: 'meta', up: false, trouble: expect.any(String), size: null, errors: expect.toSatisfy((n) => n > 0) },
      { role: 'entity', uri: 'heap:', up: true },
    ])
  expect((await proxy.metrics())['larder_store_up{role="meta"}']).toBe(0)
  server.thaw()
})

test('requests and bytes are counted over HTTP/2 as well', async ({ backend, watched, loopbackTls }) => {
  const proxy = await watched({ listen: { address: '127.0.0.1:0', tls: loopbackTls } })
  const client = new Http2Client(proxy.url)
  backend.serve('/a', { body: patterned(200_000) })
  await client.get('/a')
  await client.get('/a')
  await client.get('/a', { Range: 'bytes=0-9' })
  await client.send('HEAD', '/a')
  await client.send('POST', '/a', { body: 'x' })
  // A stream counts once it has closed, which its client does not wait for.
  await expect.poll(proxy.stats).toMatchObject({
    requests: { total: 5, cached: 3, outcomes: { hit: 3, miss: 1, pass: 1, error: 0 } },
    bytes: { total: 600_010, cached: 200_010 },
  })
})
