import fc from 'fast-check'
import { signal } from '../support/backend.ts'
import { settingsOf } from '../support/fixtures.ts'
import { bytesOf, describe, expect, SLICE, serveFile, test } from './file.ts'

describe('a range', () => {
  test('fetches and stores only the slices that it touches', async ({ proxy, file }) => {
    const first = await proxy.range('3000-3099')
    expect(first).toMatchObject({ ...bytesOf(file, 3000, 3100), cache: 'larder; fwd=uri-miss; stored; detail=sliced' })
    expect(first.headers).toMatchObject({ etag: '"v1"', 'accept-ranges': 'bytes', 'content-length': '100' })
    expect(file.asked()).toEqual(['bytes=2048-4095'])

    const second = await proxy.range('2048-4095')
    expect(second).toMatchObject({ ...bytesOf(file, 2048, 4096), cache: 'larder; hit; ttl=60; detail=sliced' })
    expect(file.asked()).toEqual([])

    expect(await proxy.range('4000-6143')).toMatchObject(bytesOf(file, 4000, 6144))
    expect(file.asked()).toEqual(['bytes=4096-5119', 'bytes=5120-6143'])
    expect(await proxy.metrics()).toMatchObject({
      'larder_slices_total{outcome="miss"}': 4,
      'larder_slices_total{outcome="hit"}': 3,
    })
  })

  test('at the end of a file of unknown size takes one fetch', async ({ proxy, file }) => {
    const { length } = file.bytes
    expect(await proxy.range('-150')).toMatchObject(bytesOf(file, length - 150))
    expect(await proxy.range('9216-')).toMatchObject(bytesOf(file, 9216))
    expect(file.asked()).toEqual(['bytes=-1173'])
  })

  test.for(['heap', 'disk'])('of any shape has the right bytes, on %s', async (kind, { slicing, storeUri, file }) => {
    const uri = await storeUri(kind)
    const proxy = await slicing({ stores: { meta: uri, entity: uri } })
    const { length } = file.bytes
    const nearEdge = fc.tuple(fc.nat(10), fc.integer({ min: -1, max: 1 })).map(([n, by]) => Math.max(n * SLICE + by, 0))
    const offset = fc.oneof(nearEdge, fc.nat(length - 1))
    const shape = fc.constantFrom('closed', 'open', 'suffix', 'too long')
    const property = fc.asyncProperty(offset, offset, shape, fc.boolean(), async (a, b, shape, isCold) => {
      if (isCold) await proxy.purge({ all: true })
      const [start, last] = [Math.min(a, b), Math.max(a, b)]
      const ranges = {
        closed: `${start}-${last}`,
        open: `${start}-`,
        suffix: `-${length - start}`,
        'too long': `${start}-${'9'.repeat(30)}`,
      }
      const { status, bytes } = await proxy.range(ranges[shape])
      expect([status, bytes.equals(file.bytes.subarray(start, shape === 'closed' ? last + 1 : length))]).toEqual([
        206,
        true,
      ])
    })
    await fc.assert(property, { seed: 14, numRuns: 40 })
  })

  test('is subject to its conditions and to the size', async ({ proxy, file }) => {
    expect(await proxy.range('0-9', { 'If-None-Match': '"v1"' })).toMatchObject({ status: 304 })
    expect(await proxy.range('0-9', { 'If-Range': '"v1"' })).toMatchObject(bytesOf(file, 0, 10))
    expect(await proxy.range('99999-')).toMatchObject({ status: 416, headers: { 'content-range': 'bytes */10340' } })
    expect(file.asked()).toEqual(['bytes=0-1023'])
    expect(await proxy.range('5000-', { 'If-Range': '"v0"' })).toMatchObject(bytesOf(file))
  })

  test('is served from the whole response if that is stored', async ({ proxy, file }) => {
    expect(await proxy.whole()).toMatchObject({ ...bytesOf(file), cache: 'larder; fwd=uri-miss; stored' })
    expect(await proxy.range('5000-5009')).toMatchObject({ ...bytesOf(file, 5000, 5010), cache: 'larder; hit; ttl=60' })
    expect(file.asked()).toEqual(['whole'])
  })

  test('shares slices among all encodings, and keeps other variants apart', async ({ proxy, backend, file }) => {
    file.headers = { Vary: 'Accept-Encoding, X-Tenant' }
    await proxy.range('0-9', { 'Accept-Encoding': 'gzip', 'X-Tenant': 'a' })
    await proxy.range('1024-1030', { 'Accept-Encoding': 'br', 'X-Tenant': 'a' })
    expect(backend.last('/file').headers['accept-encoding']).toBe('identity')
    expect((await proxy.range('0-2047', { 'X-Tenant': 'a' })).cache).toContain('hit')
    expect(file.asked()).toHaveLength(2)
    file.replace('"b"')
    expect(await proxy.range('0-9', { 'X-Tenant': 'b' })).toMatchObject(bytesOf(file, 0, 10))
    expect((await proxy.range('0-9', { 'X-Tenant': 'a' })).headers.etag).toBe('"v1"')
  })

  test('of a text is neither compressed nor made a dictionary', async ({ slicing, file }) => {
    const proxy = await slicing({ compress: { dictionaries: ['/file'] }, cache: { maxObjectSize: 5 * SLICE } })
    const accepting = { 'Accept-Encoding': 'br, gzip' }
    file.headers = { 'Content-Type': 'text/plain' }
    await proxy.range('0-9', accepting)
    const whole = await proxy.whole(accepting)
    expect(whole).toMatchObject(bytesOf(file))
    expect(Object.keys(whole.headers).filter((name) => /encoding|dictionary|vary/.test(name))).toEqual([])
  })

  test('is cached for its own URL, whatever No-Vary-Search says', async ({ proxy, file }) => {
    file.headers = { 'No-Vary-Search': 'params' }
    const get = async (query) => (await proxy.get(`/file?${query}`, { Range: 'bytes=0-9' })).cache
    const [stored, hit] = ['larder; fwd=uri-miss; stored; detail=sliced', 'larder; hit; ttl=60; detail=sliced']
    expect([await get('a'), await get('a'), await get('b')]).toEqual([stored, hit, stored])
  })

  test('meets the rules, the rewrite and the hook of its route, once for each fetch', async ({ slicing, backend }) => {
    const file = serveFile(backend, '/media/file', {
      headers: { 'Cache-Control': 'no-store', 'Cache-Status': 'origin; hit' },
    })
    const statuses = []
    const onUpstreamResponse = ({ status, headers }) => {
      statuses.push(status)
      headers.set('Cache-Control', 'max-age=5')
    }
    const headers = { request: { set: { 'X-Key': 'k' } }, response: { set: { 'X-Seen': '1' } } }
    const proxy = await slicing({ routes: [{ path: '/file', rewrite: '/media/file', headers, onUpstreamResponse }] })
    await proxy.range('0-9')
    await proxy.range('1024-1033')
    expect(await proxy.range('0-2047')).toMatchObject({
      headers: { 'x-seen': '1', 'cache-status': 'origin; hit, larder; hit; ttl=5; detail=sliced' },
      bytes: file.bytes.subarray(0, 2048),
    })
    expect(statuses).toEqual([200, 200])
    expect(backend.last('/media/file').headers['x-key']).toBe('k')
  })
})

