import { describe, expect, test } from '../support/fixtures.ts'

describe('request rules', () => {
  test("set and remove fields, Larder's own and Host too, and a route's have the last word", async ({
    backend,
    start,
  }) => {
    backend.serve('*')
    const proxy = await start({
      headers: {
        request: { set: { 'X-Forwarded-Proto': 'https', 'X-A': 1, 'X-B': 'top' }, remove: ['X-Debug', 'x-c'] },
      },
      routes: [{ path: '/r', headers: { request: { set: { 'x-C': ['1', '2'], Host: 'inner.test' }, remove: 'x-b' } } }],
    })
    const sent = { 'X-A': 'mine', 'X-Debug': '1', 'X-C': 'mine' }
    await Promise.all([proxy.get('/a', sent), proxy.send('POST', '/r', { headers: sent })])
    const seen = (path) =>
      ['x-forwarded-proto', 'x-a', 'x-b', 'x-c', 'x-debug', 'host'].map((name) => backend.last(path).headers[name])
    expect(seen('/a')).toEqual(['https', '1', 'top', undefined, undefined, backend.host])
    expect(seen('/r')).toEqual(['https', '1', undefined, '1, 2', undefined, 'inner.test'])
  })

  test("come after a route's `when`", async ({ start }) => {
    const routes = [{ when: ({ headers }) => 'x-a' in headers, respond: { body: 'seen' } }]
    const proxy = await start({ headers: { request: { remove: 'x-a' } }, routes })
    expect((await proxy.get('/a', { 'X-A': '1' })).body).toBe('seen')
  })

  test('come before Vary', async ({ backend, start }) => {
    backend.serve('/a', { headers: { Vary: 'User-Agent' } })
    const proxy = await start({ headers: { request: { remove: 'user-agent' } } })
    await proxy.get('/a', { 'User-Agent': 'one' })
    expect((await proxy.get('/a', { 'User-Agent': 'two' })).cache).toMatch(/hit/)
  })

  test.for([
    [{ remove: 'cookie' }, { Cookie: 'a=1' }, 'private-request'],
    [{ remove: 'authorization' }, { Authorization: 'a' }, 'authorization'],
    [{ set: { Cookie: 'a=1' } }, {}, 'private-request'],
    [{ set: { Authorization: 'a' } }, {}, 'authorization'],
  ])('%j leave a request with %j private', async ([request, headers, reason], { backend, start }) => {
    backend.serve('/a')
    const proxy = await start({ headers: { request } })
    expect((await proxy.get('/a', headers)).cache).toBe(`larder; fwd=uri-miss; detail=${reason}`)
  })
})

describe('response rules', () => {
  const response = { set: { 'X-Frame-Options': 'DENY', 'Cache-Control': 'no-store' }, remove: ['Vary', 'X-Powered-By'] }

  test('change every answer, and nothing of what is stored', async ({ backend, start }) => {
    backend.serve('/a', ({ headers }) => ({
      headers: { Vary: 'X-A', 'X-Powered-By': 'x', ETag: '"1"' },
      body: `for ${headers['x-a']}`,
    }))
    const proxy = await start({ headers: { response } })
    const more = [
      {},
      {},
      { 'If-None-Match': '"1"' },
      { Range: 'bytes=0-1' },
      { Range: 'bytes=99-' },
      { 'If-Match': '*' },
    ]
    const answers = []
    for (const headers of more) answers.push(await proxy.get('/a', { 'X-A': '1', ...headers }))
    expect(answers.map(({ status }) => status)).toEqual([200, 200, 304, 206, 416, 200])
    for (const { headers } of answers) {
      const seen = ['x-frame-options', 'cache-control', 'vary', 'x-powered-by'].map((name) => headers[name])
      expect(seen).toEqual(['DENY', 'no-store', undefined, undefined])
    }
    expect([answers[1].cache, (await proxy.get('/a', { 'X-A': '2' })).body]).toEqual(['larder; hit; ttl=60', 'for 2'])

    proxy.reload({ headers: { response: { set: { 'X-New': 'é' } } } })
    const { headers, cache } = await proxy.get('/a', { 'X-A': '1' })
    expect([cache, headers['x-new'], headers['x-powered-by'], headers['x-frame-options']]).toEqual([
      'larder; hit; ttl=60',
      Buffer.from('é').toString('latin1'),
      'x',
      undefined,
    ])
  })

  test('do not make a private response shareable', async ({ backend, start }) => {
    backend.serve('/a', { headers: { 'Cache-Control': 'private', 'Set-Cookie': 'a=1' } })
    const proxy = await start({
      headers: { response: { set: { 'Cache-Control': 'public, max-age=60' }, remove: 'set-cookie' } },
    })
    expect((await proxy.get('/a')).cache).toMatch(/detail=private/)
  })

  test("reach Larder's own errors, which stay uncacheable", async ({ backend, start }) => {
    backend.raw('/a', '')
    const proxy = await start({ headers: { response: { set: { 'X-A': '1', 'Cache-Control': 'max-age=31536000' } } } })
    expect(await proxy.get('/a')).toMatchObject({ status: 502, headers: { 'x-a': '1', 'cache-control': 'no-store' } })
  })

  test('keep the fields in purge.tagHeaders from clients', async ({ backend, start }) => {
    backend.serve('/a', { headers: { 'X-Magento-Tags': 'a', 'X-Cache-Tags': 'b' } })
    const proxy = await start({ purge: { tagHeaders: 'X-Magento-Tags' } })
    for (const { headers } of [await proxy.get('/a'), await proxy.get('/a'), await proxy.send('POST', '/a')])
      expect([headers['x-magento-tags'], headers['x-cache-tags']]).toEqual([undefined, 'b'])
  })
})

