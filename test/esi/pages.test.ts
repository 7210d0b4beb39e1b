import { once } from 'node:events'
import { brotliCompressSync, brotliDecompressSync, gzipSync } from 'node:zlib'
import { warningsOf } from '../../src/config/warnings.ts'
import { settingsOf } from '../support/fixtures.ts'
import { ASKS, control, describe, expect, HTML, include, template, test } from './site.ts'

const PAGE = `<p>${include('/a')} and ${include('/b')}</p>`

function serveSite(backend, headers = {}) {
  backend.serve('/page', template(PAGE, headers))
  backend.serve('/a', (_, count) => ({ body: `a${count}`, headers: { 'Surrogate-Key': 'tag-a' } }))
  backend.serve('/b', (_, count) => ({ body: `b${count}`, maxAge: 10 }))
}

describe('a page', () => {
  test('has parts that are cached, expire and are purged each on its own', async ({ proxy, backend, clock }) => {
    serveSite(backend)
    expect(await proxy.get('/page')).toMatchObject({
      body: '<p>a1 and b1</p>',
      cache: 'larder; fwd=uri-miss; stored; detail=esi',
    })
    const hit = await proxy.get('/page')
    expect(hit).toMatchObject({ body: '<p>a1 and b1</p>', cache: 'larder; hit; ttl=60; detail=esi' })
    expect(hit.headers['content-length']).toBe('16')

    clock.advance(11)
    expect((await proxy.get('/page')).body).toBe('<p>a1 and b2</p>')
    await proxy.purge({ tags: ['tag-a'] })
    expect((await proxy.get('/page')).body).toBe('<p>a2 and b2</p>')
    await proxy.purge({ urls: [`${proxy.url}/page`] })
    expect((await proxy.get('/page')).body).toBe('<p>a2 and b2</p>')
    expect(backend.count('/page')).toBe(2)
    expect(await proxy.metrics()).toMatchObject({
      'larder_esi_pages_total{result="shared"}': 5,
      'larder_esi_fragments_total{outcome="hit"}': 6,
      'larder_esi_fragments_total{outcome="miss"}': 4,
    })
  })

  test.for(['redis', 'disk'])(
    'is assembled from a %s store without a memory tier',
    async (kind, { tapped, backend }) => {
      const { proxy } = await tapped(kind, { esi: true })
      serveSite(backend)
      for (const method of ['GET', 'HEAD', 'GET']) await proxy.send(method, '/page')
      expect(await proxy.get('/page')).toMatchObject({
        body: '<p>a1 and b1</p>',
        cache: expect.stringContaining('hit'),
      })
      expect(backend.requests.length).toBe(3)
    },
  )

  test('asks for its fragments side by side, waits for every head, and streams in order', async ({
    proxy,
    backend,
  }) => {
    backend.serve('/page', template(`1${include('/slow')}3${include('/outer')}5`))
    backend.serve('/outer', template(include('inner')))
    const slow = backend.stream('/slow', { body: 'begun' })
    const inner = backend.hold('/inner', { body: '4', headers: control('private') })
    const opening = proxy.open('/page')
    await Promise.all([slow, inner.received])
    await inner.release()

    const download = await opening
    expect(download.headers['cache-control']).toMatch(/^private/)
    let start = ''
    while (start !== '1begun') start += await download.next()
    ;(await slow).end('2')
    expect((await download.finish()).body).toBe('2345')
  })

  test('costs the backend one fetch of each part for a crowd', async ({ proxy, backend }) => {
    serveSite(backend)
    const bodies = (await proxy.crowd(20, '/page')).map(({ body }) => body)
    expect(new Set(bodies)).toEqual(new Set(['<p>a1 and b1</p>']))
    expect(backend.requests.length).toBe(3)
  })

  test('with more fragments than the queue holds gets through one place at the backend', async ({ start, backend }) => {
    const proxy = await start({ esi: true, upstream: { servers: backend.url, maxConcurrent: 1 } })
    const numbers = Array.from({ length: 200 }, (_, index) => index)
    backend.serve('/page', template(include('/list')))
    backend.serve('/list', template(numbers.map((number) => include(`/item?${number}`)).join()))
    backend.serve('/item', ({ url }) => ({ body: url.split('?')[1] }))
    expect((await proxy.get('/page')).body).toBe(numbers.join())
  })

  test('sends large fragments whole, in memory or not', async ({ proxy, backend }) => {
    const [a, b] = ['a'.repeat(3e6), 'b'.repeat(5e6)]
    backend.serve('/page', template(PAGE + include('/a')))
    backend.serve('/a', { body: a })
    backend.serve('/b', { body: b, chunked: true })
    for (let i = 0; i < 2; i++) expect((await proxy.get('/page')).body === `<p>${a} and ${b}</p>${a}`).toBe(true)
  })

  test('lets go of its fragments when the client leaves', async ({ start, backend }) => {
    const proxy = await start({ esi: true, routes: [{ path: '/live/*', cache: false }] })
    backend.serve('/page', template(include('/live/a') + include('/live/b')))
    const fragments = [backend.stream('/live/a', { body: 'begun' }), backend.hold('/live/b').received]
    const opening = proxy.open('/page')
    const closed = (await Promise.all(fragments)).map((response) => once(response, 'close'))
    opening.leave()
    await Promise.all(closed)
  })

  test('whose client has left asks for no fragment that was still waiting', async ({ start, backend }) => {
    const proxy = await start({ esi: true, routes: [{ path: '/live', cache: false }] })
    const closed = []
    backend.serve('/page', template(include('/live').repeat(100)))
    backend.handle('/live', (_, response) => closed.push(once(response, 'close')))
    const opening = proxy.open('/page')
    await backend.reached('/live', 32)
    opening.leave()
    await Promise.all(closed)
    await proxy.arrived()
    expect(backend.count('/live')).toBe(32)
  })

  test('keeps the status of its template, and answers a POST', async ({ proxy, backend }) => {
    serveSite(backend)
    backend.serve('/form', template(PAGE, {}, { status: 422 }))
    const answer = await proxy.send('POST', '/form', { body: 'x=1', headers: { 'Content-Type': 'text/plain' } })
    expect(answer).toMatchObject({ status: 422, body: '<p>a1 and b1</p>' })
    expect(answer.headers['cache-control']).toMatch(/^private/)
    expect(backend.last('/a')).toMatchObject({ method: 'GET', body: '' })
    expect(backend.last('/a').headers).not.toHaveProperty('content-type')
  })

  test('is assembled from the answer to a POST that stands for a GET', async ({ proxy, backend }) => {
    serveSite(backend, { 'Content-Location': '/page' })
    expect((await proxy.send('POST', '/page')).body).toBe('<p>a1 and b1</p>')
    expect(await proxy.get('/page')).toMatchObject({ body: '<p>a1 and b1</p>', cache: expect.stringContaining('hit') })
  })

  test('is assembled once a template that was uncacheable may be stored', async ({ proxy, backend }) => {
    serveSite(backend)
    backend.serve('/page', (_, count) => template(PAGE, count === 1 ? control('private') : {}, { chunked: true }))
    for (let i = 0; i < 3; i++) expect((await proxy.get('/page')).body).toBe('<p>a1 and b1</p>')
    expect(backend.count('/page')).toBe(2)
  })

  test('is assembled from a template that is revalidated, or stands in for a failure', async ({
    proxy,
    backend,
    clock,
  }) => {
    serveSite(backend)
    const first = template(PAGE, control('max-age=1, stale-if-error=60', { ETag: '"t"' }))
    backend.serve('/page', (_, count) => [first, { status: 304, maxAge: null }, { status: 500 }][count - 1])
    for (const said of ['uri-miss', 'fwd-status=304', 'stale-if-error']) {
      expect(await proxy.get('/page')).toMatchObject({ body: '<p>a1 and b1</p>', cache: expect.stringContaining(said) })
      clock.advance(2)
    }
  })

  test.for([
    ['gzip', false, gzipSync],
    ['br', false, brotliCompressSync],
    ['br', true, brotliCompressSync],
  ])('is made of parts that come in %s, with compress %s', async ([coding, compress, encode], { start, backend }) => {
    const proxy = await start({ esi: true, compress })
    const encoded = { 'Content-Encoding': coding }
    backend.serve('/page', template(encode(PAGE), encoded))
    backend.serve('/a', { body: encode('a'), headers: encoded })
    backend.serve('/b', template(encode(include('/a')), encoded))
    for (let i = 0; i < 3; i++) {
      const { body, headers } = await proxy.get('/page', { 'Accept-Encoding': coding })
      expect([body, headers['content-encoding']]).toEqual(['<p>a and a</p>', undefined])
    }
    expect(backend.requests.length).toBe(3)
  })

  test('is not asked for in an encoding that Larder cannot decode', async ({ proxy, backend }) => {
    for (const method of ['GET', 'POST']) {
      await proxy.send(method, '/page', { headers: { 'Accept-Encoding': 'gzip, deflate, zstd' } })
      expect(backend.last('/page').headers['accept-encoding']).toBe('gzip')
    }
  })
})

