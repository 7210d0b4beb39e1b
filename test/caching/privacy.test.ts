import { describe, expect, test } from '../support/fixtures.ts'

const ALICE = { Cookie: 'session=alice' }
const BEARER = { Authorization: 'Bearer alice' }
const personal = (headers) => (request) => ({
  headers,
  body: request.headers.cookie ?? request.headers.authorization ?? 'anonymous',
})

test.for([
  [ALICE, { 'Cache-Control': 'max-age=60' }, 'detail=private-request'],
  [ALICE, { 'Cache-Control': 'max-age=60, must-revalidate' }, 'detail=private-request'],
  [ALICE, { 'Cache-Control': 'max-age=60, public' }, 'stored'],
  [ALICE, { 'Cache-Control': 's-maxage=60' }, 'detail=private-request'],
  [ALICE, { 'Cache-Control': 'public, max-age=0, s-maxage=60' }, 'stored'],
  [ALICE, { 'Cache-Control': 's-maxage=60', Vary: 'Cookie' }, 'stored'],
  [BEARER, { 'Cache-Control': 's-maxage=60' }, 'stored'],
  [{ ...ALICE, ...BEARER }, { 'Cache-Control': 's-maxage=60' }, 'detail=private-request'],
  [ALICE, { 'CDN-Cache-Control': 'max-age=60' }, 'stored'],
  [ALICE, { Vary: 'Cookie' }, 'stored'],
  [BEARER, { 'Cache-Control': 'max-age=60' }, 'detail=authorization'],
  [BEARER, { Vary: 'Authorization' }, 'detail=authorization'],
  [BEARER, { 'CDN-Cache-Control': 'max-age=60' }, 'detail=authorization'],
  [BEARER, { 'Cache-Control': 'max-age=60, must-revalidate' }, 'stored'],
  [BEARER, { 'Cache-Control': 'max-age=60, public' }, 'stored'],
  [{ ...ALICE, ...BEARER }, { 'Cache-Control': 'max-age=60, must-revalidate' }, 'detail=private-request'],
])('a request with %j, answered with %j: %s', async ([request, headers, verdict], { backend, proxy }) => {
  backend.serve('/a', personal(headers))
  expect((await proxy.get('/a', request)).cache).toBe(`larder; fwd=uri-miss; ${verdict}`)
  const shared = verdict === 'stored' && !headers.Vary
  expect((await proxy.get('/a')).body === 'anonymous').toBe(!shared)
})

test('privateHeaders names further credentials, and cannot make Authorization public', async ({ backend, start }) => {
  const proxy = await start({ cache: { privateHeaders: ['X-Api-Key'] } })
  backend.serve('*')
  expect((await proxy.get('/a', { 'x-api-key': 'k' })).cache).toMatch(/private-request/)
  expect((await proxy.get('/b', BEARER)).cache).toMatch(/authorization/)
  expect((await proxy.get('/c', ALICE)).cache).toMatch(/stored/)
})

test('a private request may have a shared entry', async ({ backend, proxy }) => {
  backend.serve('/a', personal({}))
  await proxy.get('/a')
  expect((await proxy.get('/a', ALICE)).cache).toMatch(/hit/)
})

test.for([{ defaultTtl: 60 }, { ttl: 60 }, {}])(
  'but not one with a guessed lifetime (%j), even when the backend fails',
  async (cache, { backend, start, clock }) => {
    const proxy = await start({ cache })
    backend.serve('/a', (request) => ({ ...personal({ 'Last-Modified': clock.date(-600) })(request), maxAge: null }))
    await proxy.get('/a')
    expect((await proxy.get('/a', ALICE)).body).toBe('session=alice')
    expect(await proxy.get('/a')).toMatchObject({ body: 'anonymous', cache: 'larder; hit; ttl=60' })
    backend.serve('/a', { status: 503, maxAge: null })
    expect((await proxy.get('/a', ALICE)).status).toBe(503)
  },
)

