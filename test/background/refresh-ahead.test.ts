import { refreshDelay } from '../../src/cache/policy/freshness.ts'
import { describe, expect, test } from '../admin/operator.ts'
import { numbers } from '../memory/tier.ts'

const AHEAD = { cache: { refreshAhead: true } }
const STARTED = 'larder_background_fetches_total{cause="refresh-ahead"}'
const versioned =
  (more = {}) =>
  (_, count) => ({ body: `${count}`, ...more })
/** A refresh begins within the hit's turn if the store is in the process, so a later request would see it. */
const started = async (proxy) => (await proxy.metrics())[STARTED]

test.for([
  [60, 6],
  [600, 0.2],
])(
  'a page of %i s that takes %f s and is asked for each second is always a hit',
  async ([maxAge, cost], { backend, clock, watched }) => {
    const proxy = await watched(AHEAD)
    const [began, arrivals] = [clock.time, []]
    backend.handle('/a', (_, response) => arrivals.push({ at: clock.time + 1000 * cost, response }))
    const finishFetch = async (until) => {
      if (!(arrivals[0]?.at <= until)) return
      const { at, response } = arrivals.shift()
      clock.time = at
      backend.respond(response, { maxAge, body: `${at}` })
      await expect.poll(async () => (await proxy.explain(`${proxy.url}/a`)).variants[0]?.age).toBe(Math.floor(cost))
    }
    const first = proxy.get('/a')
    await backend.reached('/a', 1)
    await finishFetch(Number.POSITIVE_INFINITY)
    await first
    const lifetimes = maxAge > 60 ? 1 : 8
    for (const second of numbers(lifetimes * maxAge, Math.ceil(cost))) {
      await finishFetch(began + 1000 * second + 300)
      clock.time = began + 1000 * second + 300
      expect((await proxy.get('/a')).cache).toMatch(/^larder; hit; ttl=\d+$/)
      await backend.reached('/a', 1 + (await started(proxy)))
    }
    expect(await started(proxy)).toSatisfy((count) => count >= lifetimes && count <= 1.25 * lifetimes)
  },
)

test.for([
  [10, 0.05],
  [10, 0.4],
  [10, 1],
  [20, 2],
  [3600, 360],
])('with %i s and a fetch of %f s, a visit in each second plans a fetch that ends in time', ([maxAge, cost]) => {
  const expires = 1000 * maxAge
  for (let phase = 0; phase < 1000; phase += 50) {
    const plans = numbers(maxAge)
      .map((second) => 1000 * second + phase)
      .map((now) => now + refreshDelay({ expires }, 0, 1000 * cost, now))
    const start = plans.find((time) => !Number.isNaN(time))
    expect(start + 1000 * cost).toBeLessThanOrEqual(expires - 200)
    // Without refreshAhead, the next fetch may wait another second for a visitor.
    expect((expires + 1000) / start).toBeLessThanOrEqual(1.25)
  }
})

test('hits that come just too early have one refresh begin at its time', async ({ backend, clock, watched }) => {
  const proxy = await watched(AHEAD)
  backend.serve('/a', versioned())
  await proxy.get('/a')
  clock.advance(56.5)
  const began = performance.now()
  await proxy.crowd(5, '/a')
  await backend.reached('/a', 2)
  expect(performance.now() - began).toBeGreaterThan(490)
  await expect.poll(async () => (await proxy.get('/a')).cache).toBe('larder; hit; ttl=60')
  expect(await started(proxy)).toBe(1)
})

test('it is off unless it is asked for, as the site preset does, and a page that nobody asks for expires', async ({
  backend,
  clock,
  watched,
}) => {
  const [off, on] = [await watched(), await watched({ preset: 'site' })]
  backend.serve('*')
  for (const proxy of [off, on]) for (const path of ['/a', '/b']) await proxy.get(path)
  clock.advance(58)
  for (const proxy of [off, on]) await proxy.get('/a')
  await backend.reached('/a', 3)
  expect([await started(off), await started(on), backend.count('/b')]).toEqual([0, 1, 2])
})

test('a crowd sets off one conditional GET, with the request that came first', async ({ backend, clock, watched }) => {
  const proxy = await watched(AHEAD)
  backend.serve('/a', { headers: { ETag: '"1"', Vary: 'Accept-Language' } })
  const german = { 'Accept-Language': 'de' }
  await proxy.get('/a', german)
  clock.advance(58)
  const held = backend.hold('/a', { status: 304 })
  await proxy.send('HEAD', '/a', { headers: german })
  expect((await proxy.crowd(20, '/a', () => german)).map(({ cache }) => cache)).toEqual(
    Array(20).fill('larder; hit; ttl=2'),
  )
  await held.release()
  await expect.poll(async () => (await proxy.get('/a', german)).cache).toBe('larder; hit; ttl=60')
  expect(backend.seen('/a').slice(1)).toMatchObject([
    { method: 'GET', headers: { 'if-none-match': '"1"', 'accept-language': 'de' } },
  ])
})

test("one user's answer is not stored, and does not keep an anonymous visitor from refreshing", async ({
  backend,
  clock,
  watched,
}) => {
  const proxy = await watched(AHEAD)
  backend.serve('/a', ({ headers }, count) =>
    headers.cookie
      ? { body: 'mine', headers: { 'Cache-Control': 'private' } }
      : { body: `${count}`, headers: { 'Cache-Control': 'public, max-age=60' } },
  )
  await proxy.get('/a')
  clock.advance(58)
  expect((await proxy.get('/a', { Cookie: 'user=1' })).body).toBe('1')
  await backend.reached('/a', 2)
  expect((await proxy.get('/a')).body).toBe('1')
  await expect.poll(async () => (await proxy.get('/a')).body).toBe('3')
  expect(backend.last('/a').headers.cookie).toBeUndefined()
})

