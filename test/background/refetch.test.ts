import { warningsOf } from '../../src/config/warnings.ts'
import { expect, test } from '../admin/operator.ts'
import { numbers, times } from '../memory/tier.ts'
import { settingsOf } from '../support/fixtures.ts'

const at = (path) => `http://site.test${path}`
const refetches = (backend) => backend.requests.filter(({ headers }) => headers['user-agent'] === 'larder-refetch')
const versioned =
  (headers = {}) =>
  (_, count) => ({ body: `${count}`, headers: { 'Surrogate-Key': 'news', ...headers } })

/** Rounds run one after the other, so once a later one has fetched, the earlier ones are over. */
async function refetched(proxy, backend) {
  await proxy.get(at('/last'))
  const before = backend.count('/last')
  await proxy.purge({ urls: [at('/last')], refetch: true })
  await backend.reached('/last', before + 1)
  await expect.poll(async () => (await proxy.explain(at('/last'))).state).toBe('fresh')
  return refetches(backend).flatMap(({ url }) => (url === '/last' ? [] : url))
}

test.for([
  { urls: [at('/news/%61?x=1')] },
  { paths: [at('/news/a')] },
  { prefixes: [at('/news/')] },
  { tags: ['news'] },
  { tags: ['news'], soft: true },
])('after a purge of %j, the next visitor gets the new page as a hit', async (purge, { backend, watched }) => {
  const proxy = await watched()
  backend.serve('*')
  backend.serve('/news/a', versioned())
  for (const path of ['/news/a?x=1', '/other']) await proxy.get(at(path))
  expect(await proxy.purge({ ...purge, refetch: true })).toEqual({ status: 200, json: { state: 'done' } })
  expect(await refetched(proxy, backend)).toEqual(['/news/a?x=1'])
  expect(await proxy.get(at('/news/a?x=1'))).toMatchObject({ body: '2', cache: 'larder; hit; ttl=60' })
  const { requests } = await proxy.stats()
  expect([requests.total, (await proxy.metrics())['larder_background_fetches_total{cause="refetch"}']]).toEqual([4, 2])
})

test("purge.refetch holds for applications' purges and the API's, unless that says no, and not for writes", async ({
  backend,
  watched,
}) => {
  const [on, off] = [await watched({ purge: { refetch: true, allow: '127.0.0.1' } }), await watched()]
  backend.serve('*')
  for (const proxy of [on, off]) for (const path of ['/a', '/b', '/c', '/d']) await proxy.get(at(path))
  await on.send('PURGE', at('/a'))
  await on.purge({ urls: [at('/b')] })
  await on.purge({ urls: [at('/c')], refetch: false })
  await on.send('POST', at('/d'))
  await off.purge({ all: true })
  await refetched(off, backend)
  expect((await refetched(on, backend)).sort()).toEqual(['/a', '/b'])
})

test('only the 200 most valuable are fetched, the best first', async ({ backend, clock, watched }) => {
  const proxy = await watched({ upstream: { servers: backend.url, maxConcurrent: 8 } })
  backend.serve('*', ({ path }) => ({ body: path }))
  backend.serve('/slow', () => clock.advance(2) ?? {})
  for (const name of [...times(2, numbers(198)), ...numbers(1000, 1000), ...times(20, ['popular']), 'slow', 'slow'])
    await proxy.get(at(`/${name}`))
  await proxy.purge({ all: true, refetch: true })
  await expect.poll(() => refetches(backend).length).toBe(200)
  const paths = await refetched(proxy, backend)
  expect(paths.slice(0, 2)).toEqual(['/slow', '/popular'])
  expect(paths.slice(2).sort()).toEqual(
    numbers(198)
      .map((name) => `/${name}`)
      .sort(),
  )
})