describe('a crowd', () => {
  test.for([1, 2])(
    'on %i instances fetches each slice of a cold file once',
    async (count, { slicing, storeUri, file }) => {
      const uri = await storeUri(count === 1 ? 'heap' : 'redis')
      const proxies = await Promise.all(
        Array.from({ length: count }, () => slicing({ stores: { meta: uri, entity: uri } })),
      )
      const gate = signal()
      file.edit = (answer) => gate.then(() => answer)
      const starts = Array.from({ length: 24 }, (_, index) => (index % 3) * 3 * SLICE + index)
      const asking = starts.map((start, index) => proxies[index % count].range(`${start}-${start + 9}`))
      await Promise.all(proxies.map((proxy) => proxy.arrived()))
      gate.fire()
      expect(await Promise.all(asking)).toMatchObject(starts.map((start) => bytesOf(file, start, start + 10)))
      expect(file.asked().sort()).toEqual(['bytes=0-1023', 'bytes=3072-4095', 'bytes=6144-7167'])
    },
  )

  test.for([1, 2])(
    'on %i instances shares the next fetch if a purge has hit the first',
    async (count, { slicing, storeUri, backend, file }) => {
      const uri = await storeUri(count === 1 ? 'heap' : 'redis')
      const proxies = await Promise.all(
        Array.from({ length: count }, () => slicing({ stores: { meta: uri, entity: uri } })),
      )
      const gate = signal()
      file.edit = (answer) => gate.then(() => answer)
      const first = proxies[0].range('0-9')
      await backend.reached('/file', 1)
      const crowd = Array.from({ length: 12 }, () => proxies.at(-1).range('0-9'))
      await proxies.at(-1).arrived()
      await proxies[0].purge({ urls: ['http://site.test/file'] })
      gate.fire()
      expect(await Promise.all([first, ...crowd])).toMatchObject(Array(13).fill(bytesOf(file, 0, 10)))
      expect(file.asked().length).toBeLessThanOrEqual(3)
    },
  )

  test('that wants the whole file, and has waited for a range, shares its slices', async ({ proxy, backend, file }) => {
    const gate = signal()
    file.edit = (answer) => gate.then(() => answer)
    const seeking = proxy.range('0-9')
    await backend.reached('/file', 1)
    const crowd = proxy.crowd(5, '/file', () => ({ Host: 'site.test' }))
    await proxy.arrived()
    gate.fire()
    await seeking
    expect(await crowd).toMatchObject(Array(5).fill(bytesOf(file)))
    expect(file.asked()).toHaveLength(11)
  })
})

