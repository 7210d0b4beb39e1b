import { describe, expect, patterned, test } from '../support/fixtures.ts'

const body = patterned(2000)
const range = (spec, more = {}) => ({ Range: `bytes=${spec}`, ...more })

test.for([false, true])('a cold range fetches the whole once (chunked: %s)', async (chunked, { backend, proxy }) => {
  backend.serve('/a', { body, chunked })
  const first = await proxy.get('/a', range('0-499'))
  expect(first).toMatchObject({
    status: 206,
    bytes: body.subarray(0, 500),
    headers: { 'content-range': 'bytes 0-499/2000' },
  })
  expect(await proxy.get('/a')).toMatchObject({ status: 200, bytes: body })
  expect(await proxy.get('/a', range('-100'))).toMatchObject({ status: 206, bytes: body.subarray(1900) })
  const beyond = await proxy.get('/a', range('2000-'))
  expect(beyond).toMatchObject({ status: 416, body: '', headers: { 'content-range': 'bytes */2000' } })
  expect(beyond.headers['cache-control']).toBeUndefined()
  expect(backend.seen('/a').map(({ headers }) => headers.range)).toEqual([undefined])
})

test.for([0, 1_048_576, 3_000_000, 9_000_000])(
  'a body of %i bytes hits whole and in ranges',
  async (size, { backend, proxy }) => {
    const large = patterned(size)
    backend.serve('/a', { body: large })
    for (let i = 0; i < 2; i++) expect((await proxy.get('/a')).bytes.equals(large)).toBe(true)
    await proxy.instance.flush()
    const hit = await proxy.get('/a')
    expect([hit.cache, hit.bytes.equals(large)]).toEqual(['larder; hit; ttl=60', true])
    for (const [start, end] of size
      ? [
          [524_287, 524_289],
          [524_288, 1_048_576],
          [size - 700_000, size],
        ]
      : []) {
      expect((await proxy.get('/a', range(`${start}-${end - 1}`))).bytes.equals(large.subarray(start, end))).toBe(true)
    }
    expect(backend.count('/a')).toBe(1)
  },
)

describe('while a chunked body is still arriving', () => {
  const beginning = { body: body.subarray(0, 150), headers: { ETag: '"a"' } }

  test('each range is answered as early as it can be, from one fetch', async ({ backend, proxy }) => {
    const upstream = backend.stream('/a', beginning)
    const open = (spec: string, more = {}) => proxy.open('/a', { headers: range(spec, more) })
    const everything = await open('0-')
    expect([everything.status, await everything.next()]).toEqual([200, beginning.body.toString()])
    const [next, ...needingTheSize] = ['100-199', '-100', '1900-', '1900-2999', '2000-2999'].map((spec) => open(spec))
    expect(await (await open('0-99', { 'If-Range': '"a"' })).finish()).toMatchObject({
      status: 206,
      bytes: body.subarray(0, 100),
      headers: { 'content-range': 'bytes 0-99/*', 'content-length': '100' },
    })

    await proxy.arrived()
    ;(await upstream).write(body.subarray(150, 200))
    expect(await (await next).finish()).toMatchObject({
      bytes: body.subarray(100, 200),
      headers: { 'content-range': 'bytes 100-199/*' },
    })

    ;(await upstream).end(body.subarray(200))
    const answers = await Promise.all(needingTheSize.map(async (download) => (await download).finish()))
    expect(answers.map(({ headers, bytes }) => [headers['content-range'], bytes])).toEqual([
      ...Array(3).fill(['bytes 1900-1999/2000', body.subarray(1900)]),
      ['bytes */2000', Buffer.alloc(0)],
    ])
    expect((await everything.finish()).bytes).toEqual(body.subarray(150))
    expect(backend.count('/a')).toBe(1)
  })

  test.for([
    [range('-100', { 'If-Range': '"old"' }), 200],
    [range('-100', { 'If-None-Match': '"a"' }), 304],
    [range('0-1,5-6'), 200],
  ])('%j needs no size, and gets its %i', async ([headers, status], { backend, proxy }) => {
    const upstream = backend.stream('/a', beginning)
    const download = await proxy.open('/a', { headers })
    ;(await upstream).end()
    expect(await download.finish()).toMatchObject({ status, complete: true })
  })
})

test('a chunked body that ends at once gives bytes=0- its 206', async ({ backend, proxy }) => {
  backend.serve('/a', { body, chunked: true })
  expect(await proxy.get('/a', range('0-'))).toMatchObject({
    status: 206,
    bytes: body,
    headers: { 'content-range': 'bytes 0-1999/2000' },
  })
})

