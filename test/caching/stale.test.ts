import { describe, expect, test } from '../support/fixtures.ts'

const cc = (value, more = {}) => ({ headers: { 'Cache-Control': value, ...more }, body: 'old' })
const FAILING = { status: 503, maxAge: null, body: 'sorry' }

test('within stale-while-revalidate, ten clients are answered at once and cause one refresh', async ({
  backend,
  proxy,
  clock,
}) => {
  backend.serve('/a', cc('max-age=60, stale-while-revalidate=30'))
  await proxy.get('/a')
  clock.advance(65)
  const refresh = backend.hold('/a', { body: 'new' })
  for (const answer of await proxy.crowd(10, '/a')) {
    expect(answer).toMatchObject({ body: 'old', cache: 'larder; hit; ttl=-5; detail=stale-while-revalidate' })
  }
  await refresh.release()
  await proxy.arrived()
  expect(await proxy.get('/a')).toMatchObject({ body: 'new', cache: 'larder; hit; ttl=60' })
  expect(backend.count('/a')).toBe(2)
})

test("a refresh asks for the whole response with the entry's validators, whatever set it off", async ({
  backend,
  start,
  clock,
}) => {
  const proxy = await start({ cache: { staleWhileRevalidate: 30 } })
  backend.serve('/a', cc('max-age=60', { ETag: '"1"' }))
  await proxy.get('/a')
  clock.advance(61)
  await proxy.send('HEAD', '/a', { headers: { Range: 'bytes=0-0', 'If-None-Match': '"mine"' } })
  await backend.reached('/a', 2)
  expect(backend.last('/a')).toMatchObject({ method: 'GET', headers: { 'if-none-match': '"1"' } })
  expect(backend.last('/a').headers.range).toBeUndefined()
})

test('a refresh that fails leaves the entry, and one that is private removes it', async ({ backend, proxy, clock }) => {
  backend.serve('/a', cc('max-age=60, stale-while-revalidate=30'))
  await proxy.get('/a')
  clock.advance(61)
  for (const next of [{ status: 500 }, { headers: { 'Cache-Control': 'private' }, body: 'private' }]) {
    backend.serve('/a', next)
    const refresh = backend.hold('/a', next)
    expect((await proxy.get('/a')).body).toBe('old')
    await refresh.release()
    await proxy.arrived()
  }
  expect((await proxy.get('/a')).body).toBe('private')
})

test('within stale-if-error, three 503s give the stored body, exactly once each', async ({ backend, proxy, clock }) => {
  backend.serve('/a', cc('max-age=60, stale-if-error=30'))
  await proxy.get('/a')
  clock.advance(61)
  backend.serve('/a', FAILING)
  for (let i = 0; i < 3; i++) {
    const cache = 'larder; fwd=stale; fwd-status=503; ttl=-1; detail=stale-if-error'
    expect(await proxy.get('/a')).toMatchObject({ status: 200, body: 'old', cache })
  }
  expect(backend.count('/a')).toBe(4)
  clock.advance(29)
  expect(await proxy.get('/a')).toMatchObject({ status: 503, body: 'sorry' })
})

test('a backend that is down is covered for an hour by default', async ({ backend, proxy, clock }) => {
  backend.serve('/a', cc('max-age=60'))
  await proxy.get('/a')
  await backend.close()
  clock.advance(60 + 3599)
  expect((await proxy.get('/a')).body).toBe('old')
  clock.advance(1)
  expect((await proxy.get('/a')).status).toBe(502)
})

test.for([
  ['max-age=60, must-revalidate, stale-if-error=99, stale-while-revalidate=99', 503],
  ['max-age=60, proxy-revalidate', 503],
  ['no-cache, stale-if-error=99', 503],
  ['s-maxage=60', 503],
  ['s-maxage=60, stale-if-error=99', 200],
  ['max-age=60, stale-if-error=0, stale-while-revalidate=0', 503],
  ['max-age=60', 200],
])('with %s, a 503 becomes %i', async ([control, status], { backend, start, clock }) => {
  const proxy = await start({ cache: { staleWhileRevalidate: 99 } })
  backend.serve('/a', cc(control, { ETag: '"1"' }))
  await proxy.get('/a')
  clock.advance(61)
  backend.serve('/a', FAILING)
  expect((await proxy.get('/a')).status).toBe(status)
})

test.for([404, 501])('a %i is an answer, and ends the old entry', async (status, { backend, proxy, clock }) => {
  backend.serve('/a', cc('max-age=60'))
  await proxy.get('/a')
  clock.advance(61)
  backend.serve('/a', { status, maxAge: null })
  expect((await proxy.get('/a')).status).toBe(status)
  backend.serve('/a', FAILING)
  expect((await proxy.get('/a')).status).toBe(503)
})

