import { describe, expect, patterned, test } from '../support/fixtures.ts'
import { request, Wire } from '../support/wire.ts'

const OK = 'HTTP/1.1 200 OK\r\nCache-Control: max-age=600\r\n'
const sized = (fields) => `${OK}${fields}\r\nContent-Length: 3\r\n\r\nabc`
const framed = (framing, body = 'abc') => `${OK}X-A: 1 2\r\n${framing}\r\n\r\n${body}`
const chunked = (body) => framed('Transfer-Encoding: chunked', body)
const USUAL = sized('X-A: 1 2')

/** Answers with these bytes, and keeps the connection. */
const keeping = (backend, text) =>
  backend.handle('/a', ({ socket }, response) => {
    socket.write(text, 'latin1')
    response.detachSocket(socket)
  })
const repairs = (proxy) => proxy.lines.filter(({ msg }) => msg === 'upstream response was repaired')

describe('what has one meaning is repaired', () => {
  test.for([
    ['LF alone', USUAL.replaceAll('\r\n', '\n')],
    ['LF alone', USUAL.replace('2\r\n', '2\n')],
    ['more than one CR', USUAL.replaceAll('\r\n', '\r\r\n')],
    ['before the status line', `\r\n${USUAL}`],
    ['status line', USUAL.replace('HTTP/1.1 200 OK', 'http/1.1  200OK')],
    ['status line', USUAL.replace('HTTP/1.1', 'HTTP/2')],
    ["'X-A' has a space", sized('X-A : 1 2')],
    ["'Content-Length' has a space", framed('Content-Length\t: 3')],
    ["'X-A' is folded", sized('X-A: 1\r\n 2')],
    ["'X-A' is folded", sized('X-A:\r\n\t1\r\n  2')],
    ['control character', sized('X-A: 1\x012')],
    ["'X-B[0]' is not a valid", sized('X-B[0]: 0\r\nX-A: 1 2')],
    ['Content-Length is repeated', framed('Content-Length: 3\r\ncontent-length: 3')],
    ['Content-Length is repeated', framed('Content-Length: 3, 03')],
    ['a 100', `HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 100 Continue\r\nX-B: 1\r\n\r\n${USUAL}`],
    ["'chunked, chunked'", framed('Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked', '3\r\nabc\r\n0\r\n\r\n')],
    ["'3 '", chunked('3 \r\nabc\r\n0\r\n\r\n')],
    ["'3; a=b'", chunked('3; a=b\r\nabc\r\n0\r\n\r\n')],
    ["'0\t;a'", chunked('1\r\na\r\n2\r\nbc\r\n0\t;a\r\n\r\n')],
    ['more bytes follow', `${USUAL}\r\n`],
    ['LF alone', chunked('3\nabc\n0\n\n')],
    ['in the trailers', chunked('3\r\nabc\r\n0\r\nnonsense\r\n\r\n')],
  ])('%s: %j', async ([fault, text], { backend, proxy }) => {
    keeping(backend, text)
    const expected = { status: 200, headers: { 'x-a': '1 2' }, body: 'abc', complete: true }
    // The very first answer, to a request that could not be repeated.
    expect(await proxy.send('POST', '/a', { body: 'x' })).toMatchObject(expected)
    expect(backend.count('/a')).toBe(1)
    expect(await proxy.get('/a')).toMatchObject(expected)
    expect(await proxy.get('/a')).toMatchObject({ ...expected, cache: 'larder; hit; ttl=600' })
    expect(backend.connections).toBe(1)
    expect(repairs(proxy)).toMatchObject([
      { level: 40, server: `${backend.url}/`, error: expect.stringContaining(fault) },
    ])
  })

  test('a body whose last chunk is its last line', async ({ backend, proxy }) => {
    backend.raw('/a', chunked('3\r\nabc\r\n0\r\n'))
    expect(await proxy.get('/a')).toMatchObject({ body: 'abc', complete: true })
  })

  test('a fault far into a body that its client is already reading', async ({ backend, proxy }) => {
    const part = patterned(3_000_000).toString('latin1')
    const held = backend.hold('/a')
    const opening = proxy.open('/a')
    const { socket } = await held.response
    socket.write(chunked('5\r\nfirst\r\n'))
    const download = await opening
    expect(await download.next()).toBe('first')
    socket.write(`${`${part.length.toString(16)} \r\n${part}\r\n`.repeat(2)}0 \r\nX-T : 1\r\n\r\n`, 'latin1')
    const { bytes, complete } = await download.finish()
    expect([complete, bytes.toString('latin1') === part + part]).toEqual([true, true])
  })

  test('a 304, and the answer to a HEAD', async ({ backend, proxy, clock }) => {
    backend.serve('/a', { headers: { ETag: '"a"' } })
    await proxy.get('/a')
    clock.advance(61)
    backend.raw(
      '/a',
      'HTTP/1.1 304 Not Modified\nContent-Length: 5\nTransfer-Encoding: chunked\nCache-Control : max-age=5\n\n',
    )
    expect(await proxy.get('/a')).toMatchObject({ body: 'hello', headers: { 'cache-control': 'max-age=5' } })
    backend.raw('/b', 'HTTP/1.1 200 OK\nContent-Length: 7, 7\n\nstray')
    const head = await proxy.send('HEAD', '/b', { headers: { 'If-Match': '*' } })
    expect(head).toMatchObject({ status: 200, headers: { 'content-length': '7' } })
  })

  test('the head of a WebSocket, and nothing behind it', async ({ backend, proxy }) => {
    backend.server.on('upgrade', (_, socket) =>
      socket.end(
        'HTTP/1.1 101 Switching\nConnection : Upgrade\nUpgrade: websocket\nTransfer-Encoding: chunked\n\nX-A : 1\n',
      ),
    )
    const wire = await Wire.to(proxy.port)
    await wire.send(request('/a', 'Connection: Upgrade', 'Upgrade: websocket'))
    expect(await wire.all()).toMatch(/^HTTP\/1.1 101 .*\r\n\r\nX-A : 1\n$/s)
  })

  test('a valid response is not called a repair', async ({ backend, proxy }) => {
    const hints = 'HTTP/1.0 103 Early Hints\r\nConnection: close\r\nLink: </a>\r\n\r\n'
    backend.raw('/a', hints + framed('transfer-encoding:Chunked ', '3;a="b c"\r\nabc\r\n00\r\nX-T: 1\r\n\r\n'))
    backend.raw('/b', 'HTTP/1.0 200\r\n\r\nabc')
    for (const path of ['/a', '/b']) expect(await proxy.get(path)).toMatchObject({ body: 'abc', complete: true })
    expect(repairs(proxy)).toEqual([])
  })
})

