import { describe, expect, test } from '../support/fixtures.ts'

const COVERED = ['range', 'if-none-match', 'if-modified-since', 'if-range', 'cookie']
const signatureOf = (method, url, headers) =>
  Buffer.from(JSON.stringify([method, url, ...COVERED.map((name) => headers[name])])).toString('hex')

/** An object store: 403 unless the request is the one that was signed. */
function objectStore(backend, control = 'public, max-age=60') {
  backend.serve('/a', ({ method, url, headers }) => {
    if (!(headers.authorization ?? headers.signature)?.endsWith(signatureOf(method, url, headers)))
      return { status: 403, maxAge: null }
    const own = { 'Cache-Control': control, ETag: '"a"' }
    if (headers['if-none-match']) return { status: 304, headers: own }
    return headers.range
      ? { status: 206, headers: { ...own, 'Content-Range': 'bytes 0-1/5' }, body: 'he' }
      : { headers: own }
  })
}

const signed = (proxy, method, url, headers = {}, [name, start] = ['authorization', 'AWS4-HMAC-SHA256 ']) =>
  proxy.send(method, url, { headers: { ...headers, [name]: start + signatureOf(method, url, headers) } })

describe.for([
  ['authorization', 'AWS4-HMAC-SHA256 Signature='],
  ['authorization', 'SharedKey account:'],
  ['authorization', 'Digest response='],
  ['signature', 'sig1='],
])('with %s: %s', (field) => {
  test.for([
    ['HEAD', {}, 200],
    ['GET', { range: 'bytes=0-1' }, 206],
    ['GET', { 'if-none-match': '"a"' }, 304],
  ])('%s %j arrives as it was signed', async ([method, headers, status], { backend, proxy }) => {
    objectStore(backend)
    const answer = await signed(proxy, method, '/a', headers, field)
    expect(answer).toMatchObject({ status, cache: expect.stringContaining('detail=signed') })
    expect(backend.count('/a')).toBe(1)
  })
})

test('what a plain GET has stored serves a range, and is fetched again without conditions', async ({
  backend,
  proxy,
  clock,
}) => {
  objectStore(backend)
  await signed(proxy, 'GET', '/a')
  const part = await signed(proxy, 'GET', '/a', { range: 'bytes=1-2' })
  expect(part).toMatchObject({ body: 'el', cache: 'larder; hit; ttl=60' })
  clock.advance(61)
  expect((await signed(proxy, 'HEAD', '/a')).status).toBe(200)
  expect(await signed(proxy, 'GET', '/a')).toMatchObject({ status: 200, cache: 'larder; fwd=stale; stored' })
})

test('only a plain GET sets off a refresh', async ({ backend, proxy, clock }) => {
  objectStore(backend, 'public, max-age=60, stale-while-revalidate=60')
  await signed(proxy, 'GET', '/a')
  clock.advance(61)
  for (const method of ['HEAD', 'GET']) expect((await signed(proxy, method, '/a')).cache).toMatch(/stale-while/)
  await expect.poll(async () => (await signed(proxy, 'HEAD', '/a')).cache).toBe('larder; hit; ttl=60')
  expect(backend.count('/a')).toBe(2)
})

test.for([
  ['/a?utm_source=x', {}],
  ['/a', { cookie: '_ga=1' }],
])('nothing is removed from %s %j', async ([url, headers], { backend, start }) => {
  objectStore(backend)
  const proxy = await start({ cache: { ignoreQuery: 'utm_*', sortQuery: true, ignoreCookies: '_ga' } })
  expect(await signed(proxy, 'GET', url, headers)).toMatchObject({
    status: 200,
    cache: 'larder; fwd=bypass; detail=signed',
  })
})

test.for([
  ['HEAD', 'X-Amz-SignedHeaders=host&X-Amz-Signature=1', 'HEAD', 'bytes=0-1'],
  ['GET', 'X-Amz-SignedHeaders=host&X-Amz-Signature=1', 'GET', undefined],
  ['GET', 'X-Goog-SignedHeaders=host%3Brange&X-Goog-Signature=1', 'GET', 'bytes=0-1'],
  ['HEAD', 'design=1', 'GET', undefined],
])(
  'a signed URL keeps its method, and the range if it lists fields: %s %s',
  async ([method, query, sent, range], { backend, proxy }) => {
    backend.serve('/a')
    await proxy.send(method, `/a?${query}`, { headers: { Range: 'bytes=0-1' } })
    expect(backend.requests.map(({ method, headers }) => [method, headers.range])).toEqual([[sent, range]])
  },
)

test('sortQuery orders the key, and leaves the request alone', async ({ backend, start }) => {
  objectStore(backend)
  const proxy = await start({ cache: { sortQuery: true } })
  expect((await signed(proxy, 'GET', '/a?b=1&a=2')).status).toBe(200)
  expect((await signed(proxy, 'GET', '/a?a=2&b=1')).cache).toMatch(/hit/)
})

test('a stale response covers for a failure', async ({ backend, proxy, clock }) => {
  objectStore(backend)
  await signed(proxy, 'GET', '/a')
  clock.advance(61)
  backend.serve('/a', { status: 503, maxAge: null })
  expect(await signed(proxy, 'GET', '/a', { range: 'bytes=1-2' })).toMatchObject({ status: 206, body: 'el' })
})

test('a signature that ignoreQuery removes covers nothing', async ({ backend, start }) => {
  const proxy = await start({ cache: { ignoreQuery: 'X-Amz-*' } })
  backend.serve('/a')
  await proxy.get('/a?X-Amz-Signature=1')
  expect((await proxy.get('/a?X-Amz-Signature=2')).cache).toMatch(/hit/)
})

test.for(['Basic YTpi', 'Bearer abc'])(
  '%s signs nothing, so a range fills the cache',
  async (Authorization, { backend, proxy }) => {
    backend.serve('/a', { headers: { 'Cache-Control': 'public, max-age=60' } })
    expect((await proxy.get('/a', { Authorization, Range: 'bytes=0-1' })).body).toBe('he')
    expect(backend.last('/a').headers.range).toBeUndefined()
  },
)
