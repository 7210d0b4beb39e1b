import { execFile } from 'node:child_process'
import { once } from 'node:events'
import { connect } from 'node:net'
import { promisify } from 'node:util'
import { onTestFinished, vi } from 'vitest'
import { test as base, expect, patterned } from '../support/fixtures.ts'
import { Http2Client } from '../support/http2-client.ts'

const test = base.extend({
  secure: ({ start, loopbackTls }, use) =>
    use(async (config = {}) => {
      const proxy = await start({ listen: { address: '127.0.0.1:0', tls: loopbackTls }, ...config })
      return Object.assign(new Http2Client(proxy.url), { lines: proxy.lines, close: proxy.close })
    }),
})

const run = async (...command) => (await promisify(execFile)(command[0], command.slice(1))).stdout
const statusOf = async (stream) => (await once(stream.resume(), 'response'))[0][':status']

test('curl, nghttp and h2load', async ({ backend, secure, loopbackTls }) => {
  const { url } = await secure()
  backend.serve('*', ({ body }) => ({ body: body || 'hello' }))
  const curl = (...args) =>
    run('curl', '-sS', '--noproxy', '*', '--cacert', loopbackTls.cert, '-w', ' %{http_version}', ...args, `${url}/a`)
  expect([await curl('--http2'), await curl('--http1.1'), await curl('--http2', '-d', 'sent')]).toEqual([
    'hello 2',
    'hello 1.1',
    'sent 2',
  ])
  expect(await run('nghttp', `${url}/b`)).toBe('hello')
  expect(await run('h2load', '-n2000', '-c4', '-m100', `${url}/c`)).toContain('2000 succeeded, 0 failed')
  expect(backend.count('/c')).toBe(1)
})

test('cookies are joined, repeats and bytes survive, and interim responses and trailers pass', async ({
  backend,
  secure,
}) => {
  const proxy = await secure()
  const head =
    'Set-Cookie: a=1\r\nSet-Cookie: b=2\r\nETag: "a"\r\nETag: "b"\r\nX-A: caf\xc3\xa9\r\nHTTP2-Settings: x\r\nTransfer-Encoding: chunked'
  backend.raw(
    '/a',
    `HTTP/1.1 103 Early\r\nLink: </a>\r\n\r\nHTTP/1.1 200 OK\r\n${head}\r\n\r\n1\r\nx\r\n0\r\nX-T: 1\r\n\r\n`,
  )
  const interim = []
  const answer = await proxy.send('GET', '/a', {
    headers: { cookie: ['a=1', 'b=2'] },
    onInterim: ({ statusCode }) => interim.push(statusCode),
  })
  expect(answer).toMatchObject({
    body: 'x',
    headers: { 'set-cookie': ['a=1', 'b=2'], etag: '"a", "b"', 'x-a': 'caf\xc3\xa9' },
    trailers: { 'x-t': '1' },
  })
  expect(interim).toEqual([103])
  expect(backend.last('/a').headers).toMatchObject({
    cookie: 'a=1; b=2',
    'x-forwarded-proto': 'https',
    via: expect.stringMatching(/^2 larder/),
  })
  expect(proxy.lines.at(-1)).toMatchObject({ status: 200, bytes: 1, client: '127.0.0.1' })
  expect(proxy.lines.at(-1).complete).toBeUndefined()
})

test.for([
  [414, { ':path': `/${'a'.repeat(200)}` }],
  [431, { 'x-a': 'a'.repeat(1100) }],
  [431, { 'x-a': Array(12).fill('a') }],
  [413, { ':method': 'POST', 'content-length': 5000 }],
  [413, { ':method': 'POST' }, 'x'.repeat(5000)],
  [408, { ':method': 'POST' }, 'x'],
  [400, { ':authority': 'a.test', host: 'b.test' }],
  [501, { ':method': 'CONNECT', ':authority': 'a.test:443' }],
])('%i for %j, and the session goes on', async ([status, headers, body], { backend, secure }) => {
  const session = (
    await secure({
      limits: { maxUrlSize: 100, maxHeaderSize: 1000, maxHeaders: 10, maxBodySize: 1000, bodyTimeout: '200ms' },
    })
  ).session()
  const stream = session.request(headers).on('error', () => {})
  if (body) stream.write(body)
  expect(await statusOf(stream)).toBe(status)
  backend.serve('/next')
  expect(await statusOf(session.request({ ':path': '/next' }))).toBe(200)
  expect(backend.requests).toHaveLength(1)
  session.destroy()
})

