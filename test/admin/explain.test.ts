import { settingsOf } from '../support/fixtures.ts'
import { expect, test } from './operator.ts'

const SITE = { Host: 'site.test' }
const URL = 'http://site.test/a'

test('a stored response: route, key, variants and what is left of each lifetime', async ({
  backend,
  watched,
  clock,
}) => {
  const cache = { ignoreQuery: 'utm_*', keep: '2h' }
  const proxy = await watched({ routes: [{ path: '/b' }, { path: '/*', rewrite: '/v1/*', cache }] })
  const control = 'max-age=60, stale-while-revalidate=30'
  backend.serve('/v1/a', { headers: { 'Cache-Control': control, Vary: 'X-Lang', ETag: '"1"', 'Cache-Tag': 'news' } })
  await proxy.get('/a', { ...SITE, 'X-Lang': 'de' })
  clock.advance(70)
  await proxy.get('/a', { ...SITE, 'X-Lang': 'fr' })
  clock.advance(10)

  const explained = await proxy.explain(`${URL}?utm_source=x`, 'X-Lang: de')
  expect(explained).toMatchObject({
    url: URL,
    state: 'stale',
    summary: 'Cached, but stale for 20 seconds. The next request still gets it, and sets off a refresh.',
    route: { name: 'routes[1]', upstream: [`${backend.url}/`], target: '/v1/a' },
    key: expect.stringMatching(/^http:\/\/site\.test\/a route=/),
  })
  const common = { status: 200, size: 5, compression: null, guessed: false, vary: ['x-lang'], tags: ['news'] }
  const headers = [`Cache-Control: ${control}`, 'Vary: X-Lang', 'ETag: "1"']
  expect(explained.variants).toEqual([
    { ...common, headers, selected: false, age: 10, ttl: 50, staleWhileRevalidate: 30, staleIfError: 3600, kept: 7250 },
    { ...common, headers, selected: true, age: 80, ttl: -20, staleWhileRevalidate: 10, staleIfError: 3580, kept: 7180 },
  ])
  expect((await proxy.explain(URL, 'X-Lang: fr')).summary).toBe('Cached, and fresh for 50 seconds.')
  expect(await proxy.explain(URL)).toMatchObject({
    state: 'absent',
    summary: expect.stringContaining('values of x-lang'),
  })
  expect(backend.requests).toHaveLength(2)
})

test('an uncached one shows the headers at fault, and no cookie', async ({ backend, watched, clock }) => {
  const proxy = await watched()
  backend.serve('/a', { headers: { 'Set-Cookie': ['sid=hunter2; Path=/', 'hunter2'], 'X-Secret': 'hunter2' } })
  await proxy.get('/a', { ...SITE, Cookie: 'sid=hunter2' })
  await proxy.send('POST', '/a', { headers: SITE })
  clock.advance(3)
  const explained = await proxy.explain(URL)
  expect(explained).toMatchObject({ state: 'uncached', summary: expect.stringContaining('sets a cookie') })
  expect(explained.last).toMatchObject({
    request: { method: 'GET', status: 200, secondsAgo: 3, private: true },
    headers: ['Set-Cookie: sid=***', 'Set-Cookie: ***', 'Cache-Control: max-age=60'],
    remedy: expect.stringContaining('None is needed for a form'),
  })
  expect(JSON.stringify(explained)).not.toContain('hunter2')
})

test('it follows a URL from unseen to refused, mended and purged', async ({ backend, watched }) => {
  const proxy = await watched()
  const verdict = async () => proxy.explain(URL).then(({ state, last }) => [state, last?.reason])
  expect(await verdict()).toEqual(['absent', undefined])
  backend.serve('/a', { maxAge: null })
  await proxy.get('/a', SITE)
  expect(await verdict()).toEqual(['uncached', 'no-lifetime'])
  backend.serve('/a')
  await proxy.get('/a', SITE)
  expect(await verdict()).toEqual(['fresh', 'uri-miss'])
  await proxy.purge({ urls: [URL] })
  expect(await verdict()).toEqual(['absent', 'uri-miss'])
})

test('a guessed lifetime is explained to a private request', async ({ backend, watched }) => {
  const proxy = await watched({ cache: { defaultTtl: 60 } })
  backend.serve('/a', { maxAge: null })
  await proxy.get('/a', SITE)
  expect((await proxy.explain(URL, 'Cookie: a=b')).summary).toMatch(/anonymous requests only/)
})

