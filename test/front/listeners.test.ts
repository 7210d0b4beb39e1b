import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { connect } from 'node:tls'
import { onTestFinished } from 'vitest'
import { Client } from '../support/client.ts'
import { MAIN } from '../support/command.ts'
import { expect, test } from '../support/fixtures.ts'
import { certificate, sparePort, until } from '../support/servers.ts'
import { request, Wire } from '../support/wire.ts'

test('IPv4, IPv6, TLS and a Unix socket serve one cache, with the scheme in the key', async ({
  backend,
  start,
  folder,
  loopbackTls,
}) => {
  const listen = [
    '127.0.0.1:0',
    { address: '[::1]:0', ipv6Only: true, backlog: 16 },
    { address: 'unix:l.sock', mode: '660' },
    { address: '127.0.0.1:0', tls: loopbackTls },
  ]
  const { instance, lines } = await start({ listen })
  backend.serve('/a', ({ headers }, n) => ({ body: `${headers['x-forwarded-proto']}${n}` }))
  const bodies = []
  for (const address of instance.addresses)
    bodies.push((await new Client(address).get('/a', { Host: 'site.test' })).body)
  expect(bodies).toEqual(['http1', 'http1', 'http1', 'https2'])
  await expect
    .poll(() => lines.flatMap(({ client }) => client ?? []))
    .toEqual(['127.0.0.1', '::1', 'unix', '127.0.0.1'])
  expect(statSync(join(folder, 'l.sock')).mode & 0o777).toBe(0o660)
})

test('a dead socket file is replaced; a live one and an ordinary file are not', async ({ backend, start, folder }) => {
  const path = join(folder, 'l.sock')
  expect(() =>
    execFileSync(process.execPath, ['-e', `net.createServer().listen('${path}', () => process.kill(process.pid, 9))`]),
  ).toThrow()
  const proxy = await start({ listen: `unix:${path}`, trustedProxies: ['unix'] })
  await proxy.get('/a', { 'X-Forwarded-For': '192.0.2.1' })
  expect(backend.last('/a').headers['x-forwarded-for']).toBe('192.0.2.1')
  writeFileSync(join(folder, 'notes'), 'mine')
  for (const name of ['l.sock', 'notes'])
    await expect(start({ listen: `unix:${name}` })).rejects.toThrow('already in use')
})

test('SNI picks the exact name, then a wildcard, then the first', async ({ start, folder }) => {
  const tls = ['first.test', '*.site.test', 'www.site.test'].map((name) => certificate(folder, name))
  const { port } = await start({ listen: { address: '127.0.0.1:0', tls } })
  const served = []
  for (const servername of ['www.site.test', 'shop.site.test', 'other.test', undefined]) {
    const socket = connect({ host: '127.0.0.1', port, servername, rejectUnauthorized: false })
    await once(socket, 'secureConnect')
    served.push(socket.getPeerCertificate().subject.CN)
    socket.destroy()
  }
  expect(served).toEqual(['www.site.test', '*.site.test', 'first.test', 'first.test'])
  await expect(
    start({ listen: { address: '127.0.0.1:0', tls: { cert: tls[0].cert, key: tls[1].key } } }),
  ).rejects.toThrow('does not belong')
})

test.for(['', '\x16\x03\x01', 'GET / HTTP/1.1\r\n\r\n'])(
  'a TLS handshake that starts with %j is closed, and others go on',
  async (bytes, { backend, start, loopbackTls }) => {
    const proxy = await start({
      listen: { address: '127.0.0.1:0', tls: loopbackTls },
      limits: { headerTimeout: '500ms' },
    })
    const wire = await Wire.to(proxy.port)
    await wire.send(bytes)
    expect(await wire.all()).not.toContain('HTTP')
    backend.serve('/a')
    expect((await proxy.get('/a')).status).toBe(200)
  },
)

test('a client that hangs up before the handshake is let go, and one that half-closes after it is answered', async ({
  backend,
  start,
  loopbackTls,
}) => {
  const proxy = await start({ listen: { address: '127.0.0.1:0', tls: loopbackTls }, limits: { headerTimeout: '1h' } })
  const wire = await Wire.to(proxy.port)
  wire.socket.end()
  expect(await wire.all()).toBe('')

  const held = backend.hold('/a')
  const secure = new Wire(
    connect({ host: '127.0.0.1', port: proxy.port, rejectUnauthorized: false, allowHalfOpen: true }),
  )
  await new Promise((resolve) => secure.socket.end(request('/a'), resolve))
  await proxy.arrived()
  await held.release()
  expect(await secure.all()).toMatch(/hello$/)
})

test('a key that OpenSSL finds too weak is named', async ({ start, folder }) => {
  const [cert, key] = [join(folder, 'weak.crt'), join(folder, 'weak.key')]
  execFileSync(
    'openssl',
    ['req', '-x509', '-newkey', 'rsa:512', '-nodes', '-subj', '/CN=a', '-keyout', key, '-out', cert],
    { stdio: 'ignore' },
  )
  await expect(start({ listen: { address: '127.0.0.1:0', tls: { cert, key } } })).rejects.toThrow(
    'listen.tls: OpenSSL refuses it',
  )
})

test('reusePort shares a port where Node can, and is refused where it cannot', async ({ start }) => {
  const listen = { address: `127.0.0.1:${await sparePort()}`, reusePort: true }
  const both = start({ listen }).then(() => start({ listen }))
  if (process.versions.node.startsWith('20.')) await expect(both).rejects.toThrow('needs Node 22.12')
  else expect((await both).host).toBe(listen.address)
})

test('near the descriptor limit, the longest-idle connections go first', async ({ backend, folder }) => {
  const port = await sparePort()
  const args = [MAIN, '--upstream', backend.url, '--listen', `127.0.0.1:${port}`, '--admin', 'off']
  const child = spawn('sh', ['-c', 'ulimit -n 256 && exec "$@"', 'sh', process.execPath, ...args], {
    cwd: folder,
    stdio: 'ignore',
  })
  onTestFinished(() => void child.kill('SIGKILL'))
  const proxy = new Client(`http://127.0.0.1:${port}`)
  backend.serve('*')
  await until(() => proxy.get('/').catch(() => false), 'the proxy')
  const wires = []
  for (let i = 0; i < 400; i++) wires.push(await Wire.to(port))
  expect((await proxy.get('/a')).status).toBe(200)
  expect([await wires[0].ended, wires.at(-1).socket.readableEnded]).toEqual(['end', false])
  for (const { socket } of wires) socket.destroy()
})