describe('what has two meanings is refused, and the log names the cause', () => {
  test.for([
    ["different values: '3, 2'", framed('Content-Length: 3\r\nContent-Length: 2')],
    ["different values: '2, 3'", framed('Content-Length : 2, 3')],
    ["'3 3', which is not a number", framed('Content-Length: 3\r\n 3')],
    ["'-3', which is not a number", framed('Content-Length: -3')],
    ['not a number', framed('Content-Length: 99999999999999999999')],
    ['both Content-Length and Transfer-Encoding', framed('Content-Length: 3\r\nTransfer-Encoding : chunked')],
    ["'chunked, x'", framed('Transfer-Encoding: chunked, x')],
    ['not asked for', framed('Transfer-Encoding: \x0bchunked')],
    ['a CR or a NUL', sized('X-A: 1\rCache-Control: private')],
    ['a CR or a NUL', sized('X-A: 1\x002')],
    ["after 'Cache-Control' has no colon", sized('Set-Cookie a=secret')],
    ['not a valid', sized('Set-Cookie a=secret; 07:28')],
    ["'Cache Control' is not a valid", sized('Cache Control: private')],
    ['\'"Vary"\' is not a valid', sized('"Vary": Cookie')],
    ['starts with a space', USUAL.replace('Cache', ' Cache')],
    ["'Vary' may be a field", sized('X-A: 1\r\n Vary: Cookie')],
    ['announces a body', `HTTP/1.1 100 Continue\r\nContent-Length: 3\r\n\r\n${USUAL}`],
    ['not a status line', USUAL.replace('200', '2000')],
    ['not a status line', '\x15\x03\x03'],
    ['too large', sized(`X-A: ${'a'.repeat(140_000)}`)],
    ['too large', 'HTTP/1.1 100 Continue\r\n\r\n'.repeat(6000)],
  ])('%s', async ([cause, text], { backend, proxy }) => {
    keeping(backend, text)
    expect((await proxy.get('/a')).status).toBe(502)
    expect(proxy.lines.at(-1)).toMatchObject({ reason: 'upstream-invalid', error: expect.stringContaining(cause) })
    expect(JSON.stringify(proxy.lines)).not.toContain('secret')
    expect(backend.count('/a')).toBe(1)
  })

  test.for([
    ['not as long as it says', '2\r\nabc\r\n0\r\n\r\n'],
    ['not as long as it says', '4\r\nabc\r\n0\r\n\r\n'],
    ['does not start with its size', '0x3\r\nabc\r\n0\r\n\r\n'],
    ['does not start with its size', '1 0\r\nabc\r\n0\r\n\r\n'],
    ['with a quote', '3;a="\nabc\r\n0\r\n\r\n'],
    ['too long', `3;${'a'.repeat(9000)}`],
  ])('a body that breaks off, and is not stored: %s', async ([cause, rest], { backend, proxy }) => {
    const held = backend.hold('/a')
    const opening = proxy.open('/a')
    const { socket } = await held.response
    socket.write(chunked('5\r\nfirst\r\n'))
    const download = await opening
    await download.next()
    socket.write(rest)
    expect((await download.finish()).complete).toBe(false)
    await expect.poll(() => proxy.lines.at(-1)?.error).toContain(cause)
    backend.serve('/a', { body: 'again' })
    expect((await proxy.get('/a')).body).toBe('again')
  })
})

test.for([
  ['a second response', `${USUAL}HTTP/1.1 200 OK\r\nContent-Length: 6\r\n\r\nforged`],
  ['the start of one', `${USUAL}HTTP/1.1 200 OK\r\nX-A: `],
  ['a body that a 204 announces', 'HTTP/1.1 204 No Content\r\nTransfer-Encoding: chunked\r\n\r\n'],
])('a connection is not used again after %s', async ([, text], { backend, proxy }) => {
  keeping(backend, text)
  backend.serve('/b')
  expect((await proxy.get('/a')).complete).toBe(true)
  expect((await proxy.get('/b')).body).toBe('hello')
  expect(backend.last('/b').socket).not.toBe(backend.last('/a').socket)
})
