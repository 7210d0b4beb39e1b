import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { connect as connectTcp } from 'node:net'
import { join } from 'node:path'
import { Duplex } from 'node:stream'
import tls from 'node:tls'
import { onTestFinished } from 'vitest'
import { startSite, test } from '../fleet/site.ts'
import { expect } from '../support/fixtures.ts'
import { Http2Wire } from '../support/http2-wire.ts'
import { certificate } from '../support/servers.ts'
import { Wire } from '../support/wire.ts'

/** RFC 8446 §4.1.3: how the random bytes of a HelloRetryRequest begin. */
const RETRY = Buffer.from('cf21ad74e59a6111', 'hex')
/** The server takes only this group, so a client that guesses another is asked to try again. */
const GROUP = 'P-256'
const WRONG_GUESS = { ecdhCurve: `X25519:${GROUP}` }

function withOneGroup() {
  const before = tls.DEFAULT_ECDH_CURVE
  tls.DEFAULT_ECDH_CURVE = GROUP
  onTestFinished(() => {
    tls.DEFAULT_ECDH_CURVE = before
  })
}

function rsaCertificate(folder, name) {
  const [cert, key] = [join(folder, `${name}.crt`), join(folder, `${name}.key`)]
  const args = ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-subj', `/CN=${name}`, '-keyout', key, '-out', cert]
  execFileSync('openssl', args, { stdio: 'ignore' })
  return { cert, key }
}

/** Makes one HTTP/2 request, and tells how the handshake went. `cut` turns the first record into packets. */
async function visit(port, { cut = (hello) => [hello], ...options }) {
  const tcp = connectTcp({ port, host: '127.0.0.1', noDelay: true })
  const received = []
  const link = new Duplex({
    read() {},
    async write(bytes, _, done) {
      for (const packet of tcp.bytesWritten === 0 ? cut(bytes) : [bytes]) {
        await new Promise((resolve) => tcp.write(packet, resolve))
        await new Promise(setImmediate)
      }
      done()
    },
  })
  tcp.on('data', (bytes) => received.push(bytes) && link.push(bytes)).on('end', () => link.push(null))
  const socket = tls.connect({ socket: link, ALPNProtocols: ['h2', 'http/1.1'], rejectUnauthorized: false, ...options })
  let session
  socket.on('session', (ticket) => {
    session = ticket
  })
  await once(socket, 'secureConnect')
  const [name, protocol, resumed] = [
    socket.getPeerCertificate().subject?.CN,
    socket.alpnProtocol,
    socket.isSessionReused(),
  ]
  const status = protocol === 'h2' ? await new Http2Wire(socket).get('/a') : undefined
  socket.destroy()
  tcp.destroy()
  return { name, protocol, status, retried: Buffer.concat(received).includes(RETRY), resumed, session }
}

const served = (name, more) => ({ name, protocol: 'h2', status: 200, ...more })
const listenWith = (certificates) => ({ listen: { address: '127.0.0.1:0', tls: certificates } })
const pieces = (bytes, size) =>
  Array.from({ length: Math.ceil(bytes.length / size) }, (_, i) => bytes.subarray(i * size, (i + 1) * size))
const records = (hello, size) =>
  pieces(hello.subarray(5), size).map((piece) => Buffer.from([22, 3, 1, piece.length >> 8, piece.length, ...piece]))

test.for([
  ['a HelloRetryRequest', WRONG_GUESS, true],
  ['a right guess', {}, false],
  ['TLS 1.2', { maxVersion: 'TLSv1.2' }, false],
  ['a hello in single bytes', { ...WRONG_GUESS, cut: (hello) => pieces(hello, 1) }, true],
  ['a hello in many records', { ...WRONG_GUESS, cut: (hello) => pieces(Buffer.concat(records(hello, 7)), 50) }, true],
])(
  'after %s, each name gets its certificate and HTTP/2, and can resume',
  async ([, options, retried], { backend, start, folder }) => {
    withOneGroup()
    backend.serve('/a')
    const { port } = await start(
      listenWith(['first.test', '*.site.test', 'b.test'].map((name) => certificate(folder, name))),
    )
    for (const [servername, name] of [
      ['B.test', 'b.test'],
      ['www.site.test', '*.site.test'],
      ['first.test', 'first.test'],
      ['other.test', 'first.test'],
      [undefined, 'first.test'],
    ]) {
      const { session, ...first } = await visit(port, { ...options, servername })
      expect(first).toEqual(served(name, { retried, resumed: false }))
      expect(await visit(port, { ...options, servername, session })).toMatchObject({
        protocol: 'h2',
        status: 200,
        resumed: true,
      })
    }
  },
)

