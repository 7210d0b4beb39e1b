import { OPEN, stock } from '../caching/stock.ts'
import { downgradeRecords, namesInLog, plantLog } from '../fixtures/purge-log.ts'
import { expect, test } from '../support/fixtures.ts'

const LONG = `/${'%6c'.repeat(250)}`
const on = (...targets) => targets.map((target) => `site.test${target}`)
const CAFES = on('/caf%C3%A9/a:b', '/caf%c3%a9/a%3Ab', '/%63af%C3%A9%2Fa%3ab')
const SEARCHES = on('/s?q=a+b', '/s?q=a%20b', '/%73?%71=a%20b')
const NEAR_SEARCHES = on('/s?q=a&b', '/s?q=a%26b')
const LONGS = on(LONG, `/${'l'.repeat(250)}`)
const [STAR, QUESTION, TWICE, LONG_QUERY] = on('/a*', '/s%3Fq=a+b', '/%2573', `${LONG}?x`)
const PAGES = Object.fromEntries(
  [...CAFES, ...SEARCHES, ...NEAR_SEARCHES, ...LONGS, LONG_QUERY, STAR, QUESTION, TWICE].map((page) => [page, {}]),
)

test.for([
  ...CAFES.map((page) => [{ urls: [`http://${page}`] }, CAFES]),
  ...SEARCHES.map((page) => [{ urls: [`http://${page}`] }, SEARCHES]),
  [{ urls: ['http://site.test/s?q=a%26b'] }, [NEAR_SEARCHES[1]]],
  [{ urls: ['http://site.test/a%2A'] }, [STAR]],
  [{ urls: [`http://site.test${LONG}`] }, LONGS],
  [{ paths: [`http://${LONGS[1]}`] }, [...LONGS, LONG_QUERY]],
  [{ paths: ['http://site.test/%73'] }, [...SEARCHES, ...NEAR_SEARCHES]],
  [{ prefixes: ['http://site.test/c%61f%c3%a9/'] }, CAFES],
])('a purge covers other percent-encodings, and nothing else: %#', async ([purge, expected], { backend, start }) => {
  const proxy = await start(OPEN)
  const gone = await stock(backend, proxy, PAGES)
  expect((await proxy.purge(purge)).status).toBe(200)
  expect(await gone()).toEqual(expected)
})

test.for(['PURGE', 'PUT'])('so does a %s', async (method, { backend, start }) => {
  const proxy = await start(OPEN)
  const gone = await stock(backend, proxy, PAGES)
  await proxy.send(method, 'http://site.test/caf%c3%A9/%61:b')
  expect(await gone()).toEqual(CAFES)
})

test('look-ups stay exact', async ({ backend, proxy }) => {
  backend.serve('*', ({ url }) => ({ body: url }))
  await proxy.get('/%61dmin')
  expect(await proxy.get('/admin')).toMatchObject({ body: '/admin', cache: expect.stringContaining('uri-miss') })
})

test('a purge in another spelling wins against a fetch in flight', async ({ backend, start }) => {
  const proxy = await start(OPEN)
  const slow = backend.hold('/%61')
  const first = proxy.get('/%61')
  await slow.received
  await proxy.send('PURGE', '/a')
  slow.release()
  expect((await first).cache).toContain('purged')
})

test('a purge in another spelling minds the query rules of the route that it names', async ({ backend, start }) => {
  const proxy = await start({ ...OPEN, routes: [{ path: '/shop/*', cache: { ignoreQuery: ['ref'] } }] })
  const gone = await stock(backend, proxy, { 'site.test/shop/a': {}, 'site.test/shop/a?r%65f=1': {} })
  await proxy.purge({ urls: ['http://site.test/%73hop/a?ref=1'] })
  expect(await gone()).toEqual(['site.test/shop/a', 'site.test/shop/a?r%65f=1'])
})

test.for(['u:site.test/%61/b', 'p:site.test/%61/'])(
  'the mark %s, in a log of format 1 that knew one spelling only, still holds',
  async (name, { backend, tapped, clock }) => {
    const { proxy, tap, restart } = await tapped('heap')
    backend.serve('*')
    for (const path of ['/%61/b', '/other']) await proxy.get(`http://site.test${path}`)
    await proxy.close()
    // Format 1 would have left none of the leases, which run out meanwhile.
    clock.advance(10)
    await downgradeRecords(tap)
    await plantLog(tap.inner, [name])
    const upgraded = await restart()
    expect((await upgraded.get('http://site.test/%61/b')).cache).toBe('larder; fwd=uri-miss; stored')
    expect((await upgraded.get('http://site.test/other')).cache).toContain('hit')
  },
)

test('that log gets a URL as it was written too, for instances that know no other spelling', async ({ tapped }) => {
  const { tap, restart } = await tapped('heap', OPEN)
  await plantLog(tap.inner)
  const proxy = await restart()
  await proxy.purge({
    urls: ['http://site.test/%61'],
    prefixes: ['http://site.test/%62/'],
    paths: ['http://site.test/d'],
  })
  await proxy.send('PURGE', 'http://localhost/c')
  await proxy.close()
  expect(await namesInLog(tap.inner)).toEqual(
    expect.arrayContaining(['u:site.test/%61', 'p:site.test/%62/', 'u:localhost/c', 'u:site.test/d']),
  )
})

test.for([
  { urls: ['http://site.test/about*'] },
  { urls: ['http://site.test/news/*'] },
  { paths: ['http://site.test/a*b'] },
  { prefixes: ['http://site.test/*/news/'] },
])('%j is refused, with what to do instead', async (purge, { start }) => {
  const { status, json } = await (await start(OPEN)).purge(purge)
  expect([status, JSON.stringify(json)]).toEqual([400, expect.stringMatching(/no wildcard.*--path.*--prefix.*%2A/)])
})