test('it asks as an anonymous client, and only for what such a client would have had', async ({ backend, watched }) => {
  const routes = [
    { path: '/keyed', cache: { key: ({ headers }) => headers['x-tenant'] } },
    { path: '/chosen', when: ({ headers }) => headers['x-beta'].length > 0 },
    { path: '/*' },
  ]
  const proxy = await watched({ routes })
  const shared = { 'Cache-Control': 'public, max-age=60' }
  backend.serve('*', { headers: shared })
  backend.serve('/personal', { headers: { ...shared, Vary: 'Cookie' } })
  backend.serve('/translated', { headers: { ...shared, Vary: 'Accept-Language' } })
  backend.serve('/encoded', { headers: { ...shared, Vary: 'Accept-Encoding, Cookie' } })
  await proxy.get(at('/public'), { Cookie: 'session=secret', Authorization: 'Bearer secret' })
  await proxy.get(at('/personal'), { Cookie: 'session=secret' })
  await proxy.get(at('/translated'), { 'Accept-Language': 'de' })
  await proxy.get(at('/encoded'), { 'Accept-Encoding': 'gzip, deflate, br' })
  await proxy.get(at('/keyed'))
  await proxy.get(at('/chosen'), { 'X-Beta': '1' })
  await proxy.send('QUERY', at('/search'), { body: 'secret', headers: { 'Content-Type': 'text/plain' } })
  await proxy.purge({ all: true, refetch: true })
  expect((await refetched(proxy, backend)).sort()).toEqual(['/encoded', '/public'])
  expect(JSON.stringify(refetches(backend).map(({ headers }) => headers))).not.toMatch(/secret|127\.0\.0\.1"/)
  expect((await proxy.get(at('/encoded'), { 'Accept-Encoding': 'gzip, deflate, br' })).cache).toContain('hit')
})

test('a response with No-Vary-Search is fetched without the parameters that do not count', async ({
  backend,
  watched,
}) => {
  const proxy = await watched()
  backend.serve('*')
  backend.serve('/a', versioned({ 'No-Vary-Search': 'params=("from")' }))
  await proxy.get(at('/a?from=mail'))
  await proxy.purge({ urls: [at('/a?from=ad')], refetch: true })
  expect(await refetched(proxy, backend)).toEqual(['/a'])
  expect((await proxy.get(at('/a?from=feed'))).body).toBe('2')
})

test('it waits while the backend is failing, and skips what a visitor has fetched meanwhile', async ({
  backend,
  watched,
}) => {
  const proxy = await watched()
  backend.serve('*')
  backend.serve('/failing', { status: 500, maxAge: null })
  for (const path of ['/a', '/b', '/failing', '/failing', '/failing']) await proxy.get(at(path))
  await proxy.purge({ all: true, refetch: true })
  await proxy.stats()
  expect(refetches(backend)).toEqual([])
  await proxy.get(at('/a'))
  expect(await refetched(proxy, backend)).toEqual(['/b'])
})

test('it leaves the last place at the backend to a client', async ({ backend, watched }) => {
  const proxy = await watched({ upstream: { servers: backend.url, maxConcurrent: 32 } })
  backend.serve('*')
  for (const name of numbers(4)) await proxy.get(at(`/${name}`))
  const held = [...numbers(4), ...numbers(30, 100)].map((name) => backend.hold(`/${name}`))
  const waiting = numbers(30, 100).map((name) => proxy.get(at(`/${name}`)))
  await Promise.all(held.slice(4).map(({ received }) => received))
  await proxy.purge({ all: true, refetch: true })
  await expect.poll(() => refetches(backend).length).toBe(1)
  expect([(await proxy.get(at('/visitor'))).status, refetches(backend).length]).toEqual([200, 1])
  for (const { release } of held) void release()
  await Promise.all(waiting)
})

test('a second purge wins over a refetch in flight', async ({ backend, watched }) => {
  const proxy = await watched({ purge: { refetch: true } })
  backend.serve('*', versioned())
  await proxy.get(at('/a'))
  const held = backend.hold('/a', { body: 'old' })
  await proxy.purge({ all: true })
  await held.received
  await proxy.purge({ all: true })
  await held.release()
  await refetched(proxy, backend)
  expect(await proxy.get(at('/a'))).toMatchObject({ body: '3', cache: 'larder; hit; ttl=60' })
})

test('a config in which it could find nothing gets a warning', () => {
  const warnings = (stores) => warningsOf(settingsOf({ upstream: 'app', purge: { refetch: true }, stores }))
  expect(warnings({ entity: 'disk:cache', hotSize: 0 })).toEqual([expect.stringContaining('purge.refetch')])
  expect([warnings({ entity: 'disk:cache' }), warnings({ hotSize: 0 })]).toEqual([[], []])
})