test('large bodies go both ways', async ({ backend, secure }) => {
  const body = patterned(20_000_000)
  backend.serve('/a', ({ bytes }) => ({ body: bytes }))
  expect(
    (await (await secure()).send('PUT', '/a', { body, headers: { Expect: '100-continue' } })).bytes.equals(body),
  ).toBe(true)
})

test.for(['cancelled', 'dropped'])(
  'an upload that is %s never reaches the backend',
  async (fate, { backend, secure }) => {
    const proxy = await secure()
    const [session, cancel] = [proxy.session(), new AbortController()]
    const stream = session
      .request({ ':method': 'POST', ':path': '/a' }, { signal: cancel.signal })
      .on('error', () => {})
    await new Promise((resolve) => stream.write('half', resolve))
    await proxy.arrived()
    if (fate === 'cancelled') cancel.abort()
    else session.destroy()
    await proxy.arrived()
    expect([backend.count('/a'), proxy.lines.find(({ url }) => url === '/a').complete]).toEqual([0, false])
    session.destroy()
  },
)

test.for(['GET', 'HEAD'])(
  'streams are limited, and a flood of reset %ss ends the session',
  async (method, { backend, secure }) => {
    backend.handle('*', () => {})
    const uptime = performance.now.bind(performance)
    const anHourOn = vi.spyOn(performance, 'now').mockImplementation(() => uptime() + 3_600_000)
    onTestFinished(() => anHourOn.mockRestore())
    const proxy = await secure({ limits: { headerTimeout: '1s' } })
    const session = proxy.session()
    expect((await once(session, 'remoteSettings'))[0].maxConcurrentStreams).toBe(128)
    const goaway = once(session, 'goaway').catch(() => [])
    for (let round = 0; round < 6 && !session.destroyed; round++) {
      // A silent connection is closed by a sweep, which must not have made the session forget its resets.
      if (round === 5) await once(connect(new URL(proxy.url).port, '127.0.0.1').resume(), 'close')
      const streams = Array.from({ length: 100 }, () =>
        session.request({ ':method': method, ':path': '/a' }).on('error', () => {}),
      )
      await new Promise(setImmediate)
      for (const stream of streams) stream.close(8)
      await new Promise((resolve) => (session.destroyed ? resolve() : session.ping(resolve)))
    }
    expect((await goaway)[0]).toBe(11)
  },
)

test('an upload that is reset while it is paused frees its stream', async ({ backend, secure }) => {
  const proxy = await secure({ buffering: { requests: false }, upstream: { servers: backend.url, maxConcurrent: 1 } })
  const held = backend.hold('/slow')
  const slow = proxy.get('/slow')
  await held.received
  const session = proxy.session()
  const stream = session.request({ ':method': 'POST', ':path': '/a' }).on('error', () => {})
  await new Promise((resolve) => stream.write(Buffer.alloc(160_000), resolve))
  stream.destroy()
  await expect.poll(() => proxy.lines.find(({ url }) => url === '/a')).toMatchObject({ complete: false })
  held.release()
  await slow
  session.destroy()
})

test('a stream that is not read is reset, and an idle session is closed', async ({ backend, secure }) => {
  const proxy = await secure({ limits: { sendTimeout: '100ms', idleTimeout: '100ms' } })
  backend.serve('/a', { body: patterned(3_000_000) })
  const session = proxy.session()
  session.request({ ':path': '/a' }).on('error', () => {})
  expect((await once(session, 'goaway'))[0]).toBe(0)
  expect(proxy.lines.at(-1)).toMatchObject({ url: '/a', complete: false })
  session.destroy()
})

test('a stop sends GOAWAY and finishes the streams that have begun', async ({ backend, secure }) => {
  const proxy = await secure({ limits: { shutdownTimeout: 20 } })
  const [session, held] = [proxy.session(), backend.hold('/a')]
  const status = statusOf(session.request({ ':path': '/a' }))
  await held.received
  const closed = proxy.close()
  await once(session, 'goaway')
  held.release()
  expect(await status).toBe(200)
  await closed
  expect(proxy.lines.filter(({ connections }) => connections)).toEqual([])
})