test('ignored cookies are removed, so that they do not make a request private', async ({ backend, start }) => {
  const proxy = await start({ cache: { ignoreCookies: ['_ga*', '*_seen_*'] } })
  backend.serve('*', personal({}))
  expect(await proxy.get('/a', { Cookie: '_ga=1; a_seen_b=2' })).toMatchObject({
    body: 'anonymous',
    cache: 'larder; fwd=uri-miss; stored',
  })
  expect((await proxy.get('/b', { Cookie: '_ga_x=1; session=a; theme=b' })).body).toBe('session=a; theme=b')
  expect((await proxy.send('POST', '/c', { headers: { Cookie: '_ga=1' } })).body).toBe('_ga=1')
})

describe("one user's response never reaches another", () => {
  test('through a shared fetch', async ({ backend, proxy }) => {
    backend.serve('/a', personal({}))
    const held = backend.hold('/a', { body: 'session=alice' })
    const alice = proxy.get('/a', ALICE)
    await held.received
    const others = Promise.all([proxy.crowd(5, '/a'), proxy.get('/a', { Cookie: 'session=bob' })])
    await proxy.arrived()
    held.release()
    const [anonymous, bob] = await others
    expect((await alice).body).toBe('session=alice')
    expect(anonymous.map(({ body }) => body)).toEqual(Array(5).fill('anonymous'))
    expect(['session=bob', 'anonymous']).toContain(bob.body)
    expect(backend.seen('/a').filter(({ headers }) => !headers.cookie)).toHaveLength(1)
  })

  test.for([200, 304])('through a revalidation that brings a %i', async (status, { backend, proxy, clock }) => {
    backend.serve('/a', { headers: { ETag: '"1"' }, body: 'shared' })
    await proxy.get('/a')
    clock.advance(61)
    backend.serve('/a', { status, headers: { 'X-User': 'alice' }, body: 'alice' })
    expect((await proxy.get('/a', ALICE)).headers['x-user']).toBe('alice')
    backend.serve('/a', { status: 503, maxAge: null })
    const next = await proxy.get('/a')
    expect([next.body, next.headers['x-user']]).toEqual(['shared', undefined])
  })

  test('through a 304 that leans on the stored `public`', async ({ backend, proxy, clock }) => {
    backend.serve('/a', { headers: { ETag: '"1"', 'Cache-Control': 'public, max-age=60' } })
    await proxy.get('/a')
    clock.advance(61)
    backend.serve('/a', { status: 304, maxAge: null, headers: { 'X-Csrf': 'alice' } })
    expect((await proxy.get('/a', ALICE)).headers['x-csrf']).toBe('alice')
    const next = await proxy.get('/a')
    expect([next.cache, next.headers['x-csrf']]).toEqual(['larder; hit; ttl=60', undefined])
  })

  test('through a 304 that says only `s-maxage`', async ({ backend, proxy, clock }) => {
    backend.serve('/a', { headers: { ETag: '"1"', 'CDN-Cache-Control': 'max-age=60' } })
    await proxy.get('/a')
    clock.advance(61)
    backend.serve('/a', { status: 304, headers: { 'Cache-Control': 's-maxage=60', 'X-Csrf': 'alice' } })
    await proxy.get('/a', ALICE)
    const next = await proxy.get('/a')
    expect([next.cache, next.headers['x-csrf']]).toEqual(['larder; hit; ttl=60', undefined])
  })

  test('through trailers', async ({ backend, proxy }) => {
    const upstream = backend.stream('/a', { body: 'x' })
    await proxy.open('/a')
    const follower = await proxy.open('/a')
    const response = await upstream
    response.addTrailers({ 'X-Session': 'alice' })
    response.end()
    expect(await follower.finish()).toMatchObject({
      complete: true,
      trailers: expect.not.objectContaining({ 'x-session': 'alice' }),
    })
  })

  test('through a background refresh', async ({ backend, proxy, clock }) => {
    backend.serve('/a', personal({ 'Cache-Control': 'max-age=60, stale-while-revalidate=60' }))
    await proxy.get('/a')
    clock.advance(61)
    await proxy.get('/a', ALICE)
    await backend.reached('/a', 2)
    await proxy.arrived()
    expect((await proxy.get('/a')).body).toBe('anonymous')
  })

  test('through a 304 that sets a cookie', async ({ backend, start, clock }) => {
    const proxy = await start({ cache: { setCookie: 'strip' } })
    backend.serve('/a', { headers: { ETag: '"1"' } })
    await proxy.get('/a')
    clock.advance(61)
    backend.serve('/a', { status: 304, headers: { 'Set-Cookie': 'session=new' } })
    expect((await proxy.get('/a')).headers['set-cookie']).toEqual(['session=new'])
    expect(await proxy.get('/a')).toMatchObject({
      cache: 'larder; hit; ttl=60',
      headers: expect.not.objectContaining({ 'set-cookie': ['session=new'] }),
    })
  })
})