test('bytes=0- of a chunked body that proves too large costs one fetch', async ({ backend, start }) => {
  const proxy = await start({ cache: { maxObjectSize: '1kb' } })
  backend.serve('/a', { body, chunked: true })
  expect(await proxy.get('/a', range('0-'))).toMatchObject({ status: 200, bytes: body })
  expect(backend.count('/a')).toBe(1)
})

test('a cold HEAD has the real length, and a GET then has the real body', async ({ backend, proxy }) => {
  backend.serve('/a', { body })
  for (let i = 0; i < 2; i++)
    expect(await proxy.send('HEAD', '/a')).toMatchObject({ body: '', headers: { 'content-length': '2000' } })
  expect((await proxy.get('/a')).bytes).toEqual(body)
  expect(backend.seen('/a').map(({ method }) => method)).toEqual(['GET'])
})

describe('conditions are answered from the entry, cold or not', () => {
  const modified = 'Sun, 06 Nov 1994 08:49:37 GMT'

  test.for([
    [{ 'If-None-Match': '"a,b"' }, 304],
    [{ 'If-None-Match': '"x", W/"a,b"' }, 304],
    [{ 'If-None-Match': '*' }, 304],
    [{ 'If-None-Match': '"a"', 'If-Modified-Since': modified }, 200],
    [{ 'If-Modified-Since': 'Sunday, 06-Nov-94 08:49:37 GMT' }, 304],
    [{ 'If-Modified-Since': 'Sun Nov  6 08:49:36 1994' }, 200],
    [{ 'If-Modified-Since': 'tomorrow' }, 200],
    [range('0-1', { 'If-Range': '"a,b"' }), 206],
    [range('0-1', { 'If-Range': modified }), 206],
    [range('0-1', { 'If-Range': 'W/"a,b"' }), 200],
    [range('0-1', { 'If-Range': '"old"' }), 200],
    [range('0-1,5-6'), 200],
    [range('5-1'), 200],
  ])('%j: %i', async ([headers, status], { backend, proxy }) => {
    backend.serve('/a', { body, headers: { ETag: '"a,b"', 'Last-Modified': modified } })
    const length = { 200: 2000, 206: 2, 304: 0 }[status]
    for (let i = 0; i < 2; i++)
      expect(await proxy.get('/a', headers)).toMatchObject({ status, bytes: { length }, headers: { etag: '"a,b"' } })
    expect((await proxy.get('/a')).bytes).toEqual(body)
    expect(backend.count('/a')).toBe(1)
  })

  test('but not for an error', async ({ backend, proxy }) => {
    backend.serve('/a', { status: 404, headers: { ETag: '"a"' } })
    expect(await proxy.get('/a', range('0-1', { 'If-None-Match': '"a"' }))).toMatchObject({
      status: 404,
      body: 'hello',
    })
  })
})

test.for([false, true])(
  'seeking in a video that is too large does not download it (chunked: %s)',
  async (chunked, { backend, start }) => {
    const proxy = await start({ cache: { maxObjectSize: '1kb' } })
    backend.serve('/video', ({ headers }) => ({ status: 206, body: headers.range }))
    // The whole is never sent, so a proxy that waited for the range to come by would hang.
    backend.stream('/video', { body, length: chunked ? undefined : 1e9 })
    for (const spec of ['500000000-', '600000000-']) {
      const answer = await proxy.get('/video', range(spec))
      expect(answer).toMatchObject({
        status: 206,
        body: `bytes=${spec}`,
        cache: 'larder; fwd=uri-miss; detail=too-large',
      })
    }
    expect(backend.count('/video')).toBe(3)
  },
)

test('once a key is known to be uncacheable, requests keep their method, validators and range', async ({
  backend,
  proxy,
}) => {
  backend.serve('/a', { body, headers: { 'Cache-Control': 'private' } })
  expect(await proxy.get('/a', range('10-19'))).toMatchObject({ status: 206, bytes: body.subarray(10, 20) })
  await proxy.get('/a', range('1-2', { 'If-None-Match': '"mine"' }))
  expect(backend.last('/a').headers).toMatchObject({ range: 'bytes=1-2', 'if-none-match': '"mine"' })
  await proxy.send('HEAD', '/a')
  expect(backend.seen('/a').map(({ method }) => method)).toEqual(['GET', 'GET', 'HEAD'])
})

test('ranges of a too large body whose backend ignores them cost one fetch each', async ({ backend, start }) => {
  const proxy = await start({ cache: { maxObjectSize: '1kb' } })
  backend.serve('/a', { body, chunked: true })
  await proxy.get('/a')
  for (let i = 0; i < 2; i++) expect(await proxy.get('/a', range('0-9'))).toMatchObject({ status: 200, bytes: body })
  expect(backend.count('/a')).toBe(3)
})
