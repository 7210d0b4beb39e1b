import fc from 'fast-check'
import { onTestFinished } from 'vitest'
import { anyPath, compilePattern, leadingSegments } from '../../src/proxy/pattern.ts'
import { Backend } from '../support/backend.ts'
import { expect, test } from '../support/fixtures.ts'

async function another(clock, body) {
  const backend = await new Backend(clock).listen()
  backend.serve('*', (_, n) => ({ body: `${body}${n}` }))
  onTestFinished(() => backend.close())
  return backend
}

test.for([
  [{ path: '/api/*', rewrite: '/v2/*' }, 'a.test/api/x/y?q=1', '/v2/x/y?q=1'],
  [{ path: '/api/*', rewrite: '/v2/*' }, 'a.test/api', '/v2/'],
  [{ path: '/api/*', rewrite: '/v2/*' }, 'a.test/apis', '/apis'],
  [{ path: '/api/*', rewrite: '/v2/*' }, 'a.test/api/%2e%2e/secret', '/secret'],
  [{ path: '/users/:id', rewrite: '/u?id=:id' }, 'a.test/users/7&admin=1?q', '/u?id=7%26admin%3D1&q'],
  [{ path: '/users/:id', rewrite: '/u/:id' }, 'a.test/users/7/posts', '/users/7/posts'],
  [{ path: '/f/:name.:kind', rewrite: '/:kind/:name' }, 'a.test/f/a.tar.gz', '/tar.gz/a'],
  [{ path: '*.css', rewrite: '/styles*' }, 'a.test/a/b.css', '/styles/a/b'],
  [{ path: ['/a', '/b.c'], rewrite: '/hit' }, 'a.test/b.c', '/hit'],
  [{ path: ['/a', '/b.c'], rewrite: '/hit' }, 'a.test/bxc', '/bxc'],
  [{ path: /^\/y(\d+)\/(?<slug>\w+)$/g, rewrite: '/:slug/$1' }, 'a.test/y2024/news', '/news/2024'],
  [{ host: ':tenant.Example.com', path: '/*', rewrite: '/t/:tenant/*' }, 'ACME.example.com.:8080/a', '/t/acme/a'],
  [{ host: ':tenant.example.com', rewrite: '/:tenant' }, 'a.b.example.com/a', '/a'],
  [{ host: '*.example.com', rewrite: '/hit' }, 'a.b.example.com/a', '/hit'],
  [{ host: '*.example.com', rewrite: '/hit' }, 'example.com.evil.test/a', '/a'],
  [{ host: ['x.test', /^y\./], rewrite: '/hit' }, 'y.test/a', '/hit'],
  [{ host: 'a.test:81', rewrite: '/hit' }, 'a.test:82/a', '/a'],
  [{ host: 'a.test:81', rewrite: '/hit' }, 'a.test:81/a', '/hit'],
  [{ host: /^(\w+)\.example\.com$/, path: '/*', rewrite: '/t/$1/*' }, 'alice.example.com/bob', '/t/alice/bob'],
  [{ method: 'get', rewrite: '/hit' }, 'a.test/a', '/hit'],
  [{ method: ['POST', 'PUT'], rewrite: '/hit' }, 'a.test/a', '/a'],
  [{ when: ({ query, client }) => query.has('x') && client === '127.0.0.1', rewrite: '/hit' }, 'a.test/a?x', '/hit?x'],
])('%o sends %s to %s', async ([route, url, expected], { backend, start }) => {
  const proxy = await start({ routes: [route] })
  for (const method of ['GET', 'HEAD']) await proxy.send(method, `http://${url}`)
  expect(backend.requests.map((request) => request.url)).toEqual([expected, expected])
})

test('a capture cannot become a dot segment', async ({ backend, start }) => {
  const proxy = await start({ routes: [{ path: '/img-:name', rewrite: '/files/:name/raw' }] })
  expect((await proxy.get('/img-..')).status).toBe(400)
  expect(backend.requests).toEqual([])
})

test('the first match wins, however specific the later ones', async ({ backend, start }) => {
  const paths = ['/a/b/c', '/a/*', /x$/, '/a/b/d', '/b/x', '/b/*']
  const proxy = await start({ routes: paths.map((path, index) => ({ path, rewrite: `/${index}` })) })
  for (const path of ['/a/b/c', '/a/b/d', '/b/x', '/b/y', '/c']) await proxy.get(path)
  expect(backend.requests.map(({ url }) => url)).toEqual(['/0', '/1', '/2', '/5', '/c'])
})