test.for([
  ['bypass', undefined, 2],
  ['strip', undefined, 1],
  ['store', ['a=1', 'b=2'], 1],
])(
  'setCookie %s: the first client gets both cookies, and one that joined gets %j',
  async ([setCookie, theirs, fetches], { backend, start }) => {
    const proxy = await start({ cache: { setCookie } })
    backend.serve('/a')
    const held = backend.hold('/a', {
      headers: { 'Cache-Control': 'public, max-age=60', 'Set-Cookie': ['a=1', 'b=2'] },
    })
    const first = proxy.get('/a')
    await held.received
    const second = proxy.get('/a')
    await proxy.arrived()
    held.release()
    expect((await first).headers['set-cookie']).toEqual(['a=1', 'b=2'])
    expect((await second).headers['set-cookie']).toEqual(theirs)
    expect((await proxy.get('/a')).headers['set-cookie']).toEqual(theirs)
    expect(backend.count('/a')).toBe(fetches)
  },
)

test.for([
  ['in a stale window', { staleWhileRevalidate: 60 }, false],
  ['under ttl', { ttl: 60 }, false],
  ['on an equal ETag', {}, false],
  ['on a failure', {}, true],
])(
  "one user's file with Express's `public, max-age=0` reaches nobody else %s",
  async ([, cache, failing], { backend, start }) => {
    const proxy = await start({ cache })
    const headers = { 'Cache-Control': 'public, max-age=0', ETag: 'W/"5-1"' }
    for (const [name, reason] of [
      ['Cookie', 'private-request'],
      ['Authorization', 'authorization'],
    ]) {
      backend.serve(`/${name}`, (request, count) => {
        if (count === 1) return { headers, body: 'alice' }
        return { headers, body: 'other', status: failing ? 500 : request.headers['if-none-match'] ? 304 : 200 }
      })
      expect((await proxy.get(`/${name}`, { [name]: 'alice' })).cache).toContain(`detail=${reason}`)
      expect((await proxy.get(`/${name}`, { [name]: 'bob' })).body).toBe('other')
      expect((await proxy.get(`/${name}`)).body).toBe('other')
    }
  },
)

test.for([
  ['Authorization', { 'Cache-Control': 'max-age=0, must-revalidate' }, { ttl: 60 }],
  ['Authorization', { 'Cache-Control': 'must-revalidate' }, { defaultTtl: 60 }],
  ['Authorization', { 'Cache-Control': 'public, no-cache' }, { ttl: 60 }],
  ['Cookie', { 'Cache-Control': 's-maxage=0' }, { ttl: 60 }],
  ['Cookie', { 'CDN-Cache-Control': 'no-cache' }, { ttl: 60 }],
])(
  'with %s, %j was to be validated for each user, and %j does not share it',
  async ([name, headers, cache], { backend, start }) => {
    const proxy = await start({ cache })
    backend.serve('/a', (_, count) => ({ maxAge: null, headers: { ...headers, ETag: `"${count}"` }, body: `${count}` }))
    await proxy.get('/a', { [name]: 'alice' })
    expect((await proxy.get('/a')).body).toBe('2')
  },
)
