import { describe, expect, test } from '../support/fixtures.ts'

/** GETs say how many writes there have been. Writes answer as the test says. */
function versioned(backend, { read = () => ({}), write = {} } = {}) {
  let version = 0
  backend.serve('*', (request) => {
    if (request.method === 'GET') return { body: `v${version}`, ...read(request) }
    version++
    return { maxAge: null, ...write }
  })
}

test('a PUT clears every variant', async ({ backend, proxy }) => {
  versioned(backend, { read: () => ({ headers: { Vary: 'X-A' } }) })
  const read = async () => (await proxy.crowd(2, '/a', (index) => ({ 'X-A': index }))).map(({ body }) => body)
  await read()
  expect((await proxy.send('PUT', '/a', { body: 'x' })).cache).toBe('larder; fwd=method; detail=method')
  expect(await read()).toEqual(['v1', 'v1'])
  await read()
  expect(backend.count('/a')).toBe(5)
})

test.for([
  ['POST', 200, true],
  ['DELETE', 204, true],
  ['PATCH', 303, true],
  ['MKCOL', 201, true],
  ['POST', 403, false],
  ['POST', 500, false],
  ['OPTIONS', 200, false],
])('%s answered with %i invalidates: %s', async ([method, status, invalidates], { backend, proxy }) => {
  versioned(backend, { write: { status } })
  await proxy.get('/a')
  await proxy.send(method, '/a')
  expect((await proxy.get('/a')).body).toBe(invalidates ? 'v1' : 'v0')
})

test.for([
  [{ Location: '/dir/b' }, true],
  [{ Location: '../dir/./b#top' }, true],
  [{ 'Content-Location': 'b' }, true],
  [{ Location: 'https://SITE.test/dir/b' }, true],
  [{ Location: 'http://other.test/dir/b' }, false],
  [{ 'Cache-Group-Invalidation': '"x", "news"' }, true],
  [{ 'Cache-Group-Invalidation': '"News"' }, false],
])('a write answered with %j invalidates the neighbour: %s', async ([headers, invalidates], { backend, proxy }) => {
  versioned(backend, { read: () => ({ headers: { 'Cache-Groups': '"news"' } }), write: { headers } })
  const read = (Host) => proxy.get('/dir/b', { Host })
  await Promise.all([read('site.test'), read('other.test')])
  await proxy.send('POST', '/dir/a', { headers: { Host: 'site.test' } })
  expect([(await read('site.test')).body, (await read('other.test')).body]).toEqual([invalidates ? 'v1' : 'v0', 'v0'])
})

test('a write reaches the entry whatever its scheme and ignored query', async ({ backend, start }) => {
  const proxy = await start({ trustedProxies: ['127.0.0.0/8'], cache: { ignoreQuery: ['utm_*'] } })
  versioned(backend)
  await proxy.get('/a', { 'X-Forwarded-Proto': 'https' })
  await proxy.send('POST', '/a?utm_source=x')
  expect(backend.last('/a').url).toBe('/a?utm_source=x')
  expect((await proxy.get('/a', { 'X-Forwarded-Proto': 'https' })).body).toBe('v1')
})

test('a write invalidates though its client has left', async ({ backend, proxy }) => {
  backend.serve('/a', { body: 'old' })
  await proxy.get('/a')
  const held = backend.hold('/a')
  const write = proxy.open('/a', { method: 'POST' })
  await held.received
  write.leave()
  await proxy.arrived()
  await held.release()
  backend.serve('/a', { body: 'new' })
  await proxy.arrived()
  expect((await proxy.get('/a')).body).toBe('new')
})

test('a DELETE invalidates if its repeat is refused because the first copy has worked', async ({ backend, proxy }) => {
  backend.serve('/a', { body: 'old' })
  await proxy.get('/a')
  const first = backend.hold('/a')
  backend.serve('/a', { status: 404, maxAge: null })
  const deleting = proxy.send('DELETE', '/a')
  ;(await first.response).socket.destroy()
  expect([(await deleting).status, (await proxy.get('/a')).status]).toEqual([404, 404])
})