describe('a file beyond maxObjectSize', () => {
  const large = { size: 30 * SLICE + 1 }

  test('is cached from one plain GET', async ({ proxy, backend }) => {
    const file = serveFile(backend, '/file', large)
    expect(await proxy.whole()).toMatchObject({
      ...bytesOf(file),
      cache: 'larder; fwd=uri-miss; stored; detail=sliced',
    })
    expect(await proxy.whole()).toMatchObject({ ...bytesOf(file), cache: 'larder; hit; ttl=60; detail=sliced' })
    expect(await proxy.range('-1')).toMatchObject(bytesOf(file, 30 * SLICE))
    const head = await proxy.send('HEAD', '/file', { headers: { Host: 'site.test' } })
    expect(head.headers['content-length']).toBe(String(large.size))
    expect(file.asked()).toEqual(['whole'])
  })

  test('is still there after a restart', async ({ slicing, storeUri, backend }) => {
    const file = serveFile(backend, '/file', large)
    const uri = await storeUri('disk')
    const stores = { meta: uri, entity: uri }
    const before = await slicing({ stores })
    await before.whole()
    await before.close()
    expect(await (await slicing({ stores })).range('0-')).toMatchObject(bytesOf(file, 0))
    expect(await (await slicing({ stores })).whole()).toMatchObject(bytesOf(file))
    expect(file.asked()).toEqual(['whole'])
  })

  test('is not downloaded into a store that it would empty, but can be sought in', async ({ slicing, backend }) => {
    const file = serveFile(backend, '/file', { size: 600 * SLICE })
    const proxy = await slicing({ stores: { meta: 'heap:?maxSize=1mb', entity: 'heap:?maxSize=1mb' } })
    const { bytes, cache } = await proxy.whole()
    expect([bytes.equals(file.bytes), cache]).toEqual([true, 'larder; fwd=uri-miss; detail=too-large'])
    await proxy.range('5000-5009')
    expect((await proxy.range('5000-5009')).cache).toContain('hit')
    expect(file.asked()).toEqual(['whole', 'bytes=4096-5119'])
  })

  test('is sliced once its backend allows it, however often it was downloaded before', async ({
    proxy,
    backend,
    clock,
  }) => {
    const file = serveFile(backend, '/file', { ...large, etag: undefined })
    expect((await proxy.whole()).cache).toContain('too-large')
    file.etag = '"v1"'
    clock.advance(100)
    await proxy.whole()
    clock.advance(100)
    expect((await proxy.whole()).cache).toContain('sliced')
  })

  test('holds no connection to the backend while its client pauses', async ({ slicing, backend }) => {
    const file = serveFile(backend, '/file', { size: 24 * 2 ** 20 })
    const proxy = await slicing({ cache: { sliceSize: '1mb' } })
    const paused = await proxy.open('/file')
    await expect.poll(() => backend.seen('/file')[0].socket.destroyed).toBe(true)
    const { complete, bytes } = await paused.finish()
    expect([complete, bytes.equals(file.bytes)]).toEqual([true, true])
    expect(file.asked().at(-1)).toBe(`bytes=${23 * 2 ** 20}-${24 * 2 ** 20 - 1}`)
  })

  test('leaves the memory tier to the pages, if there is a store behind it', async ({ slicing, backend, storeUri }) => {
    serveFile(backend, '/file', { size: 100 * SLICE })
    const proxy = await slicing({ stores: { entity: await storeUri('disk') } })
    await proxy.range('0-9')
    const before = (await proxy.metrics()).larder_hot_tier_size_bytes
    await proxy.whole()
    await proxy.whole()
    expect(before).toBeGreaterThan(0)
    expect((await proxy.metrics()).larder_hot_tier_size_bytes).toBe(before)
  })

  test('is fetched no further than one slice past where its client left', async ({ proxy, backend }) => {
    const file = serveFile(backend, '/file', large)
    await proxy.range('0-9')
    const gate = signal()
    file.edit = (answer) => gate.then(() => answer)
    const download = proxy.open('/file', { headers: { Host: 'site.test' } })
    await Promise.all([download, backend.reached('/file', 2)])
    download.leave()
    await proxy.arrived()
    gate.fire()
    await proxy.range('1024-1030')
    expect(file.asked()).toEqual(['bytes=0-1023', 'bytes=1024-2047'])
  })
})

