import { describe, expect, test } from '../support/fixtures.ts'

const ALICE = { Cookie: 'session=alice' }
const control = (value, more = {}) => ({ headers: { 'Cache-Control': value, ...more } })
const echo = ({ url, headers }) => ({ body: `${url} ${headers.cookie ?? 'anonymous'}` })

describe('cookies', () => {
  const cache = {
    ignoreCookies: ['*_ignored'],
    bypassCookies: ['sid*'],
    keepCookies: ['lang', 'x*'],
    ignoreQuery: 'utm',
  }

  test.for([
    ['other=1;;  more', '/a anonymous', 'stored'],
    ['sid_ignored=1; x_ignored=1', '/a anonymous', 'stored'],
    ['a=1; lang=de;x="1 2"; lang=en', '/a lang=de; x="1 2"; lang=en', 'private-request'],
    ['a=1;  sid =2; b_ignored=3', '/a?utm=1 a=1;  sid =2; b_ignored=3', 'fwd=bypass; detail=bypass-cookie'],
    [['a=1', 'sid=2'], '/a?utm=1 a=1; sid=2', 'fwd=bypass; detail=bypass-cookie'],
    ['a=sid=1', '/a anonymous', 'stored'],
  ])('of %j the backend sees %j: %s', async ([Cookie, body, status], { backend, start }) => {
    backend.serve('/a', echo)
    const proxy = await start({ cache })
    expect(await proxy.get('/a?utm=1', { Cookie })).toMatchObject({ body, cache: expect.stringContaining(status) })
  })

  test('an empty keepCookies keeps none, but a write has them all', async ({ backend, start }) => {
    backend.serve('/a', echo)
    const proxy = await start({ cache: { keepCookies: [] } })
    expect((await proxy.get('/a', ALICE)).body).toBe('/a anonymous')
    expect((await proxy.send('POST', '/a', { headers: ALICE })).body).toBe('/a session=alice')
  })
})

describe.for([
  ['bypassCookies', 'session', '/a', ALICE],
  ['bypassHeaders', 'X-Key', '/a', { 'x-key': '1' }],
])('a request in %s', ([key, pattern, path, headers]) => {
  test('gets nothing from the cache, not even on a failure, and leaves nothing there', async ({ backend, start }) => {
    const proxy = await start({ cache: { [key]: pattern } })
    backend.serve(path, (_, count) => ({
      ...control('public, max-age=60'),
      body: `${count}`,
      status: count > 3 ? 503 : 200,
    }))
    const bodies = []
    for (const sent of [headers, {}, headers, {}, headers]) bodies.push((await proxy.get(path, sent)).body)
    expect(bodies).toEqual(['1', '2', '3', '2', '4'])
  })

  test('leaves nothing there by a POST either', async ({ backend, start }) => {
    const proxy = await start({ cache: { [key]: pattern } })
    backend.serve(path, ({ method }) => ({
      ...control('public, max-age=60', { 'Content-Location': path }),
      body: method,
    }))
    await proxy.send('POST', path, { headers })
    expect((await proxy.get(path)).body).toBe('GET')
  })
})

test.for([
  ['/cart/*', ['/cart', '/cart?a', '/cart/', '/cart/1?a'], ['/carts', '/a/cart/1']],
  ['/cart', ['/cart', '/cart?a'], ['/cart/', '/carts']],
  ['/cart?a', ['/cart?a'], ['/cart', '/cart?ab']],
  ['*/*', ['/', '/a'], []],
])('bypassUrls %s covers %j, and not %j', async ([bypassUrls, covered, others], { backend, start }) => {
  backend.serve('*')
  const proxy = await start({ cache: { bypassUrls } })
  const bypassed = []
  for (const path of [...covered, ...others])
    if ((await proxy.get(path)).cache.includes('bypass-url')) bypassed.push(path)
  expect(bypassed).toEqual(covered)
})

test("a route's exclusions add to the top level's", async ({ backend, start }) => {
  backend.serve('*')
  const proxy = await start({
    cache: { bypassCookies: 'a', bypassUrls: '*?*draft*' },
    routes: [{ path: '/shop/*', cache: { bypassCookies: 'b', bypassUrls: '/shop/cart' } }],
  })
  const reason = async (path, Cookie = 'c=1') => /detail=(.*)/.exec((await proxy.get(path, { Cookie })).cache)[1]
  expect([await reason('/shop/1', 'a=1'), await reason('/shop/1', 'b=1'), await reason('/1', 'b=1')]).toEqual([
    'bypass-cookie',
    'bypass-cookie',
    'private-request',
  ])
  expect([await reason('/shop/cart'), await reason('/shop/1?x&draft=1'), await reason('/shop/draft')]).toEqual([
    'bypass-url',
    'bypass-url',
    'private-request',
  ])
})