describe('conditions, ranges and HEAD', () => {
  const VALIDATORS = { ETag: '"t"', 'Last-Modified': 'Mon, 01 Jan 2024 00:00:00 GMT', 'Accept-Ranges': 'bytes' }
  const SELECTING = [
    { 'If-None-Match': '"t"' },
    { 'If-Modified-Since': VALIDATORS['Last-Modified'] },
    { Range: 'bytes=0-3' },
  ]

  /** Answers them as a file server would. */
  const selecting = ({ headers }) => {
    if (headers['if-none-match'] || headers['if-modified-since']) return template('', VALIDATORS, { status: 304 })
    const range = { ...VALIDATORS, 'Content-Range': `bytes 0-3/${PAGE.length}` }
    return headers.range ? template(PAGE.slice(0, 4), range, { status: 206 }) : template(PAGE, VALIDATORS)
  }

  test.for([
    ['cached', {}],
    ['cached with slices on', { sliceSize: '1kb' }],
    ['passed', false],
  ])('get the whole page when it is %s', async ([, cache], { start, backend }) => {
    const proxy = await start({ esi: true, routes: [{ path: '/page*', cache }] })
    serveSite(backend)
    backend.serve('/page', selecting)
    for (const [index, sent] of [...SELECTING, ...SELECTING].entries()) {
      const { status, body, headers } = await proxy.get(`/page?${index % SELECTING.length}`, sent)
      expect([status, body]).toEqual([200, '<p>a1 and b1</p>'])
      for (const name of ['etag', 'last-modified', 'accept-ranges', 'surrogate-control'])
        expect(headers).not.toHaveProperty(name)
    }
    const { headers, body } = await proxy.send('HEAD', '/page')
    expect([headers['content-length'], headers.etag, body]).toEqual(['16', undefined, ''])
  })

  test('do not reach a fragment, which gets the rest of the request', async ({ start, backend }) => {
    const routes = [{ path: '/a', cache: false }]
    const proxy = await start({ esi: true, cache: { ignoreCookies: ['basket'] }, routes })
    serveSite(backend)
    await proxy.get('/page', Object.assign({ Cookie: 'basket=1', 'Accept-Language': 'fr' }, ...SELECTING))
    const { headers } = backend.last('/a')
    expect(headers).toMatchObject({ cookie: 'basket=1', 'accept-language': 'fr', 'x-forwarded-for': '127.0.0.1' })
    expect(Object.keys(headers).filter((name) => /^if-|range/.test(name))).toEqual([])
  })
})