test('a chunked body that outgrew the limit is too large, though its head said stored', async ({
  backend,
  watched,
}) => {
  const proxy = await watched({ cache: { maxObjectSize: 10 } })
  backend.serve('/a', { body: 'x'.repeat(100), chunked: true })
  expect((await proxy.get('/a', SITE)).cache).toMatch(/stored/)
  await proxy.instance.flush()
  expect(await proxy.explain(URL)).toMatchObject({ state: 'uncached', last: { reason: 'too-large' } })
  expect((await proxy.get('/a', SITE)).cache).toBe('larder; fwd=uri-miss; detail=too-large')
})

test('what the configuration decides needs no request', async ({ backend, watched }) => {
  const proxy = await watched({ upstream: undefined, routes: [{ path: '/a', upstream: backend.url, cache: false }] })
  expect(await proxy.explain('/a')).toMatchObject({
    url: `${proxy.url}/a`,
    key: null,
    state: 'uncached',
    last: { reason: 'cache-off', request: null },
  })
  expect(await proxy.explain('/b')).toMatchObject({ route: null, last: { reason: 'no-route' } })
})

test('a route is not blamed once a reload has mended it', async ({ backend, watched }) => {
  const proxy = await watched({ upstream: undefined, routes: [{ path: '/a', upstream: backend.url, cache: false }] })
  for (const path of ['/a', '/b']) await proxy.get(path, SITE)
  proxy.instance.reload({ settings: settingsOf({ upstream: backend.url }) })
  for (const path of ['/a', '/b'])
    expect(await proxy.explain(`http://site.test${path}`)).toMatchObject({ state: 'absent', last: null })
})

test('a write is nothing against caching a GET', async ({ backend, watched }) => {
  const proxy = await watched()
  backend.serve('/a')
  await proxy.get('/a', SITE)
  await proxy.send('PUT', '/a', { headers: SITE })
  expect(await proxy.explain(URL)).toMatchObject({
    state: 'absent',
    summary: expect.stringContaining('method was PUT'),
    last: { reason: 'method' },
  })
})

test.for([
  ['Accept: text/event-stream', 'event-stream'],
  ['If-Match: "1"', 'precondition'],
])('a request with %s would pass the stored response by', async ([header, reason], { backend, watched }) => {
  const proxy = await watched()
  backend.serve('/a')
  await proxy.get('/a', SITE)
  expect(await proxy.explain(URL, header)).toMatchObject({
    state: 'uncached',
    variants: [{ selected: false }],
    last: { reason },
  })
})

test.for([
  ['private-request', {}, 'private-request'],
  ['failure', { status: 500, maxAge: null }, 'uri-miss'],
])(
  "an anonymous visitor's miss outdates a signed-in one's trouble, unless it was about privacy: %s",
  async ([, first, reason], { backend, watched }) => {
    const proxy = await watched()
    backend.serve('/a', (_, count) => (count === 1 ? first : {}))
    await proxy.get('/a', { ...SITE, Cookie: 'u=1' })
    await proxy.get('/a', SITE)
    expect((await proxy.explain(URL)).last.reason).toBe(reason)
  },
)

test.for(['disk', 'redis'])('it sees what another instance put in %s', async (kind, { backend, watched, storeUri }) => {
  const uri = await storeUri(kind)
  const stores = { meta: uri, entity: uri }
  const [first, second] = [await watched({ stores }), await watched({ stores })]
  backend.serve('/a')
  await first.get('/a', SITE)
  await first.instance.flush()
  expect(await second.explain(URL)).toMatchObject({ state: 'fresh', variants: [{ ttl: 60 }] })
})

test.for([
  ['', 'url'],
  ['url=site.test', 'url'],
  ['url=/a&header=nocolon', 'header'],
  ['url=/a&header=A:1%0D%0AB:2', 'header'],
])('/explain?%s gets a 400 that names %s', async ([query, field], { watched }) => {
  const { status, body } = await (await watched()).admin.get(`/explain?${query}`)
  expect([status, JSON.parse(body).field]).toEqual([400, field])
})

test('a response whose body is not to be had is not called cached', async ({ backend, watched, storeUri }) => {
  const bodyless = { state: 'absent', summary: expect.stringContaining('Only its headers'), variants: [{ ttl: 60 }] }
  backend.serve('*', ({ url }) => ({ body: url.repeat(10_000), maxAge: 60 }))
  const headsOnly = await watched({ stores: { entity: 'noop:' } })
  await headsOnly.get('/a', SITE)
  expect(await headsOnly.explain(URL)).toMatchObject(bodyless)

  const cramped = await watched({ stores: { meta: await storeUri('disk'), entity: 'heap:?maxSize=50kb', hotSize: 0 } })
  await cramped.get('/a', SITE)
  expect((await cramped.explain(URL)).state).toBe('fresh')
  for (const path of ['/b', '/c']) await cramped.get(path, SITE)
  expect(await cramped.explain(URL)).toMatchObject(bodyless)
})