test('a single certificate, and those of a reload, keep HTTP/2 after a HelloRetryRequest', async ({
  backend,
  start,
  folder,
}) => {
  withOneGroup()
  backend.serve('/a')
  const [a, b] = ['a.test', 'b.test'].map((name) => certificate(folder, name))
  const { port, reload } = await start(listenWith(a))
  expect(await visit(port, { ...WRONG_GUESS, servername: 'a.test' })).toMatchObject(served('a.test', { retried: true }))
  await reload(listenWith([a, b]))
  expect(await visit(port, { ...WRONG_GUESS, servername: 'b.test' })).toMatchObject(served('b.test', { retried: true }))
})

test('workers do the same', async ({ backend, larder, folder }) => {
  backend.serve('/a')
  const NODE_OPTIONS = `--import=data:text/javascript,import{default%20as%20tls}from'node:tls';tls.DEFAULT_ECDH_CURVE='${GROUP}'`
  const config = { workers: 2, ...listenWith(['a.test', 'b.test'].map((name) => certificate(folder, name))) }
  const { proxy } = await startSite({ larder: () => larder([], { NODE_OPTIONS }), backend, folder }, config)
  for (const servername of ['a.test', 'a.test', 'b.test', 'b.test'])
    expect(await visit(proxy.port, { ...WRONG_GUESS, servername })).toMatchObject(served(servername, { retried: true }))
})

test('a name gets its certificate even if the client prefers the key type of the first', async ({
  backend,
  start,
  folder,
}) => {
  backend.serve('/a')
  const { port } = await start(listenWith([certificate(folder, 'ec.test'), rsaCertificate(folder, 'rsa.test')]))
  const sigalgs = 'ecdsa_secp256r1_sha256:rsa_pss_rsae_sha256'
  expect(await visit(port, { servername: 'rsa.test', sigalgs })).toMatchObject(served('rsa.test'))
})

test('what is no hello is closed, and a name with NUL harms nobody', async ({ backend, start, folder }) => {
  backend.serve('/a')
  const certificates = ['a.test', 'b.test'].map((name) => certificate(folder, name))
  const { port } = await start({ ...listenWith(certificates), limits: { headerTimeout: '1h' } })
  const unread = ['GET / HTTP/1.1\r\n\r\n', '\x16\x03\x01\x00\x04\x01\0\0\0', '\x16\x03\x01\0\0'.repeat(7000)]
  for (const bytes of unread) {
    const wire = await Wire.to(port)
    await wire.send(bytes)
    expect(await wire.all()).not.toContain('HTTP')
  }
  const leaving = await Wire.to(port)
  leaving.socket.end('\x16\x03\x01')
  expect(await leaving.all()).toBe('')
  const cut = (hello) => [Buffer.from(hello.toString('latin1').replace('b.test', 'b\0test'), 'latin1')]
  await expect(visit(port, { servername: 'b.test', cut })).rejects.toThrow(/alert/)
  expect(await visit(port, { servername: 'b.test' })).toMatchObject(served('b.test'))
})

test('a hello that stops half-way has headerTimeout', async ({ start, folder }) => {
  const certificates = ['a.test', 'b.test'].map((name) => certificate(folder, name))
  const { port } = await start({ ...listenWith(certificates), limits: { headerTimeout: '100ms' } })
  const wire = await Wire.to(port)
  await wire.send('\x16\x03\x01\x02\x00\x01')
  expect(await wire.all()).toBe('')
})