test('a response that begins with a hit counts as a miss if it fetches, and only its stored bytes as cached', async ({
  proxy,
  file,
}) => {
  await proxy.range('0-9')
  expect((await proxy.range('24-')).cache).toContain('; hit')
  await proxy.range('1000-1099')
  await expect.poll(proxy.metrics).toMatchObject({
    'larder_requests_total{outcome="miss",reason="sliced"}': 2,
    'larder_requests_total{outcome="hit",reason="sliced"}': 1,
  })
  expect((await proxy.stats()).bytes).toMatchObject({ total: 10 + file.bytes.length - 24 + 100, cached: 1000 + 100 })
})

test('explain counts the slices', async ({ proxy, clock, file }) => {
  await proxy.range('0-2047')
  clock.advance(40)
  await proxy.range('-1')
  clock.advance(40)
  expect(await proxy.explain('http://site.test/file')).toMatchObject({
    state: 'fresh',
    summary: 'Cached in slices. The store has 3 of its 11, and 1 of those is fresh.',
    slices: { size: file.bytes.length, count: 11, checked: 11, stored: 3, fresh: 1 },
  })
  clock.advance(40)
  expect((await proxy.explain('http://site.test/file')).state).toBe('stale')
})

describe('sliceSize', () => {
  const sizesOf = (config) => {
    const { cache, routes } = settingsOf({ upstream: 'localhost:1', ...config })
    return [cache, ...routes.map((route) => route.cache)].map(({ sliceSize }) => sliceSize)
  }

  test('is off unless it or a preset is set, and a route has the last word', () => {
    expect(sizesOf({ routes: [{ path: '/a', cache: { sliceSize: '2mb' } }] })).toEqual([undefined, 2 ** 21])
    expect(sizesOf({ preset: 'site', routes: [{ path: '/a', cache: { sliceSize: false } }] })).toEqual([2 ** 20, false])
  })

  test.for([0, '512b', '1gb', true, 'large'])('cannot be %s', (sliceSize) => {
    expect(() => sizesOf({ cache: { sliceSize } })).toThrow("a size from '1kb' to '32mb', or false")
  })

  test('can be changed by a reload', async ({ proxy, file }) => {
    await proxy.range('0-')
    await proxy.reload({ cache: { sliceSize: 3000 } })
    expect(await proxy.range('1000-3999')).toMatchObject(bytesOf(file, 1000, 4000))
    await proxy.reload({ cache: { sliceSize: false } })
    expect(await proxy.range('1000-3999')).toMatchObject(bytesOf(file, 1000, 4000))
    expect(file.asked()).toEqual(['bytes=0-', 'bytes=0-2999', 'bytes=3000-5999', 'whole'])
  })
})
