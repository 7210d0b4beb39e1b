import { join } from 'node:path'
import { SAMPLE_INTERVAL, Stragglers } from '../../src/spool/stragglers.ts'
import type { Backend } from '../support/backend.ts'
import type { Client, Download } from '../support/client.ts'
import { test as base, describe, expect, patterned } from '../support/fixtures.ts'
import { Http2Client } from '../support/http2-client.ts'

/** More than a spool's memory and its files hold together. */
const BODY = patterned(9_000_000)
const TIGHT = { buffering: { maxSize: '1mb' }, cache: { maxObjectSize: '2mb' } }
const ETAG = { ETag: '"1"' }

/** A Unix socket buffers little, so a client that stops reading is felt at once. */
const test = base.extend({
  tight: ({ start, folder }, use) =>
    use((config: object = {}) => start({ listen: `unix:${join(folder, 'proxy.sock')}`, ...TIGHT, ...config })),
})

/** Lets the clients join one fetch, in this order, and then sends its body. */
async function share(backend: Backend, proxy: Client, requests: object[], path = '/a'): Promise<Download[]> {
  const upstream = backend.stream(path, { headers: ETAG })
  const downloads: Download[] = []
  for (const request of requests) downloads.push(await proxy.open(path, request))
  ;(await upstream).end(BODY)
  return downloads
}

async function expectWhole(download: Download): Promise<void> {
  const { complete, bytes } = await download.finish()
  expect([complete, bytes.equals(BODY)]).toEqual([true, true])
}

function changedAt(offset: number): Buffer {
  const changed = Buffer.from(BODY)
  changed[offset] ^= 1
  return changed
}

// Each of these waits out a spool's patience, so they do it together.
describe.concurrent('a client that stops reading a shared body', () => {
  test.for([
    ['the first', 2, 1, {}],
    ['a later one', 2, 0, {}],
    ['several', 4, 2, {}],
    ['without room on disk', 2, 0, { buffering: { maxSize: 1 } }],
    ['without buffering', 2, 0, { buffering: { responses: false } }],
  ])('keeps no other waiting, and resumes: %s', async ([, clients, reading, config], { backend, tight }) => {
    backend.serve('/a', { body: BODY, headers: ETAG })
    const downloads = await share(backend, await tight(config), Array(clients).fill({}))
    await expectWhole(downloads.splice(reading, 1)[0])
    expect(backend.count('/a')).toBe(1)
    for (const download of downloads) await expectWhole(download)
    expect(backend.count('/a')).toBe(clients)
  })

  test('resumes over HTTP/2', async ({ backend, start, loopbackTls }) => {
    const { url } = await start({ listen: { address: '127.0.0.1:0', tls: loopbackTls }, ...TIGHT })
    backend.serve('/a', { body: BODY, headers: ETAG })
    for (const download of await share(backend, new Http2Client(url), [{}, {}])) await expectWhole(download)
    expect(backend.count('/a')).toBe(2)
  })

  test('resumes a range, and keeps no range further on waiting', async ({ backend, tight }) => {
    const proxy = await tight({ cache: { maxObjectSize: '20mb' }, buffering: { maxSize: '1mb', responses: false } })
    // The other responses take the shared memory, so that this one cannot be held although it is small enough.
    const hoard = Buffer.alloc(16_000_000)
    for (const path of ['/x', '/y', '/z']) {
      const upstream = backend.stream(path, { body: hoard })
      await proxy.get(path, { Range: `bytes=${hoard.length - 1}-${hoard.length - 1}` })
      await upstream
    }
    backend.serve('/a', { body: BODY })
    const upstream = backend.stream('/a', { length: BODY.length })
    const early = await proxy.open('/a', { headers: { Range: 'bytes=1000-7999999' } })
    const late = await proxy.open('/a', { headers: { Range: 'bytes=-1000' } })
    ;(await upstream).end(BODY)
    expect((await late.finish()).bytes).toEqual(BODY.subarray(-1000))
    const { complete, bytes } = await early.finish()
    expect([complete, bytes.equals(BODY.subarray(1000, 8_000_000)), backend.count('/a')]).toEqual([true, true, 2])
  })

  test.for([
    ['other bytes', { body: changedAt(10), headers: ETAG }],
    ['fewer bytes', { body: BODY.subarray(0, 10), headers: ETAG }],
    ['another ETag', { body: changedAt(8_000_000), headers: { ETag: '"2"' } }],
    ['a private response', { body: BODY, headers: { ...ETAG, 'Cache-Control': 'private' } }],
    ['an error', { status: 503 }],
  ])('is broken off if its own fetch brings %s', async ([, second], { backend, tight }) => {
    backend.serve('/a', second)
    const [reading, stalled] = await share(backend, await tight(), [{}, {}])
    await expectWhole(reading)
    const { complete, bytes } = await stalled.finish()
    expect([complete, bytes.equals(BODY.subarray(0, bytes.length))]).toEqual([false, true])
  })

  test('only paces the backend if no other is waiting', async ({ backend, tight }) => {
    const proxy = await tight()
    const [alone] = await share(backend, proxy, [{}, { method: 'HEAD' }], '/alone')
    const together = await share(backend, proxy, [{}, {}], '/together')
    // Once this one is through, the others have been stalled for longer than a spool's patience.
    await expectWhole((await share(backend, proxy, [{}, {}]))[0])
    await Promise.all([alone, ...together].map(expectWhole))
    expect([backend.count('/alone'), backend.count('/together')]).toEqual([1, 1])
  })
})

// Real clients would take half a minute to show this.
test.for([
  [0, 10, 13, true],
  [0.5, 10, 13, true],
  [6, 10, 13, false],
  [9, 10, 13, false],
  [1, 20, 0.1, true],
  [17, 20, 0.1, false],
])('at %d MB/s beside %d MB/s, with %d MB of room, left behind: %s', ([slower, faster, megabytes, expected]) => {
  const [room, step] = [megabytes * 1e6, 1000 * SAMPLE_INTERVAL]
  const [fast, slow] = [0, 0].map((offset) => ({ offset, waiting: false }))
  const stragglers = new Stragglers()
  const found = new Set()
  for (let samples = 0; samples < 50; samples++) {
    slow.offset += step * slower
    const size = slow.offset + room
    fast.offset = Math.min(fast.offset + step * faster, size)
    fast.waiting = fast.offset === size
    for (const reader of stragglers.sample([fast, slow], size, true)) found.add(reader)
  }
  expect([...found]).toEqual(expected ? [slow] : [])
})
