import { once } from 'node:events'
import { createServer } from 'node:net'
import { afterAll, beforeAll } from 'vitest'
import { describe, expect, patterned, test } from '../support/fixtures.ts'
import { request, statusesIn, Wire } from '../support/wire.ts'

const post = (fields, body = '', version = '1.1') =>
  `POST /a HTTP/${version}\r\nHost: site.test\r\n${fields}\r\n\r\n${body}`
const chunked = (body) => post('Transfer-Encoding: chunked', body)

const REFUSED = [
  [400, 'Content-Length with Transfer-Encoding', post('Content-Length: 5\r\nTransfer-Encoding: chunked', '0\r\n\r\n')],
  [400, 'two different lengths', post('Content-Length: 1\r\nContent-Length: 2', 'ab')],
  [400, 'a list of lengths', post('Content-Length: 1, 1', 'a')],
  [400, 'a signed length', post('Content-Length: +1', 'a')],
  [400, 'an empty length', post('Content-Length:')],
  [400, 'chunked on HTTP/1.0', post('Transfer-Encoding: chunked', '0\r\n\r\n', '1.0')],
  [400, 'a bad chunk size', chunked('0x1\r\na\r\n0\r\n\r\n')],
  [400, 'a chunk that is too long', chunked('1\r\nab\r\n0\r\n\r\n')],
  [400, 'a bare LF after a chunk size', chunked('1\na\r\n0\r\n\r\n')],
  [400, 'a bare LF after a chunk', chunked('1\r\na\n0\r\n\r\n')],
  [400, 'a bare LF in a chunk extension', chunked('1;a\nb\r\na\r\n0\r\n\r\n')],
  [400, 'a length among the trailers', chunked('0\r\nContent-Length: 1\r\n\r\n')],
  [400, 'a space before the colon', request('/a', 'X-A : 1')],
  [400, 'a folded field', request('/a', 'X-A: 1', ' 2')],
  [400, 'NUL in a value', request('/a', 'X-A: 1\x002')],
  [400, 'CR in a value', request('/a', 'X-A: 1\r2')],
  [400, 'bare LFs in the head', 'GET /a HTTP/1.1\nHost: site.test\n\n'],
  [400, 'no Host', 'GET /a HTTP/1.1\r\n\r\n'],
  [400, 'two Hosts', request('/a', 'Host: site.test')],
  [400, 'a path in Host', 'GET /a HTTP/1.1\r\nHost: site.test/x\r\n\r\n'],
  [400, 'a tab after chunked', post('Transfer-Encoding: chunked\t', '0\r\n\r\n')],
  [400, 'a space in the target', request('/caf\xe9 b')],
  [400, 'a space in the fragment', request('/a#b c')],
  [400, 'a tab in the fragment', request('/a#\t')],
  [400, 'a CR in the fragment', request('/a#\rb')],
  [400, 'an LF in the fragment', request('/a#\nb')],
  [400, 'NUL in the target', request('/\xe9\0')],
  [400, 'DEL in the target', request('/\xe9\x7f')],
  [400, 'a no-break space before the version', 'GET /a\xa0HTTP/1.1\r\nHost: site.test\r\n\r\n'],
  [400, 'nothing but a fragment', request('#/a')],
  [400, 'a raw byte in the host of the target', request('http://caf\xc3\xa9.test/a')],
  [400, 'a bad field after a raw byte in the target', request('/\xe9', 'X-A : 1')],
  [400, 'no target', request('')],
  [400, 'ten empty lines', '\r\n'.repeat(10)],
  [400, 'a relative target', request('a')],
  [400, 'credentials in the target', request('http://user@site.test/a')],
  [400, 'a TLS handshake', '\x16\x03\x01\x02\x00\x01'],
  [501, 'another coding', post('Transfer-Encoding: gzip, chunked', '0\r\n\r\n')],
  [501, 'chunked twice', post('Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked', '0\r\n\r\n')],
  [501, 'CONNECT', 'CONNECT site.test:443 HTTP/1.1\r\nHost: site.test\r\n\r\n'],
  [505, 'the HTTP/2 preface', 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n'],
  [417, 'an unknown expectation', request('/a', 'Expect: magic')],
  [414, 'a long URL', request(`/${'a'.repeat(16_384)}`)],
  [414, 'an endless URL', `GET /${'a'.repeat(100_000)}`],
  [431, 'a large head', request('/a', `X-A: ${'a'.repeat(65_536)}`)],
  [431, 'too many fields', request('/a', ...Array(256).fill('X-A: 1'))],
  [413, 'a large length', post('Content-Length: 104857601')],
  [413, 'a large chunk', chunked('fffffffffffffff\r\n')],
]

/** Makes Node's socket handle look as it might in a version that has changed it. */
function withUnfamiliarHandle() {
  let prototype
  beforeAll(async () => {
    const server = createServer()
    await once(server.listen(0, '127.0.0.1'), 'listening')
    prototype = Object.getPrototypeOf(server._handle)
    server.close()
    Object.defineProperty(prototype, 'useUserBuffer', { value: undefined, configurable: true })
  })
  afterAll(() => delete prototype.useUserBuffer)
}

describe.for(['the shared read buffer', 'stream events'])('through %s', (transport) => {
  if (transport === 'stream events') withUnfamiliarHandle()

  test.for(REFUSED)('%i for %s, and nothing after it is served', async ([status, , bytes], { backend, proxy }) => {
    backend.serve('*')
    const wire = await Wire.to(proxy.port)
    await wire.send(bytes + request('/next'))
    const answer = await wire.all()
    expect(statusesIn(answer)).toEqual([status])
    expect(answer).toMatch(/Cache-Status: larder;.* detail=[a-z-]+\r\n.*Connection: close/s)
    expect(backend.requests).toEqual([])
  })

  test('a client that is still sending can read its refusal', async ({ start }) => {
    const proxy = await start({ limits: { maxBodySize: '1kb' } })
    const wire = await Wire.to(proxy.port)
    wire.socket.pause()
    expect(await wire.send(post('Content-Length: 20000000', 'x'.repeat(20_000_000)))).toBeFalsy()
    wire.socket.resume()
    expect(statusesIn(await wire.all())).toEqual([413])
  })

  test.for([
    ['a head that stops', 'GET /a HTTP/1.1\r\nHo'],
    ['a body that stops', post('Content-Length: 5', 'ab')],
  ])('408 for %s', async ([, bytes], { backend, start }) => {
    const proxy = await start({ limits: { headerTimeout: '100ms', bodyTimeout: '100ms' } })
    const wire = await Wire.to(proxy.port)
    await wire.send(bytes)
    expect(statusesIn(await wire.all())).toEqual([408])
    expect(backend.requests).toEqual([])
  })

  test('an idle connection is closed without a word', async ({ backend, start }) => {
    const proxy = await start({ limits: { idleTimeout: '50ms' } })
    backend.serve('/a')
    const wire = await Wire.to(proxy.port)
    await wire.send(`${request('/a')}\r\n`)
    expect(statusesIn(await wire.all())).toEqual([200])
  })

  test('a reader that has stopped is cut off', async ({ backend, start }) => {
    const proxy = await start({ limits: { sendTimeout: '100ms' } })
    backend.serve('/a', { body: Buffer.alloc(30_000_000) })
    const download = await proxy.open('/a')
    await expect
      .poll(() => proxy.lines.find(({ url }) => url === '/a'), { timeout: 10_000 })
      .toMatchObject({ complete: false })
    expect((await download.finish()).complete).toBe(false)
  })

  test('a request sent a byte at a time, with chunk extensions and trailers', async ({ backend, proxy }) => {
    backend.serve('/a')
    const wire = await Wire.to(proxy.port)
    for (const byte of `\r\n${chunked('3;a=b;c="d;\\""\r\nabc\r\n00A\r\n0123456789\r\n0\r\nX-T: 1\r\n\r\n')}`) {
      await wire.send(byte)
      await new Promise(setImmediate)
    }
    expect(statusesIn(await wire.until('hello'))).toEqual([200])
    expect(backend.last('/a').body).toBe('abc0123456789')
  })

  test('HTTP/1.0 needs no Host, gets no chunks, and may ask to keep the connection', async ({ backend, proxy }) => {
    backend.serve('/sized')
    backend.serve('/chunked', { chunked: true, body: 'until close' })
    const wire = await Wire.to(proxy.port)
    await wire.send(
      'GET /sized HTTP/1.0\r\nConnection: Keep-Alive\r\n\r\nGET /chunked HTTP/1.0\r\nConnection: keep-alive\r\n\r\n',
    )
    expect(await wire.all()).toMatch(/Connection: keep-alive\r\n\r\nhello.*Connection: close\r\n\r\nuntil close$/s)
    expect(backend.last('/sized').headers['x-forwarded-host']).toBe(proxy.host)
  })

  test('an HTTP/1.0 client sees a reset if a body that ends with the close is cut short', async ({
    backend,
    proxy,
  }) => {
    const upstream = backend.stream('/a', { body: 'part' })
    const wire = await Wire.to(proxy.port)
    await wire.send('GET /a HTTP/1.0\r\n\r\n')
    await wire.until('part')
    ;(await upstream).destroy()
    expect(await wire.ended).toBe('ECONNRESET')
  })

  test('an absolute-form target beats Host', async ({ backend, proxy }) => {
    backend.serve('/')
    await proxy.get('http://Other.test?q')
    expect(backend.last('/')).toMatchObject({ url: '/?q', headers: { 'x-forwarded-host': 'other.test' } })
  })

  test('Expect is answered here, and only if the body is wanted', async ({ backend, proxy }) => {
    backend.serve('/a')
    const wire = await Wire.to(proxy.port)
    await wire.send(post('Content-Length: 3\r\nExpect: 100-Continue'))
    await wire.until('100 Continue\r\n\r\n')
    await wire.send(`abc${post('Content-Length: 999999999\r\nExpect: 100-continue')}`)
    expect(statusesIn(await wire.all())).toEqual([100, 200, 413])
    expect([backend.last('/a').body, backend.last('/a').headers.expect]).toEqual(['abc', undefined])
  })

  test('pipelined hits, misses and uploads come back in order, also after a half-close', async ({ backend, proxy }) => {
    backend.serve('*', ({ path, body }) => ({ body: `<${path}${body}>` }))
    await proxy.get('/hit', { Host: 'site.test' })
    const slow = backend.hold('/slow', { body: '</slow>' })
    const wire = await Wire.to(proxy.port)
    const hits = request('/hit').repeat(3000)
    wire.socket.end(request('/hit') + request('/slow') + hits + post('Content-Length: 1', 'x') + request('/miss'))
    await wire.until('</hit>')
    slow.release()
    expect((await wire.all()).match(/<.*?>/g)).toEqual([
      '</hit>',
      '</slow>',
      ...Array(3000).fill('</hit>'),
      '</ax>',
      '</miss>',
    ])
  })

  test('a connection stays usable after uploads of any size', async ({ backend, proxy }) => {
    backend.serve('/a', ({ bytes }) => ({ body: `<${bytes.length}>` }))
    const wire = await Wire.to(proxy.port)
    for (let size = 100_000; size < 3_000_000; size += 130_000) {
      await wire.send(post(`Content-Length: ${size}`, 'x'.repeat(size)))
      expect(await wire.until(`<${size}>`)).toContain('200 OK')
    }
  })

  test('a client that has half-closed is waited for, and one that has closed is not', async ({ backend, proxy }) => {
    const [wanted, unwanted] = [backend.hold('/a'), backend.hold('/b')]
    const [waiting, gone] = [await Wire.to(proxy.port), await Wire.to(proxy.port)]
    waiting.socket.end(request('/a', 'Cache-Control: no-store'))
    await gone.send(request('/b', 'Cache-Control: no-store'))
    const response = await unwanted.response
    gone.socket.destroy()
    await Promise.all([once(response, 'close'), waiting.until('HT')])
    wanted.release()
    expect(await waiting.all()).toMatch(/^HTTP\/1.1 200 OK\r\n.*hello$/s)
    expect(proxy.lines.find(({ url }) => url === '/b')).toMatchObject({ status: 499 })
  })

  test('Connection: close is the last word', async ({ backend, proxy }) => {
    backend.serve('*')
    const wire = await Wire.to(proxy.port)
    await wire.send(request('/a', 'Connection: close') + request('/b'))
    expect(statusesIn(await wire.all())).toEqual([200])
    expect(backend.count('/b')).toBe(0)
  })

  test('an upload that ends early never reaches the backend', async ({ backend, proxy }) => {
    const wire = await Wire.to(proxy.port)
    wire.socket.end(chunked('3\r\nabc\r\n'))
    expect(statusesIn(await wire.all())).toEqual([400])
    expect(backend.requests).toEqual([])
  })

  test('a 12 kB cookie and a URL at the limit are served', async ({ backend, proxy }) => {
    backend.serve('*')
    const [Cookie, path] = [`a=${'b'.repeat(12_000)}`, `/${'a'.repeat(16_383)}`]
    expect((await proxy.get(path, { Cookie })).status).toBe(200)
    expect(backend.last(path).headers.cookie).toBe(Cookie)
  })

  test('concurrent large uploads and downloads keep their bytes', async ({ backend, proxy }) => {
    backend.serve('/echo', ({ bytes }) => ({ body: bytes, chunked: true }))
    const bodies = [1, 2, 3, 4].map((seed) => patterned(3_000_000, seed))
    const send = (body, index) =>
      proxy.send('POST', '/echo', { body, headers: index % 2 ? { 'Transfer-Encoding': 'chunked' } : {} })
    const answers = await Promise.all(bodies.map(send))
    expect(answers.map(({ bytes }, index) => bytes.equals(bodies[index]))).toEqual([true, true, true, true])
  })

  test('at maxConnections the longest-idle connection makes room', async ({ backend, start }) => {
    const proxy = await start({ limits: { maxConnections: 2 } })
    backend.serve('/a')
    const held = backend.hold('/busy')
    const busy = proxy.get('/busy')
    await held.received
    const idle = await Wire.to(proxy.port)
    expect((await proxy.get('/a')).status).toBe(200)
    expect(await idle.all()).toBe('')
    held.release()
    expect((await busy).status).toBe(200)
  })

  test('a stop finishes what is in flight, says so, and takes nothing new', async ({ backend, start }) => {
    const proxy = await start({ limits: { shutdownTimeout: 20 } })
    const held = backend.hold('/a')
    const [busy, idle] = [await Wire.to(proxy.port), await Wire.to(proxy.port)]
    await busy.send(request('/a'))
    await held.received
    const closed = proxy.close()
    expect(await idle.all()).toBe('')
    await expect(proxy.get('/a')).rejects.toMatchObject({ code: 'ECONNREFUSED' })
    held.release()
    expect(await busy.all()).toMatch(/200 OK.*Connection: close\r\n\r\nhello$/s)
    await closed
  })
})