test('an invalidated entry does not cover for a failure', async ({ backend, proxy }) => {
  versioned(backend)
  await proxy.get('/a')
  await proxy.send('POST', '/a')
  backend.serve('/a', { status: 503, maxAge: null })
  expect((await proxy.get('/a')).status).toBe(503)
})

describe('a write wins against a fetch in flight', () => {
  test.for([
    ['a miss', undefined, { body: 'v0' }],
    ['a revalidation', 'max-age=60', { status: 304 }],
    ['a background refresh', 'max-age=60, stale-while-revalidate=60', { body: 'v0' }],
  ])('%s', async ([, control, late], { backend, proxy, clock }) => {
    versioned(backend, { read: () => ({ headers: { 'Cache-Control': control ?? 'max-age=60', ETag: '"e"' } }) })
    if (control) await proxy.get('/a')
    clock.advance(61)
    const slow = backend.hold('/a', late)
    const first = proxy.get('/a')
    await slow.received
    await proxy.send('POST', '/a')
    expect((await proxy.get('/a')).body).toBe('v1')
    await slow.release()
    expect((await first).body).toBe('v0')
    await proxy.arrived()
    expect(await proxy.get('/a')).toMatchObject({ body: 'v1', cache: 'larder; hit; ttl=60' })
  })

  test('whose body is still arriving', async ({ backend, proxy }) => {
    versioned(backend)
    const upstream = backend.stream('/a', { body: 'v' })
    const first = await proxy.open('/a')
    await proxy.send('POST', '/a')
    ;(await upstream).end('0')
    await first.finish()
    expect((await proxy.get('/a')).body).toBe('v1')
  })

  test('whose group is not known yet', async ({ backend, proxy }) => {
    const headers = { 'Cache-Groups': '"news"' }
    versioned(backend, { read: () => ({ headers }), write: { headers: { 'Cache-Group-Invalidation': '"news"' } } })
    const slow = backend.hold('/a', { headers, body: 'v0' })
    const first = proxy.get('/a')
    await slow.received
    await proxy.send('POST', '/other')
    const later = proxy.crowd(5, '/a')
    await proxy.arrived()
    slow.release()
    expect(await first).toMatchObject({ body: 'v0', cache: 'larder; fwd=uri-miss; detail=purged' })
    expect((await later).map(({ body }) => body)).toEqual(Array(5).fill('v1'))
    expect(backend.count('/a')).toBe(2)
  })
})

describe('a POST response', () => {
  const own = { headers: { 'Content-Location': '/a' }, body: 'posted' }

  test.for([
    [own, {}, 'posted'],
    [{ ...own, maxAge: null }, {}, 'fetched'],
    [{ ...own, headers: { 'Content-Location': '/b' } }, {}, 'fetched'],
    [own, { Cookie: 'session=1' }, 'fetched'],
  ])('%j to a request with %j leaves GETs with %s', async ([response, headers, body], { backend, start }) => {
    const proxy = await start({ cache: { defaultTtl: 60 } })
    backend.serve('/a', ({ method }) => (method === 'POST' ? response : { body: 'fetched' }))
    expect((await proxy.send('POST', '/a', { headers })).body).toBe('posted')
    expect((await proxy.get('/a')).body).toBe(body)
  })

  test('is not stored if another write overtook it', async ({ backend, proxy }) => {
    versioned(backend)
    const slow = backend.hold('/a', own)
    const first = proxy.send('POST', '/a')
    await slow.received
    await proxy.send('PUT', '/a')
    slow.release()
    await first
    expect((await proxy.get('/a')).body).toBe('v1')
  })
})

test('tag fields are for the cache alone', async ({ backend, proxy }) => {
  backend.serve('/a', { headers: { 'Surrogate-Key': 'a', 'Cache-Tag': 'b', xkey: 'c', 'Cache-Groups': '"d"' } })
  for (const method of ['GET', 'GET', 'POST']) {
    const names = Object.keys((await proxy.send(method, '/a')).headers)
    expect(names.filter((name) => /key|tag|groups/.test(name))).toEqual(['cache-groups'])
  }
})
