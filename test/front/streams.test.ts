import { once } from 'node:events'
import { WebSocket, WebSocketServer } from 'ws'
import { describe, expect, patterned, test } from '../support/fixtures.ts'
import { request, statusesIn, Wire } from '../support/wire.ts'

const IMPATIENT = { bodyTimeout: '50ms', sendTimeout: 5, idleTimeout: '50ms' }
const UPGRADE = ['Connection: keep-alive, Upgrade', 'Upgrade: WebSocket']

function echoOn(backend) {
  const server = new WebSocketServer({ server: backend.server })
  return server.on('connection', (socket) => socket.on('message', (data) => socket.send(data)))
}

/** Resolves once the proxy's timeouts have had their turn: it has closed a connection that came later and sat idle. */
async function timeoutsPassed(proxy) {
  const wire = await Wire.to(proxy.port)
  await wire.send(request('/barrier'))
  await wire.all()
}

describe('a WebSocket', () => {
  test.for([false, true])(
    'on a URL whose GET is cached carries bytes both ways (TLS: %s)',
    async (secure, { backend, start, loopbackTls }) => {
      const proxy = await start({ listen: { address: '127.0.0.1:0', tls: secure ? loopbackTls : undefined } })
      backend.serve('/a')
      await proxy.get('/a')
      const accepted = once(echoOn(backend), 'connection')
      const socket = new WebSocket(`${proxy.url}/a`, 'chat', { rejectUnauthorized: false })
      const [[response]] = await Promise.all([once(socket, 'upgrade'), once(socket, 'open')])
      expect([response.headers['cache-status'], socket.protocol]).toEqual([
        'larder; fwd=bypass; detail=upgrade',
        'chat',
      ])
      for (const size of [1, 20_000_000]) {
        socket.send(patterned(size))
        expect((await once(socket, 'message'))[0].equals(patterned(size))).toBe(true)
      }
      socket.close(4000)
      const closes = await Promise.all([socket, (await accepted)[0]].map((side) => once(side, 'close')))
      expect(closes.map(([code]) => code)).toEqual([4000, 4000])
      await expect.poll(() => proxy.lines.at(-1)).toMatchObject({ status: 101, reason: 'upgrade' })
    },
  )

  test.for(['the client', 'the backend', 'the proxy'])(
    'may be quiet, takes no place in the queue, and ends when %s goes',
    async (who, { backend, start }) => {
      const proxy = await start({
        limits: { ...IMPATIENT, shutdownTimeout: 20 },
        upstream: { servers: backend.url, readTimeout: '20ms', maxConcurrent: 1 },
      })
      const accepted = once(echoOn(backend), 'connection')
      const socket = new WebSocket(`${proxy.url}/a`)
      const [[peer]] = await Promise.all([accepted, once(socket, 'open')])
      await timeoutsPassed(proxy)
      socket.send('still here')
      expect(String(await once(socket, 'message').then(([data]) => data))).toBe('still here')
      const closed = Promise.all(
        [socket, peer].map((side) => new Promise((resolve) => side.on('error', () => {}).on('close', resolve))),
      )
      await { 'the client': () => socket.terminate(), 'the backend': () => peer.terminate(), 'the proxy': proxy.close }[
        who
      ]()
      expect(await closed).toEqual([1006, 1006])
    },
  )

  test('keeps the bytes that come right behind either head', async ({ backend, proxy }) => {
    backend.server.on('upgrade', (_, socket) => {
      socket.write(`HTTP/1.1 101 Switching\r\n${UPGRADE.join('\r\n')}\r\n\r\n<early>`)
      socket.pipe(socket)
    })
    const wire = await Wire.to(proxy.port)
    wire.socket.end(`${request('/a', ...UPGRADE)}<eager>`)
    expect(await wire.all()).toMatch(/^HTTP\/1.1 101 .*\r\n\r\n<early><eager>$/s)
  })

  test('that is refused opens no tunnel', async ({ backend, start }) => {
    const proxy = await start({ upstream: `${backend.url}/public` })
    backend.serve('*', { status: 403 })
    const wire = await Wire.to(proxy.port)
    await wire.send(request('/a', ...UPGRADE) + request('/secret', 'Connection: close'))
    expect(statusesIn(await wire.all())).toEqual([403, 403])
    expect(backend.requests.map(({ url }) => url)).toEqual(['/public/a', '/public/secret'])
  })

  test('answered with another protocol is a 502', async ({ backend, proxy }) => {
    backend.server.on('upgrade', (_, socket) =>
      socket.end('HTTP/1.1 101 Switching\r\nConnection: Upgrade\r\nUpgrade: h2c\r\n\r\n'),
    )
    expect((await proxy.get('/a', { Connection: 'Upgrade', Upgrade: 'websocket' })).status).toBe(502)
  })
})

test('an event stream outlasts readTimeout, and ends when its client closes', async ({ backend, start }) => {
  const proxy = await start({ limits: IMPATIENT, upstream: { servers: backend.url, readTimeout: '20ms' } })
  const upstream = backend.stream('/events', { headers: { 'Content-Type': 'text/event-stream' } })
  const wire = await Wire.to(proxy.port)
  await wire.send(request('/events', 'Accept: text/event-stream'))
  await wire.until('\r\n\r\n')
  await timeoutsPassed(proxy)
  const response = await upstream
  response.write('data: late\n\n')
  await wire.until('data: late')
  wire.socket.destroy()
  await once(response, 'close')
  expect(response.writableEnded).toBe(false)
})
