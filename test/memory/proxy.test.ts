import { describe, expect, test } from '../admin/operator.ts'
import { BROWSER, HTML, only, plain, prose } from '../compression/codings.ts'
import { patterned } from '../support/fixtures.ts'
import { numbers, times } from './tier.ts'

const KB = 1024
const heapOf = (maxSize, hotSize) => ({ meta: `heap:?maxSize=${maxSize}`, entity: `heap:?maxSize=${maxSize}`, hotSize })
const numbered = (size) => (request) => ({ body: patterned(size, Number(request.path.slice(1))), maxAge: 3600 })

async function hits(proxy, names, headers = {}) {
  let count = 0
  for (const name of names) if ((await proxy.get(`/${name}`, headers)).cache.includes('; hit')) count++
  return count
}

test('maxSize and hotSize add up, and each response is counted once', async ({ backend, watched }) => {
  const proxy = await watched({ stores: heapOf('1mb', '1mb') })
  backend.serve('*', numbered(60 * KB))
  expect(await hits(proxy, times(2, numbers(30)))).toBe(30)
  const { memoryTier, hotTier, stores, saved } = await proxy.stats()
  expect(memoryTier).toEqual({
    size: expect.toSatisfy((size) => size > 1800 * KB && size < 1920 * KB),
    capacity: 2048 * KB,
  })
  expect([hotTier, stores[0]]).toMatchObject(Array(2).fill({ size: 1024 * KB, capacity: 1024 * KB }))
  expect(saved.withTwiceTheMemory).toBe(0)
  await hits(proxy, numbers(100, 30))
  expect((await proxy.metrics()).larder_memory_tier_size_bytes).toBeLessThanOrEqual(2048 * KB)
})

test('parsed templates count against the memory tier, and take at most a quarter', async ({ backend, watched }) => {
  const proxy = await watched({ stores: heapOf('8mb', 0), esi: true })
  const headers = { ...HTML, 'Surrogate-Control': 'content="ESI/1.0"' }
  backend.serve('*', ({ path }) => ({ body: path.padEnd(100 * KB), maxAge: 3600, headers }))
  await hits(proxy, times(2, numbers(30)))
  const beyondBodies = (await proxy.stats()).memoryTier.size - 30 * 100 * KB
  expect(beyondBodies).toSatisfy((size) => size > 1800 * KB && size < 2200 * KB)
})

test('slow pages outlast quick ones, and popular ones a crawl and a video', async ({ backend, clock, start }) => {
  const proxy = await start({ stores: heapOf('1mb', 0), cache: { sliceSize: '32kb', maxObjectSize: '100kb' } })
  const [slow, quick] = [numbers(15), numbers(40, 100)]
  backend.serve('*', (request) => {
    if (slow.includes(Number(request.path.slice(1)))) clock.advance(0.3)
    return numbered(30 * KB)(request)
  })
  backend.serve('/video', ({ headers }) => {
    const [first, last] = headers.range.match(/\d+/g).map(Number)
    const range = `bytes ${first}-${last ?? 3 * KB * KB - 1}/${3 * KB * KB}`
    return {
      status: 206,
      headers: { ETag: '"v"', 'Content-Range': range },
      body: patterned(3 * KB * KB).subarray(first, (last ?? 1e9) + 1),
    }
  })
  await hits(proxy, [...times(2, slow), ...times(3, quick), ...numbers(350, 1000)])
  expect((await proxy.get('/video', { Range: 'bytes=0-' })).bytes.equals(patterned(3 * KB * KB))).toBe(true)
  expect(await hits(proxy, slow)).toBe(15)
})

test('the figures tell what twice the memory would have saved, but not for what was purged or had expired', async ({
  backend,
  clock,
  watched,
}) => {
  const proxy = await watched({ stores: heapOf('1mb', 0) })
  backend.serve('*', (request) => {
    clock.advance(1)
    return numbered(100 * KB)(request)
  })
  const pages = numbers(15)
  const missed = 15 + 15 - (await hits(proxy, times(2, pages)))
  const estimate = async () => (await proxy.stats()).saved.withTwiceTheMemory
  expect([missed > 18, await estimate()]).toEqual([true, missed - 15])
  await proxy.purge({ all: true })
  await hits(proxy, pages)
  clock.advance(3601)
  await hits(proxy, pages)
  expect((await proxy.metrics()).larder_avoidable_backend_seconds_total).toBe(missed - 15)
})

