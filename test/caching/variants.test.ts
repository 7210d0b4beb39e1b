import { describe, expect, test } from '../support/fixtures.ts'

const echo =
  (vary, ...names) =>
  (request) => ({ headers: { Vary: vary }, body: names.map((name) => request.headers[name]).join() })

test('two Vary lines make four variants', async ({ backend, proxy }) => {
  backend.serve('/a', echo(['X-A', 'X-B'], 'x-a', 'x-b'))
  for (const pair of ['00', '01', '10', '11', '00', '01', '10', '11']) {
    expect((await proxy.get('/a', { 'X-A': pair[0], 'X-B': pair[1] })).body).toBe(`${pair[0]},${pair[1]}`)
  }
  expect(backend.count('/a')).toBe(4)
})

test.for([
  ['X-A', 'a, b', 'a ,b', true],
  ['X-A', 'a, b', 'b, a', false],
  ['X-A', 'a', 'A', false],
  ['X-A', '"a, b"', '"a,b"', false],
  ['X-A', '', undefined, false],
  ['Cookie', 'id=a, b', 'id=a,b', false],
  ['Accept-Encoding', 'gzip, br', 'BR,GZip', true],
  ['Accept-Encoding', 'gzip, br', 'gzip', false],
  ['Accept-Language', 'en, de;q=0.5', 'DE; q=0.5,en', true],
  ['Accept-Language', 'en', 'de;q=0.5, fr;q=0.9', true],
  ['Accept-Language', 'en', 'fr, de', false],
  ['Accept-Language', 'en', 'de, fr;q=0.9', false],
])('Vary: %s, stored for %j, asked with %j: hit is %s', async ([name, first, second, hit], { backend, proxy }) => {
  backend.serve('/a', { headers: { Vary: name.toUpperCase(), 'Content-Language': 'FR' } })
  await proxy.get('/a', { [name]: first })
  const { cache } = await proxy.get('/a', second === undefined ? {} : { [name]: second })
  expect(cache).toBe(hit ? 'larder; hit; ttl=60' : 'larder; fwd=vary-miss; stored')
})

test('Vary compares what the backend saw, not what the client claimed', async ({ backend, start }) => {
  const proxy = await start({ trustedProxies: ['127.0.0.1'] })
  backend.serve('/a', echo('X-A', 'x-a'))
  await proxy.get('/a', { 'X-A': 'hidden', Connection: 'X-A' })
  expect((await proxy.get('/a', { 'X-A': 'hidden' })).body).toBe('hidden')
  backend.serve('/b', echo('X-Forwarded-For', 'x-forwarded-for'))
  await proxy.get('/b', { 'X-Real-IP': '192.0.2.1' })
  expect((await proxy.get('/b', { 'X-Real-IP': '192.0.2.2' })).body).toBe('192.0.2.2, 127.0.0.1')
})

test('beyond maxVariants the oldest goes', async ({ backend, start, clock }) => {
  const proxy = await start({ cache: { maxVariants: 2 } })
  backend.serve('/a', echo('X-A', 'x-a'))
  for (const value of '123') {
    await proxy.get('/a', { 'X-A': value })
    clock.advance(1)
  }
  for (const value of '23') expect((await proxy.get('/a', { 'X-A': value })).cache).toMatch(/hit/)
  expect(await proxy.get('/a', { 'X-A': '1' })).toMatchObject({ body: '1', cache: 'larder; fwd=vary-miss; stored' })
})