describe('a fragment', () => {
  test.for([
    ['/dir/f?x=1&amp;y=&#50;', '/dir/f?x=1&y=2'],
    ['f', '/dir/f'],
    ['../dir/./f#top', '/dir/f'],
    ['https://Site.test/dir/f', '/dir/f'],
    ['//site.test/dir/f', '/dir/f'],
    ['/dir/f?q=é a&#13;&#10;X: y', '/dir/f?q=%C3%A9%20a%0D%0AX:%20y'],
  ])('at %s is asked for as %s', async ([src, url], { proxy, backend }) => {
    backend.serve('/dir/page', template(include(src)))
    backend.serve('/dir/f', (request) => ({ body: request.url }))
    expect((await proxy.get('/dir/page', { Host: 'site.test' })).body).toBe(url)
  })

  test('goes through the routes', async ({ start, backend }) => {
    const routes = [
      { path: '/banner', respond: { body: 'Sale' } },
      { path: '/old', redirect: '/banner' },
      { path: '/api/*', rewrite: '/v2/*' },
    ]
    const proxy = await start({ esi: true, routes })
    backend.serve('/page', template(`${include('/banner')} ${include('/api/stock')}`))
    backend.serve('/moved', template(include('/old')))
    backend.serve('/v2/stock', { body: '7' })
    expect(await proxy.get('/page')).toMatchObject({ body: 'Sale 7', headers: { 'cache-control': 'max-age=60' } })
    expect((await proxy.get('/moved')).cache).toMatch(/detail=esi-fragment-failed$/)
  })

  test('is never taken for a purge', async ({ start, backend }) => {
    const proxy = await start({ preset: 'wordpress', esi: true, purge: { allow: ['127.0.0.1'] } })
    backend.serve('/page', template(include('/purgeall', 'onerror="continue"')))
    await proxy.get('/page')
    expect((await proxy.get('/page')).cache).toMatch(/^larder; hit/)
  })

  test('that is not stored can be explained', async ({ proxy, backend }) => {
    serveSite(backend)
    backend.serve('/a', { headers: { 'Set-Cookie': 'id=1' } })
    expect((await proxy.get('/page')).headers).not.toHaveProperty('set-cookie')
    expect(await proxy.explain(`${proxy.url}/a`)).toMatchObject({ state: 'uncached', last: { reason: 'set-cookie' } })
    const page = await proxy.explain(`${proxy.url}/page`)
    expect(page).toMatchObject({ state: 'fresh', last: { reason: 'esi-private' } })
    expect(page.summary).toMatch(/ESI template.* is private because a fragment/)
    expect(page.fragments).toEqual([`${proxy.url}/a`, `${proxy.url}/b`])
  })
})