test('a purge wins over a refresh in flight', async ({ backend, clock, watched }) => {
  const proxy = await watched(AHEAD)
  backend.serve('/a', versioned())
  await proxy.get('/a')
  clock.advance(58)
  const held = backend.hold('/a', { body: 'old' })
  await proxy.get('/a')
  await held.received
  await proxy.purge({ all: true })
  await held.release()
  expect([(await proxy.get('/a')).body, (await proxy.get('/a')).body]).toEqual(['3', '3'])
})

test.for([
  [403, 200],
  [429, 200],
  [404, 404],
])('after a refresh that gets a %i, visitors get a %i', async ([status, expected], { backend, clock, watched }) => {
  const proxy = await watched(AHEAD)
  backend.serve('/a', (_, count) => (count === 1 ? {} : { status, maxAge: null }))
  await proxy.get('/a')
  clock.advance(58)
  await proxy.get('/a')
  await expect.poll(async () => (await proxy.stats()).backend.calls).toBe(2)
  expect((await proxy.get('/a')).status).toBe(expected)
})

test('a refresh whose body breaks off is logged, and leaves the page as it is', async ({ backend, clock, watched }) => {
  const proxy = await watched(AHEAD)
  backend.serve('/a')
  await proxy.get('/a')
  clock.advance(58)
  backend.raw('/a', 'HTTP/1.1 200 OK\r\nCache-Control: max-age=60\r\nContent-Length: 5000\r\n\r\ncut')
  await proxy.get('/a')
  await expect.poll(() => proxy.lines).toContainEqual(expect.objectContaining({ msg: 'refresh failed', url: '/a' }))
  expect(await proxy.get('/a')).toMatchObject({ body: 'hello', cache: 'larder; hit; ttl=2' })
})

test('a response that always ends at the same time is refreshed only once', async ({ backend, clock, watched }) => {
  const proxy = await watched(AHEAD)
  backend.serve('/a', versioned({ maxAge: null, headers: { Expires: clock.date(1000) } }))
  await proxy.get('/a')
  clock.advance(950)
  await expect.poll(async () => (await proxy.get('/a')).body).toBe('2')
  for (const _ of numbers(49)) {
    clock.advance(1)
    await proxy.get('/a')
  }
  expect(await started(proxy)).toBe(1)
})

test('a fragment is refreshed by the hits on its page', async ({ backend, clock, watched }) => {
  const proxy = await watched({ ...AHEAD, esi: true })
  backend.serve('/page', {
    body: '<esi:include src="/part"/>',
    maxAge: 3600,
    headers: { 'Surrogate-Control': 'content="ESI/1.0"' },
  })
  backend.serve('/part', versioned())
  for (const _ of numbers(2)) await proxy.get('/page')
  clock.advance(58)
  await expect.poll(async () => (await proxy.get('/page')).body).toBe('2')
  expect(backend.count('/page')).toBe(1)
})

test.for(['redis', 'disk'])('two instances on %s refresh once', async (kind, { backend, clock, watched, storeUri }) => {
  const uri = await storeUri(kind)
  const [one, other] = await Promise.all([1, 2].map(() => watched({ ...AHEAD, stores: { meta: uri, entity: uri } })))
  const version = async (proxy) => (await proxy.get('http://site.test/a')).body
  backend.serve('/a', versioned())
  await version(one)
  await one.instance.flush()
  await version(other)
  clock.advance(58)
  await expect.poll(() => version(one)).toBe('2')
  await one.instance.flush()
  await expect.poll(() => version(other)).toBe('2')
  expect(backend.count('/a')).toBe(2)
})

describe('background work', () => {
  const paths = numbers(6).map((name) => `/${name}`)
  async function due({ backend, clock, watched }, maxConcurrent) {
    const proxy = await watched({ ...AHEAD, upstream: { servers: backend.url, maxConcurrent } })
    backend.serve('*', { maxAge: 600 })
    for (const path of paths) await proxy.get(path)
    clock.advance(571)
    return proxy
  }

  test('has an eighth of maxConcurrent', async ({ backend, clock, watched }) => {
    const proxy = await due({ backend, clock, watched }, 16)
    const held = paths.map((path) => backend.hold(path))
    for (const path of paths) await proxy.get(path)
    expect(await started(proxy)).toBe(2)
    await held[0].release()
    await expect.poll(() => proxy.get(paths[2]).then(() => started(proxy))).toBe(3)
  })

  test('leaves the last place to a client', async ({ backend, clock, watched }) => {
    const proxy = await due({ backend, clock, watched }, 2)
    const held = backend.hold('/slow')
    const slow = proxy.get('/slow')
    await held.received
    await proxy.get(paths[0])
    expect(await started(proxy)).toBe(0)
    await held.release()
    await slow
    await proxy.get(paths[0])
    expect(await started(proxy)).toBe(1)
  })

  test('stops while the backend is failing, and a failed refresh leaves the page as it is', async ({
    backend,
    clock,
    watched,
  }) => {
    const proxy = await due({ backend, clock, watched }, 512)
    backend.serve('*', { status: 500, maxAge: null })
    for (const _ of numbers(10))
      expect(await proxy.get(paths[0])).toMatchObject({ status: 200, cache: 'larder; hit; ttl=29' })
    for (const _ of numbers(3)) await proxy.get('/failing')
    for (const path of paths) await proxy.get(path)
    expect(await started(proxy)).toBe(1)
    clock.advance(5)
    await proxy.get(paths[1])
    expect(await started(proxy)).toBe(2)
  })
})
