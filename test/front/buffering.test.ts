import { once } from 'node:events'
import { mkdirSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { onTestFinished, vi } from 'vitest'
import { SpoolSpace } from '../../src/spool/spool-space.ts'
import { describe, expect, patterned, test } from '../support/fixtures.ts'
import { statusesIn, Wire } from '../support/wire.ts'

const LARGE = patterned(40_000_000)
const post = (length) => `POST /a HTTP/1.1\r\nHost: site.test\r\nContent-Length: ${length}\r\n\r\n`

/** The temporary files that get opened. A closed one has the descriptor -1. */
function watchFiles() {
  const spy = vi.spyOn(SpoolSpace.prototype, 'openFile')
  onTestFinished(() => spy.mockRestore())
  const opened = () => spy.mock.settledResults.filter(({ type }) => type === 'fulfilled').map(({ value }) => value)
  return { opened, allClosed: () => expect.poll(() => opened().filter(({ fd }) => fd !== -1)).toEqual([]) }
}

test.for(['no-store', 'max-age=60'])(
  'a 40 MB response (%s) frees the backend although its client reads nothing',
  async (control, { backend, start, folder }) => {
    const files = watchFiles()
    mkdirSync(join(folder, 'spool'))
    const proxy = await start({ buffering: { dir: 'spool' }, cache: { maxObjectSize: '20mb' } })
    const upstream = backend.stream('/a', { headers: { 'Cache-Control': control } })
    const download = await proxy.open('/a')
    await once((await upstream).end(LARGE), 'finish')
    expect([files.opened().length > 0, readdirSync(join(folder, 'spool'))]).toEqual([true, []])
    expect((await download.finish()).bytes.equals(LARGE)).toBe(true)
    await files.allClosed()
  },
)

test('an upload of 1 MB needs no file, unless others have taken half of the memory for bodies in transit', async ({
  backend,
  proxy,
}) => {
  const files = watchFiles()
  const body = patterned(1_000_000)
  backend.serve('/a')
  await proxy.send('POST', '/a', { body })
  expect([backend.last('/a').bytes.equals(body), files.opened()]).toEqual([true, []])

  for (let i = 0; i < 30; i++) await (await Wire.to(proxy.port)).send(post(2_000_000) + 'x'.repeat(1_000_000))
  await expect.poll(() => files.opened().length).toBeGreaterThan(0)
})

test('a client that leaves takes its file along', async ({ backend, proxy }) => {
  const files = watchFiles()
  const upstream = backend.stream('/a', { maxAge: null })
  const download = proxy.open('/a')
  await once((await upstream).end(LARGE), 'finish')
  download.leave()
  expect(files.opened()).not.toEqual([])
  await files.allClosed()
})

test('nothing is buffered for a client that keeps up', async ({ backend, proxy }) => {
  const files = watchFiles()
  const upstream = backend.stream('/a', { maxAge: null })
  const download = await proxy.open('/a')
  for (let i = 0; i < 100; i++) {
    ;(await upstream).write('x'.repeat(20_000))
    for (let got = 0; got < 20_000; ) got += (await download.next()).length
  }
  expect(files.opened()).toEqual([])
})

test.for([
  ['past buffering.maxSize', { buffering: { maxSize: '3mb' } }, {}, true],
  ['without a usable disk', { buffering: { dir: 'missing' } }, {}, false],
  ['with responses: false', { buffering: { responses: false } }, {}, false],
  ['on a route without buffering', { routes: [{ path: '/a', buffering: false }] }, {}, false],
  ['with X-Accel-Buffering: no', {}, { 'X-Accel-Buffering': 'no' }, false],
  ['for an event stream', {}, { 'Content-Type': 'text/event-stream' }, false],
])(
  '%s the backend waits for the client, and the bytes arrive whole',
  async ([, config, headers, usesFiles], { backend, start }) => {
    const files = watchFiles()
    const proxy = await start(config)
    const upstream = backend.stream('/a', { maxAge: null, headers })
    const download = await proxy.open('/a')
    const response = (await upstream).end(LARGE)
    for (let i = 0; i < 50; i++) await proxy.arrived()
    expect(response.writableFinished).toBe(false)
    expect((await download.finish()).bytes.equals(LARGE)).toBe(true)
    expect(files.opened().length > 0).toBe(usesFiles)
    await files.allClosed()
  },
)

describe('an upload', () => {
  test.for([true, false])('with requests: %s', async (requests, { backend, start }) => {
    const proxy = await start({ routes: [{ path: '/a', buffering: { requests } }] })
    backend.serve('/a')
    let begun = false
    backend.server.on('request', ({ url }) => {
      begun ||= url === '/a'
    })
    const wire = await Wire.to(proxy.port)
    await wire.send(`${post(4)}ab`)
    await proxy.arrived()
    expect(begun).toBe(!requests)
    await wire.send('cd')
    await wire.until('hello')
    expect(backend.last('/a').body).toBe('abcd')
  })

  test.for([{}, { maxSize: '3mb' }, { dir: 'missing' }, { requests: false }])(
    'of 60 MB arrives whole with %j',
    async (buffering, { backend, start }) => {
      const files = watchFiles()
      const proxy = await start({ buffering })
      const body = patterned(60_000_000)
      backend.serve('/a')
      expect((await proxy.send('PUT', '/a', { body, headers: { 'Transfer-Encoding': 'chunked' } })).status).toBe(200)
      expect(backend.last('/a').bytes.equals(body)).toBe(true)
      await files.allClosed()
    },
  )

  test.for([true, false])('that trickles is timed out (buffered: %s)', async (requests, { backend, start }) => {
    const proxy = await start({ limits: { bodyTimeout: '200ms' }, buffering: { requests } })
    const wire = await Wire.to(proxy.port)
    await wire.send(post(100_000))
    const trickle = setInterval(() => wire.send('x'), 20)
    expect(statusesIn(await wire.all())).toEqual([408])
    clearInterval(trickle)
    expect(backend.requests).toEqual([])
  })
})

test('a head that trickles is timed out', async ({ start }) => {
  const wire = await Wire.to((await start({ limits: { headerTimeout: '200ms' } })).port)
  await wire.send('GET /')
  const trickle = setInterval(() => wire.send('x'), 20)
  expect(statusesIn(await wire.all())).toEqual([408])
  clearInterval(trickle)
})

test.for([10, 20_000_000])('trailers pass through behind %i uncached bytes', async (size, { backend, proxy }) => {
  const upstream = backend.stream('/a', { maxAge: null })
  const download = await proxy.open('/a')
  const response = await upstream
  response.addTrailers({ 'Server-Timing': 'db;dur=3', xkey: 'inner' })
  await once(response.end(Buffer.alloc(size)), 'finish')
  expect((await download.finish()).trailers).toEqual({ 'server-timing': 'db;dur=3' })
})