describe('tags are left alone', () => {
  test.for([
    ['with esi off', false, ASKS],
    ['in a response that has not asked', true, HTML],
    ['if they are meant for another surrogate', true, { 'Surrogate-Control': 'content="ESI/1.0";cdn' }],
    ["outside HTML, with 'always'", 'always', { 'Content-Type': 'application/json' }],
  ])('%s', async ([, esi, headers], { start, backend }) => {
    const proxy = await start({ esi })
    backend.serve('/page', { body: PAGE, headers: { ETag: '"t"', ...headers } })
    for (let i = 0; i < 2; i++) expect(await proxy.get('/page')).toMatchObject({ body: PAGE, headers: { etag: '"t"' } })
    expect(backend.requests.length).toBe(1)
  })

  test('in a fragment that has not asked', async ({ proxy, backend }) => {
    backend.serve('/page', template(include('/comment')))
    backend.serve('/comment', { body: PAGE, headers: HTML })
    for (let i = 0; i < 2; i++) expect((await proxy.get('/page')).body).toBe(PAGE)
  })

  test('if they come about only when parts are joined', async ({ proxy, backend }) => {
    backend.serve('/page', template(`<es<esi:comment text=""/>i:include src="/a"/>`))
    expect((await proxy.get('/page')).body).toBe('<esi:include src="/a"/>')
  })
})

describe("'always'", () => {
  test('assembles HTML that has not asked', async ({ start, backend }) => {
    const proxy = await start({ esi: 'always' })
    serveSite(backend)
    backend.serve('/page', { body: PAGE, headers: HTML })
    for (let i = 0; i < 3; i++) expect((await proxy.get('/page')).body).toBe('<p>a1 and b1</p>')
  })

  test.for([
    ['without tags', '<p>plain</p>', {}],
    ['without tags that is not stored', '<p>plain</p>', control('no-store')],
    ['that is too large to search', 'x'.repeat(4.5e6), {}],
  ])('treats HTML %s as any response', async ([, body, more], { start, backend }) => {
    const proxy = await start({ esi: 'always' })
    backend.serve('/page', { body, chunked: true, headers: { ...HTML, ETag: '"t"', ...more } })
    for (let i = 0; i < 3; i++) {
      const answer = await proxy.get('/page')
      expect([answer.body === body, answer.headers.etag]).toEqual([true, '"t"'])
    }
    expect((await proxy.get('/page', { 'If-None-Match': '"t"' })).status).toBe(more['Cache-Control'] ? 200 : 304)
  })

  test('leaves HTML without tags to ordinary compression, and finds tags in HTML that rests compressed', async ({
    start,
    backend,
  }) => {
    const proxy = await start({ esi: 'always', compress: true })
    const text = '<p>words</p>'.repeat(100)
    serveSite(backend)
    backend.serve('/plain', { body: text, headers: HTML })
    backend.serve('/page', { body: text + PAGE, headers: HTML })
    for (let i = 0; i < 3; i++) {
      const { bytes } = await proxy.get('/plain', { 'Accept-Encoding': 'br, gzip' })
      expect(brotliDecompressSync(bytes).toString()).toBe(text)
      expect((await proxy.get('/page')).body).toBe(`${text}<p>a1 and b1</p>`)
    }
    expect(backend.requests.length).toBe(4)
  })

  test('gives HTML without tags in the very bytes that the backend has compressed', async ({ start, backend }) => {
    const proxy = await start({ esi: 'always' })
    const body = gzipSync('<p>plain</p>')
    backend.serve('/page', { body, headers: { ...HTML, 'Content-Encoding': 'gzip' } })
    for (let i = 0; i < 3; i++) expect((await proxy.get('/page', { 'Accept-Encoding': 'gzip' })).bytes).toEqual(body)
  })

  test('gets a warning', () => {
    const warnings = (config) => warningsOf(settingsOf({ upstream: 'http://127.0.0.1:1', ...config }))
    expect(warnings({ esi: true })).toEqual([])
    expect(warnings({ esi: 'always' })).toEqual([expect.stringContaining('tags that users')])
    expect(warnings({ routes: [{ path: '/shop/*', esi: 'always' }] })).toHaveLength(1)
  })
})

