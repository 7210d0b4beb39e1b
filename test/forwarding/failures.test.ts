import { describe, expect, patterned, test } from '../support/fixtures.ts'

describe('a failure names its kind and nothing else', () => {
  test.for([
    [502, 'upstream-refused', (backend) => backend.close()],
    [502, 'upstream-closed', (backend) => backend.raw('/a', '')],
    [502, 'upstream-invalid', (backend) => backend.raw('/a', 'SSH-2.0-OpenSSH\r\n')],
    [
      502,
      'upstream-invalid',
      (backend) => backend.raw('/a', 'HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nab'),
    ],
    [
      502,
      'upstream-invalid',
      (backend) => backend.raw('/a', 'HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n'),
    ],
    [502, 'upstream-invalid', (backend) => backend.raw('/a', 'HTTP/1.1 101 Switching\r\n\r\n')],
    [502, 'upstream-invalid', (backend) => backend.raw('/a', 'HTTP/1.1 099 Odd\r\n\r\n')],
    [502, 'upstream-tls', () => {}, 'https'],
    [504, 'upstream-timeout', (backend) => void backend.hold('/a')],
  ])('%i %s', async ([status, kind, arrange, scheme = 'http'], { backend, start }) => {
    const responseTimeout = kind === 'upstream-timeout' ? '50ms' : 60
    const proxy = await start({ upstream: { servers: `${scheme}://${backend.host}`, responseTimeout } })
    await arrange(backend)
    const answer = await proxy.get('/a')
    expect(answer).toMatchObject({
      status,
      cache: `larder; fwd=uri-miss; detail=${kind}`,
      body: expect.stringContaining(kind),
    })
    expect(answer.body).not.toMatch(/127\.0|ECONN|at /)
    expect(proxy.lines.at(-1)).toMatchObject({ status, outcome: 'error', reason: kind, error: expect.any(String) })
    expect(backend.count('/a')).toBeLessThan(kind === 'upstream-closed' ? 3 : 2)
  })
})

test('a body that stalls past readTimeout breaks off', async ({ backend, start }) => {
  const proxy = await start({ upstream: { servers: backend.url, readTimeout: '50ms' } })
  backend.stream('/a', { body: 'part' })
  expect(await proxy.get('/a')).toMatchObject({ body: 'part', complete: false })
})

describe('when the backend closes on receiving a request', () => {
  test.for([
    ['GET', 1, 200, 2],
    ['GET', 2, 502, 2],
    ['PUT', 1, 200, 2],
    ['POST', 1, 502, 1],
    ['PATCH', 1, 502, 1],
  ])('%s, dropped %i times, gets %i after %i tries', async ([method, drops, status, tries], { backend, proxy }) => {
    backend.handle('/a', (request, response) =>
      backend.count('/a') <= drops ? request.socket.destroy() : backend.respond(response, {}),
    )
    const body = method === 'GET' ? '' : 'payload'
    expect((await proxy.send(method, '/a', { body })).status).toBe(status)
    expect(backend.seen('/a').map((request) => request.body)).toEqual(Array(tries).fill(body))
  })

  test('but not after the first byte of an answer', async ({ backend, proxy }) => {
    backend.raw('/a', 'HTTP/1.1 2')
    expect((await proxy.get('/a')).status).toBe(502)
    expect(backend.count('/a')).toBe(1)
  })
})

describe('undici', () => {
  test('reuses a connection, but not after a HEAD, whose stray body would pass for the next response', async ({
    backend,
    proxy,
  }) => {
    backend.serve('/a', { maxAge: null })
    for (const method of ['GET', 'POST', 'HEAD', 'GET']) await proxy.send(method, '/a')
    const [first, ...rest] = backend.seen('/a').map(({ socket }) => socket)
    expect(rest.map((socket) => socket === first)).toEqual([true, true, false])
  })

  test.for([204, 304])('takes a %i with a Content-Length', async (status, { backend, proxy }) => {
    backend.raw('/a', `HTTP/1.1 ${status} X\r\nContent-Length: 5\r\n\r\n`)
    expect(await proxy.get('/a')).toMatchObject({ status, complete: true })
  })

  test('takes a 100 kB head, and no control character in the status text', async ({ backend, proxy }) => {
    backend.raw('/a', `HTTP/1.1 200 O\x1bK\r\nX-A: ${'a'.repeat(100_000)}\r\n\r\n`)
    expect(await proxy.get('/a')).toMatchObject({ statusMessage: 'OK', headers: { 'x-a': 'a'.repeat(100_000) } })
  })

  test('delivers a large body whose sender closes right after it', async ({ backend, proxy }) => {
    const body = patterned(8_000_000)
    backend.raw('/a', `HTTP/1.1 200 OK\r\nContent-Length: ${body.length}\r\n\r\n${body.toString('latin1')}`)
    expect((await proxy.get('/a')).bytes.equals(body)).toBe(true)
  })

  test.for([
    ['a close', (socket) => socket.end('!'), true],
    ['a reset', (socket) => socket.resetAndDestroy(), false],
    ['a reset right behind data', (socket) => [socket.write('!'), socket.resetAndDestroy()], false],
  ])('a body without framing that ends in %s', async ([, finish, whole], { backend, proxy }) => {
    const held = backend.hold('/a')
    const opening = proxy.open('/a')
    const { socket } = await held.response
    socket.write('HTTP/1.1 200 OK\r\nCache-Control: max-age=60\r\n\r\npart')
    const download = await opening
    await download.next()
    finish(socket)
    expect((await download.finish()).complete).toBe(whole)
    backend.serve('/a', { body: 'again' })
    expect((await proxy.get('/a')).body).toBe(whole ? 'part!' : 'again')
  })
})