describe('maxTtl', () => {
  test.for([
    [control('s-maxage=31536000'), {}, 30],
    [control('max-age=3600', { Age: 600 }), {}, 30],
    [control('max-age=10'), {}, 10],
    [{ maxAge: null }, { defaultTtl: '1h' }, 30],
    [{}, { ttl: '1h' }, 30],
  ])('holds %j under %j to %i s', async ([response, cache, ttl], { backend, start, clock }) => {
    backend.serve('/a', response)
    const proxy = await start({ cache: { ...cache, maxTtl: 30 } })
    await proxy.get('/a')
    expect((await proxy.get('/a')).cache).toBe(`larder; hit; ttl=${ttl}`)
    clock.advance(ttl)
    expect((await proxy.get('/a')).cache).toMatch(/fwd=(?:stale|uri-miss); stored/)
  })

  test("bounds the response's own stale window, and starts anew with a 304", async ({ backend, start, clock }) => {
    const { headers } = control('max-age=600, stale-while-revalidate=31535400', { ETag: '"1"' })
    backend.serve('/a', (_, count) => ({ headers, status: count === 1 ? 200 : 304 }))
    const proxy = await start({ cache: { maxTtl: 30 } })
    await proxy.get('/a')
    clock.advance(60)
    expect((await proxy.get('/a')).cache).toBe('larder; fwd=stale; fwd-status=304; stored')
    expect((await proxy.get('/a')).cache).toBe('larder; hit; ttl=30')
  })

  test('reaches what was stored before it was set', async ({ backend, start, clock }) => {
    backend.serve('/a', { maxAge: 3600 })
    const proxy = await start()
    await proxy.get('/a')
    clock.advance(10)
    proxy.reload({ cache: { maxTtl: 30 } })
    expect((await proxy.get('/a')).cache).toBe('larder; hit; ttl=20')
    clock.advance(20)
    expect((await proxy.get('/a')).cache).toBe('larder; fwd=stale; stored')
  })
})

describe('statusTtl', () => {
  const cache = { defaultTtl: 600, statusTtl: { 404: 30, '3xx': 20, 301: 10, 410: 0 } }

  test.for([
    [{ status: 404, maxAge: null }, 'hit; ttl=30'],
    [{ status: 302, maxAge: null }, 'hit; ttl=20'],
    [{ status: 301, maxAge: null }, 'hit; ttl=10'],
    [{ status: 200, maxAge: null }, 'hit; ttl=600'],
    [{ status: 404, maxAge: 5 }, 'hit; ttl=5'],
    [{ status: 410, maxAge: null }, 'detail=no-lifetime'],
    [{ status: 403, maxAge: null }, 'detail=status'],
    [{ status: 302, ...control('no-cache') }, 'detail=expired'],
    [{ status: 404, ...control('private') }, 'detail=private'],
  ])('%j: %s', async ([response, status], { backend, start }) => {
    backend.serve('/a', response)
    const proxy = await start({ cache })
    await proxy.get('/a')
    expect((await proxy.get('/a')).cache).toContain(status)
  })
})

describe('ignoreDirectives', () => {
  test.for([
    ['no-store', 'no-store, max-age=60', 'hit; ttl=60'],
    ['private', 'private', 'hit; ttl=5'],
    ['no-cache', 'no-cache, max-age=60', 'hit; ttl=60'],
    ['no-cache', 'no-cache, no-store', 'detail=no-store'],
  ])('with %s, %j: %s', async ([ignoreDirectives, value, status], { backend, start }) => {
    backend.serve('/a', control(value))
    const proxy = await start({ cache: { ignoreDirectives, defaultTtl: 5 } })
    await proxy.get('/a')
    expect(await proxy.get('/a')).toMatchObject({
      cache: expect.stringContaining(status),
      headers: { 'cache-control': value },
    })
  })

  test('must-revalidate gives way to a stale window, for anonymous requests', async ({ backend, start, clock }) => {
    backend.serve('/a', (_, count) => (count === 1 ? control('max-age=1, must-revalidate') : { status: 503 }))
    const proxy = await start({ cache: { ignoreDirectives: 'must-revalidate' } })
    await proxy.get('/a')
    clock.advance(2)
    expect([(await proxy.get('/a')).status, (await proxy.get('/a', ALICE)).status]).toEqual([200, 503])
  })
})

describe.for([
  [{ statusTtl: { 200: 60 } }, { 'Cache-Control': 'public' }],
  [{ statusTtl: { 200: 60 } }, { 'Cache-Control': 'must-revalidate', Vary: 'Cookie, Authorization' }],
  [{ ignoreDirectives: 'private' }, { 'Cache-Control': 'private, public, max-age=60' }],
  [{ ignoreDirectives: 'no-store' }, { 'CDN-Cache-Control': 'no-store, max-age=60' }],
  [{ ignoreDirectives: 'no-cache' }, { 'Cache-Control': 'no-cache, public, max-age=60' }],
])('what owes its place to %j, with %j', ([cache, headers]) => {
  test.for(['Cookie', 'Authorization'])(
    'is neither from nor for a request with %s',
    async (name, { backend, start }) => {
      backend.serve('/a', (request) => ({ headers, body: request.headers[name.toLowerCase()] ?? 'anonymous' }))
      const proxy = await start({ cache })
      const bodies = []
      for (const user of ['alice', '', 'bob', ''])
        bodies.push((await proxy.get('/a', user ? { [name]: user } : {})).body)
      expect([bodies, backend.count('/a')]).toEqual([['alice', 'anonymous', 'bob', 'anonymous'], 3])
    },
  )
})

test('allowReload by address goes by the client, not by its load balancer', async ({ backend, start }) => {
  backend.serve('/a')
  const proxy = await start({ trustedProxies: '127.0.0.1', cache: { allowReload: ['10.1.0.0/16', '127.0.0.1'] } })
  const reload = async (client) =>
    (await proxy.get('/a', { 'Cache-Control': 'no-cache', 'X-Forwarded-For': client })).cache
  await proxy.get('/a')
  expect([await reload('10.2.0.1'), await reload('10.1.0.1')]).toEqual([
    'larder; hit; ttl=60',
    'larder; fwd=request; stored',
  ])
})