describe('responses that have been idle', () => {
  const stores = heapOf('1mb', 0)

  test('are served, validated and purged like any other', async ({ backend, clock, watched }) => {
    const proxy = await watched({ stores })
    backend.serve('*', ({ path, headers }) => ({
      status: headers['if-none-match'] ? 304 : 200,
      body: `page ${path}`,
      headers: { ETag: '"1"', 'Surrogate-Key': `tag${path}` },
    }))
    await hits(proxy, numbers(100))
    await proxy.purge({ tags: ['tag/1'] })
    await proxy.purge({ tags: ['tag/2'], soft: true })
    await proxy.send('POST', '/3')
    clock.advance(5)
    const answers = []
    for (const name of numbers(4)) answers.push(await proxy.get(`/${name}`))
    expect(answers.map(({ body }) => body)).toEqual(['page /0', 'page /1', 'page /2', 'page /3'])
    expect(answers.map(({ cache }) => cache.split('; ', 3).slice(1).join(' '))).toEqual([
      'hit ttl=55',
      'fwd=uri-miss stored',
      'fwd=stale fwd-status=304',
      'fwd=uri-miss stored',
    ])
    expect(await proxy.get('/4', { Range: 'bytes=5-' })).toMatchObject({ status: 206, body: '/4' })
  })

  test('stay purged, and the others stored, when the marks of those purges have been forgotten', async ({
    backend,
    watched,
  }) => {
    const proxy = await watched({ stores })
    backend.serve('*', ({ path }) => ({ headers: { 'Surrogate-Key': `tag${path}` }, body: path }))
    await hits(proxy, numbers(100))
    await proxy.purge({ tags: ['tag/1', 'tag/99'] })
    await proxy.purge({ tags: ['tag/2', 'tag/98'], soft: true })
    for (const batch of numbers(12)) await proxy.purge({ tags: numbers(10_000, 10_000 * batch).map(String) })
    expect([await hits(proxy, [1, 2, 98, 99]), await hits(proxy, numbers(95, 3))]).toEqual([0, 95])
  })
})

test('in a full memory, a second encoding is kept for a while, and for good only if it is in great demand', async ({
  backend,
  clock,
  watched,
}) => {
  const proxy = await watched({ stores: heapOf('1mb', 0), compress: { encodings: ['br', 'gzip'] } })
  backend.serve('*', ({ path }) => {
    // The pages under test are slow, so that they stay. That does not count for their encodings.
    clock.advance(Number(path.slice(1)) >= 200 ? 5 : 0.01)
    return { body: prose(60_000, Number(path.slice(1)) + 1), headers: HTML, maxAge: 3600 }
  })
  await hits(proxy, times(2, numbers(120)), BROWSER)
  await hits(proxy, [...times(200, [200]), ...times(3, numbers(8, 201))], BROWSER)
  const compressions = async (...names) => {
    const count = async () => (await proxy.metrics())['larder_compressions_total{encoding="gzip"}']
    const before = await count()
    for (const name of names) expect(plain(await proxy.get(`/${name}`, only('gzip')))).toBe(prose(60_000, name + 1))
    return (await count()) - before
  }
  expect(await compressions(200, 200, 201, 201, ...numbers(7, 202))).toBe(9)
  expect([await compressions(200), await compressions(201), backend.count('/201')]).toEqual([0, 1, 1])
})

test('a download of a large body outlasts its replacement', async ({ backend, watched }) => {
  const proxy = await watched({ stores: heapOf('64mb', 0) })
  const size = 24 * KB * KB
  backend.serve('*', (_, count) => ({ body: patterned(size, count) }))
  const fill = () => proxy.get('/file').then(proxy.instance.flush)
  await fill()
  const download = await proxy.open('/file')
  await proxy.purge({ all: true })
  await fill()
  const { bytes, cache } = await download.finish()
  expect([bytes.equals(patterned(size, 1)), cache, backend.count('/file')]).toEqual([true, 'larder; hit; ttl=60', 2])
})

test('beside a small entity store, a meta store at its default size adds only as much again', async ({ watched }) => {
  const proxy = await watched({ stores: { entity: 'heap:?maxSize=2mb', hotSize: '1mb' } })
  expect((await proxy.stats()).memoryTier.capacity).toBe(5 * KB * KB)
})

test('the time of a slow body counts as spent, since a hit saves it too', async ({ backend, clock, watched }) => {
  const proxy = await watched()
  const streaming = backend.stream('/a')
  const response = await proxy.open('/a')
  clock.advance(2)
  ;(await streaming).end('late')
  await response.finish()
  await proxy.get('/a')
  expect(await proxy.metrics()).toMatchObject({
    larder_spent_backend_seconds_total: expect.toSatisfy((seconds) => seconds >= 2),
    larder_saved_backend_seconds_total: 2,
  })
})