describe('onUpstreamResponse', () => {
  test('runs once for each fetch, and what it leaves is judged and stored', async ({ backend, start, clock }) => {
    const calls = []
    const onUpstreamResponse = ({ status, headers }, { method, path }) => {
      calls.push(`${method} ${path} ${status} ${headers.get('X-A')} ${headers.get('x-none')}`)
      headers.delete('Set-Cookie')
      headers.set('cache-control', 'max-age=30')
      headers.append('X-A', '2')
    }
    const headers = { 'Cache-Control': 'no-store', 'Set-Cookie': 'a=1', 'X-A': '1', ETag: '"1"' }
    backend.serve('/a', (request) => ({ headers, status: request.headers['if-none-match'] ? 304 : 200 }))
    const proxy = await start({ onUpstreamResponse })
    await proxy.get('/a')
    expect(await proxy.get('/a')).toMatchObject({ cache: 'larder; hit; ttl=30', headers: { 'x-a': '1, 2' } })
    clock.advance(30)
    expect((await proxy.get('/a')).cache).toBe('larder; fwd=stale; fwd-status=304; stored')
    expect((await proxy.send('POST', '/a')).headers['set-cookie']).toBeUndefined()
    expect(calls).toEqual(['GET /a 200 1 null', 'GET /a 304 1 null', 'POST /a 200 1 null'])
  })

  test.for([
    ['throws', () => JSON.parse('{'), /JSON/],
    ['writes a line break', ({ headers }) => headers.set('X-A', '1\r\nX-B: 2'), /CR, LF/],
    ['sets the framing', ({ headers }) => headers.append('Content-Length', '1'), /Content-Length/],
    ['returns a promise', () => Promise.reject(new Error('late')), /promise/],
  ])(
    'that %s fails that fetch with a logged 500, and stores nothing',
    async ([, hook, message], { backend, start }) => {
      backend.serve('/a')
      const onUpstreamResponse = (response, request) => request.headers['x-fail'] && hook(response)
      const proxy = await start({ routes: [{ path: '/a', onUpstreamResponse }] })
      expect((await proxy.get('/a', { 'X-Fail': '1' })).status).toBe(500)
      await expect.poll(() => proxy.lines.find(({ level }) => level === 50)?.error).toMatch(message)
      expect(await proxy.get('/a')).toMatchObject({ status: 200, cache: 'larder; fwd=uri-miss; stored' })
    },
  )

  test('that throws neither fails those who waited, nor undoes a write', async ({ backend, start }) => {
    backend.serve('/a')
    const proxy = await start({ onUpstreamResponse: (_, { headers }) => headers['x-fail'] && JSON.parse('{') })
    const held = backend.hold('/a')
    const first = proxy.get('/a', { 'X-Fail': '1' })
    await held.received
    const second = proxy.get('/a')
    await proxy.arrived()
    held.release()
    expect([(await first).status, (await second).status]).toEqual([500, 200])
    expect((await proxy.send('PUT', '/a', { headers: { 'X-Fail': '1' } })).status).toBe(500)
    expect((await proxy.get('/a')).cache).toBe('larder; fwd=uri-miss; stored')
  })
})