describe('a 304', () => {
  test('brings a new lifetime and fields, and leaves the body and what describes it', async ({
    backend,
    proxy,
    clock,
  }) => {
    const modified = clock.date(-100)
    backend.serve(
      '/a',
      cc('max-age=60', { ETag: '"1"', 'Last-Modified': modified, 'X-A': ['a', 'b'], 'X-Kept': 'k', Age: 30 }),
    )
    await proxy.get('/a')
    clock.advance(31)
    backend.serve('/a', {
      status: 304,
      maxAge: 120,
      headers: { 'X-A': 'new', 'Content-Length': 999, 'Content-Encoding': 'br' },
    })
    const headers = { 'x-a': 'new', 'x-kept': 'k', 'content-length': '3' }
    expect(await proxy.get('/a')).toMatchObject({
      status: 200,
      body: 'old',
      headers,
      cache: 'larder; fwd=stale; fwd-status=304; stored',
    })
    expect(backend.last('/a').headers).toMatchObject({ 'if-none-match': '"1"', 'if-modified-since': modified })
    const hit = await proxy.get('/a')
    expect(hit).toMatchObject({ body: 'old', headers, cache: 'larder; hit; ttl=120' })
    expect(hit.headers['content-encoding']).toBeUndefined()
  })

  test('for another ETag does not revive the entry', async ({ backend, proxy, clock }) => {
    backend.serve('/a', cc('max-age=60', { ETag: '"1"' }))
    await proxy.get('/a')
    clock.advance(61)
    backend.serve('/a', ({ headers }) => ({
      status: headers['if-none-match'] ? 304 : 200,
      headers: { ETag: '"2"' },
      body: 'new',
    }))
    expect(await proxy.get('/a')).toMatchObject({ status: 200, body: 'new' })
  })

  test('is asked for only as long as `keep`', async ({ backend, start, clock }) => {
    const proxy = await start({ cache: { keep: 100, staleIfError: 0 } })
    backend.serve('*', cc('max-age=60', { ETag: '"1"' }))
    await Promise.all([proxy.get('/a'), proxy.get('/b')])
    clock.advance(159)
    await proxy.get('/a')
    clock.advance(1)
    await proxy.get('/b')
    expect(['/a', '/b'].map((path) => backend.last(path).headers['if-none-match'])).toEqual(['"1"', undefined])
  })
})

test('a response that is stale on arrival is still fetched once while its body streams', async ({ backend, proxy }) => {
  const upstream = backend.stream('/a', cc('max-age=0, stale-while-revalidate=60'))
  const readers = [await proxy.open('/a'), await proxy.open('/a')]
  ;(await upstream).end()
  await readers[1].finish()
  await proxy.arrived()
  const refresh = backend.stream('/a', cc('max-age=0, stale-while-revalidate=60'))
  await proxy.get('/a')
  await refresh
  await proxy.arrived()
  await proxy.crowd(3, '/a')
  await proxy.arrived()
  expect(backend.count('/a')).toBe(2)
})

test('signed-in users neither hold up a refresh nor repeat a useless one', async ({ backend, proxy, clock }) => {
  backend.serve('*', cc('max-age=60, stale-while-revalidate=60'))
  await proxy.get('/a')
  clock.advance(61)
  const useless = backend.hold('/a')
  await proxy.get('/a', { Cookie: 'u=1' })
  await useless.received
  const second = backend.hold('/a', { status: 500, maxAge: null })
  await proxy.get('/a')
  await Promise.all([second.release(), useless.release()])
  await proxy.arrived()
  await proxy.get('/a', { Cookie: 'u=1' })
  await proxy.arrived()
  expect(backend.count('/a')).toBe(3)
})

test('a cacheable 503 is replaced by the next one', async ({ backend, proxy, clock }) => {
  backend.serve('/a', (_, n) => ({ status: 503, maxAge: 5, body: `v${n}` }))
  await proxy.get('/a')
  clock.advance(6)
  await proxy.get('/a')
  expect(await proxy.get('/a')).toMatchObject({ body: 'v2', cache: 'larder; hit; ttl=5' })
})

test('a waiter does not fall back on the entry that the fetch it waited for removed', async ({
  backend,
  proxy,
  clock,
}) => {
  backend.serve('/a', cc('max-age=60'))
  await proxy.get('/a')
  clock.advance(61)
  backend.serve('/a', FAILING)
  const held = backend.hold('/a', { status: 403, ...cc('private') })
  const both = proxy.crowd(2, '/a')
  await proxy.arrived()
  held.release()
  expect((await both).map(({ status }) => status).sort()).toEqual([403, 503])
})

test('failures that a stale response hides are logged', async ({ backend, start, clock }) => {
  const proxy = await start({ log: { access: false }, cache: { staleWhileRevalidate: 10 } })
  backend.serve('/a')
  await proxy.get('/a')
  await backend.close()
  for (const [seconds, msg] of [
    [61, 'refresh failed'],
    [10, 'request'],
  ]) {
    clock.advance(seconds)
    expect((await proxy.get('/a')).status).toBe(200)
    await expect
      .poll(() => proxy.lines.at(-1))
      .toMatchObject({ msg, url: '/a', error: expect.stringContaining('ECONNREFUSED') })
  }
})

test("one user's failure is no reason to give another a stale response", async ({ backend, proxy, clock }) => {
  const headers = { 'Cache-Control': 'public, max-age=60' }
  backend.serve('/a', { headers, body: 'old' })
  await proxy.get('/a')
  clock.advance(61)
  backend.serve('/a', { headers, body: 'new' })
  const held = backend.hold('/a', { status: 500, maxAge: null })
  const first = proxy.get('/a', { Cookie: 'u=broken' })
  await held.received
  const second = proxy.get('/a', { Cookie: 'u=sound' })
  await proxy.arrived()
  await held.release()
  expect([(await first).body, (await second).body]).toEqual(['old', 'new'])
})