test('the index never hides a route that would match', () => {
  const text = (pieces) => fc.array(fc.constantFrom(...pieces), { maxLength: 6 }).map((parts) => parts.join(''))
  const pattern = fc.oneof(
    text(['a', '/', '/a', '/*', '/:x/'])
      .filter((body) => body.split(':x').length < 3)
      .map((body) => `/${body}`),
    text(['a', '\\/', '\\/a', 'b?', '\\/?', '(a|b)', '(?!b)', '[(]?', '|', '[|]', '\\/{0,1}']).map(
      (body) => new RegExp(`^\\/${body}`),
    ),
  )
  const property = fc.property(
    pattern,
    fc.array(text(['a', 'b', '/']), { minLength: 30, maxLength: 30 }),
    (written, rests) => {
      const lead = leadingSegments(written)
      const sieve = anyPath([written, '/z/:x/*'])
      expect(rests.filter((rest) => sieve.test(`/${rest}`) !== compilePattern(written, '/').test(`/${rest}`))).toEqual(
        [],
      )
      for (const rest of rests.filter((one) => compilePattern(written, '/').test(`/${one}`)))
        expect(rest.split('/').slice(0, lead.length)).toEqual(lead)
    },
  )
  fc.assert(property, { seed: 4, numRuns: 2000 })
})

test('without a match or a top-level upstream, 404', async ({ backend, start }) => {
  const proxy = await start({ upstream: undefined, routes: [{ path: '/a', upstream: backend.url }] })
  backend.serve('*')
  expect((await proxy.get('/a')).status).toBe(200)
  expect(await proxy.get('/b')).toMatchObject({ status: 404, cache: 'larder; detail=no-route' })
})

test('routes that send one URL to different upstreams share no entry, and a write on a third clears both', async ({
  backend,
  start,
  clock,
}) => {
  const [canary, primary] = [await another(clock, 'canary'), await another(clock, 'primary')]
  const proxy = await start({
    routes: [
      { method: 'POST', upstream: primary.url },
      { when: ({ headers }) => headers['x-canary'], upstream: canary.url, cache: { ignoreQuery: ['v'] } },
    ],
  })
  backend.serve('/a', (_, n) => ({ body: `stable${n}` }))
  const read = async () => [(await proxy.get('/a?v=1')).body, (await proxy.get('/a?v=1', { 'X-Canary': 1 })).body]
  expect([await read(), await read()]).toEqual(Array(2).fill(['stable1', 'canary1']))
  await proxy.send('POST', '/a?v=1')
  expect(await read()).toEqual(['stable2', 'canary2'])
})

test('nor do routes whose cache settings differ', async ({ backend, start }) => {
  const proxy = await start({ routes: [{ when: ({ headers }) => headers['x-inside'], cache: { setCookie: 'store' } }] })
  backend.serve('/a', (_, n) => ({ headers: { 'Set-Cookie': `id=${n}` } }))
  await proxy.get('/a', { 'X-Inside': 1 })
  expect((await proxy.get('/a')).headers['set-cookie']).toEqual(['id=2'])
})

test('nor routes whose functions differ only in what they enclose', async ({ backend, start }) => {
  const by = (name) => ({ when: ({ headers }) => name in headers, cache: { key: ({ headers }) => headers[name] } })
  const proxy = await start({ routes: [by('x-user'), by('x-org')] })
  backend.serve('/a', (_, n) => ({ body: `${n}` }))
  await proxy.get('/a', { 'X-User': 7 })
  expect((await proxy.get('/a', { 'X-Org': 7 })).body).toBe('2')
})

test("a route's cache settings lie over the top level's, or turn it off", async ({ backend, start }) => {
  const routes = [
    { path: '/off', cache: false },
    { path: '/own', cache: { ttl: 5 } },
    { path: '/unset', cache: { ttl: undefined } },
  ]
  const proxy = await start({ cache: { ttl: 99, ignoreQuery: ['v'] }, routes })
  backend.serve('*')
  const statuses = []
  for (const path of ['/off', '/own', '/unset', '/other']) {
    await proxy.get(`${path}?v=1`)
    statuses.push((await proxy.get(`${path}?v=2`)).cache)
  }
  expect(statuses).toEqual([
    'larder; fwd=bypass; detail=cache-off',
    ...[5, 60, 99].map((ttl) => `larder; hit; ttl=${ttl}`),
  ])
})

test.for([() => JSON.parse('{'), () => Promise.reject(new Error('late'))])(
  'a predicate that fails, fails that request only: %#',
  async (when, { backend, start }) => {
    const proxy = await start({ routes: [{ path: '/bad', when }] })
    backend.serve('*')
    expect([(await proxy.get('/bad')).status, (await proxy.get('/good')).status]).toEqual([500, 200])
  },
)