describe('Surrogate-Capability', () => {
  const CLAIM = { 'Surrogate-Capability': 'cdn="ESI/1.0"', Surrogate_Capability: 'cdn="ESI/1.0"' }

  test.for([
    [false, [], undefined],
    [true, [], 'larder="ESI/1.0"'],
    [false, ['127.0.0.1'], 'cdn="ESI/1.0"'],
    [true, ['127.0.0.1'], 'cdn="ESI/1.0", larder="ESI/1.0"'],
  ])('with esi %s and trusted proxies %j is %s', async ([esi, trustedProxies, sent], { start, backend }) => {
    await (await start({ esi, trustedProxies })).get('/page', CLAIM)
    expect(backend.last('/page').headers['surrogate-capability']).toBe(sent)
    expect(backend.last('/page').headers).not.toHaveProperty('surrogate_capability')
  })

  test('brings no stored template to a client once a reload has turned esi off', async ({ start, backend }) => {
    const proxy = await start({ esi: true })
    serveSite(backend)
    backend.serve('/page', ({ headers }) => (headers['surrogate-capability'] ? template(PAGE) : { body: 'inline' }))
    expect((await proxy.get('/page')).body).toBe('<p>a1 and b1</p>')
    await proxy.reload({ esi: false })
    expect((await proxy.get('/page')).body).toBe('inline')
    await proxy.reload({ esi: true })
    expect((await proxy.get('/page')).body).toBe('<p>a1 and b1</p>')
  })
})

test("'always' fetches HTML without tags once, also if it cannot be stored", async ({ start, backend }) => {
  const proxy = await start({ esi: 'always', compress: true, cache: { maxObjectSize: '100kb' } })
  const body = '<p>plain</p>'.repeat(50_000)
  backend.serve('/p', { body, headers: HTML, chunked: true })
  for (let i = 0; i < 3; i++) expect((await proxy.get('/p')).body === body).toBe(true)
  expect(backend.count('/p')).toBe(3)
})

test.for([
  ['a tag that is not supported', template('<esi:vars>'), 'with a fault: <esi:vars> is not supported, at byte 0.'],
  ['a fragment on another host', template(include('//other.test/a')), 'with a fault: //other.test/a is not on'],
  ['a fragment that fails', template(include('/gone')), 'A fragment could not be fetched'],
  ['a backend that does not ask', { body: include('/a'), headers: HTML }, 'it lacks `Surrogate-Control'],
])('explain tells of %s', async ([, page, told], { proxy, backend }) => {
  backend.serve('/page', page)
  backend.serve('/gone', { status: 404 })
  await proxy.get('/page')
  await expect.poll(async () => (await proxy.explain(`${proxy.url}/page`)).summary).toContain(told)
})

test('explain gives the encodings of the page, and not of its template', async ({ watched, backend }) => {
  const proxy = await watched({ esi: true, compress: true })
  serveSite(backend)
  await proxy.get('/page')
  const { variants } = await proxy.explain(`${proxy.url}/page`)
  expect(variants[0].compression).toMatchObject({ encodings: ['gzip'], sentence: 'Sent in gzip or plain.' })
})