describe('the key', () => {
  test.for([
    ['/a/b', '/a/x/../b', true],
    ['/a/b', '/a/%2e/x/.%2E/b', true],
    ['/a/b', '/a//b', false],
    ['/a/b', '/a/%62', false],
    ['/a/b', '/a/B', false],
    ['/a', '/a?', false],
    ['/a?x=1&y=2', '/a?y=2&x=1', false],
    ['/a?x=1&y=2', '/a?y=2&x=1', true, { sortQuery: true }],
    ['/a?x=1&x=2', '/a?x=2&x=1', false, { sortQuery: true }],
    ['/a?x=1', '/a?utm_source=n&x=1&gclid', true, { ignoreQuery: ['utm_*', 'gclid'] }],
    ['/a', '/a?utm_source=n', true, { ignoreQuery: ['utm_*'] }],
    ['/a', '/a?my_utm_source=n', false, { ignoreQuery: ['utm_*'] }],
  ])('%s and %s are one entry: %s', async ([plain, other, same, cache], { backend, start }) => {
    const proxy = await start({ cache })
    backend.serve('*', ({ url }) => ({ body: url }))
    expect((await proxy.get(other)).body).toBe(same ? plain : other)
    expect((await proxy.get(plain)).body).toBe(plain)
    expect(backend.requests).toHaveLength(same ? 1 : 2)
  })

  test('hosts are apart, whatever their case and default port', async ({ backend, proxy }) => {
    backend.serve('/a', ({ headers }) => ({ body: headers['x-forwarded-host'] }))
    const hosts = [`One.test:${proxy.url.startsWith('https') ? 443 : 80}`, 'one.test', 'two.test', 'one.test:81']
    const bodies = []
    for (const Host of hosts) bodies.push((await proxy.get('/a', { Host })).body)
    expect(bodies).toEqual(['one.test', 'one.test', 'two.test', 'one.test:81'])
    expect(backend.count('/a')).toBe(3)
  })

  test('cache.key splits a URL, and a write clears every part', async ({ backend, start }) => {
    const proxy = await start({ cache: { key: ({ headers }) => headers['x-tenant'] } })
    backend.serve('/a', ({ headers }, n) => ({ body: `${headers['x-tenant']}${n}` }))
    const read = async () => [
      (await proxy.get('/a', { 'X-Tenant': 'x' })).body,
      (await proxy.get('/a', { 'X-Tenant': 'y' })).body,
    ]
    expect([await read(), await read()]).toEqual(Array(2).fill(['x1', 'y2']))
    await proxy.send('PUT', '/a')
    expect(await read()).toEqual(['x4', 'y5'])
  })

  test('a key function that throws, or is async, fails that request only', async ({ backend, start }) => {
    const key = ({ path }) => (path === '/async' ? Promise.resolve('x') : path === '/a' ? '' : path.secret.stuff)
    const proxy = await start({ cache: { key } })
    backend.serve('*')
    for (const path of ['/throws', '/async']) {
      expect(await proxy.get(path)).toMatchObject({ status: 500, body: expect.not.stringContaining('stuff') })
    }
    expect((await proxy.get('/a')).status).toBe(200)
  })
})

test('a compressed response varies on Accept-Encoding, whether it says so or not', async ({ backend, proxy }) => {
  backend.serve('/a', ({ headers }) => (headers['accept-encoding'] ? { headers: { 'Content-Encoding': 'gzip' } } : {}))
  await proxy.get('/a', { 'Accept-Encoding': 'gzip' })
  expect((await proxy.get('/a')).headers['content-encoding']).toBeUndefined()
})

test('a response that was replaced by one with another Vary does not come back', async ({ backend, proxy, clock }) => {
  for (const next of [{}, { headers: { Vary: 'X-A' } }, { status: 410, maxAge: null }]) {
    backend.serve('/a', next)
    await proxy.get('/a')
    clock.advance(61)
  }
  backend.serve('/a', { status: 503, maxAge: null })
  expect((await proxy.get('/a')).status).toBe(503)
})

test('a variant that has been purged, or is past all use, makes no vary-miss', async ({ backend, proxy, clock }) => {
  backend.serve('/a', { headers: { Vary: 'X-A' } })
  await proxy.get('/a')
  await proxy.send('PUT', '/a')
  expect((await proxy.get('/a')).cache).toBe('larder; fwd=uri-miss; stored')
  clock.advance(2 * 3600)
  expect((await proxy.get('/a')).cache).toBe('larder; fwd=uri-miss; stored')
})
