import { Bodies } from '../../src/cache/storage/bodies.ts'
import { HeapStore } from '../../stores/heap.ts'
import { describe, expect, patterned, test } from '../support/fixtures.ts'
import { KINDS } from '../support/stores.ts'
import { request, Wire } from '../support/wire.ts'

const YEAR = 365 * 86_400
const STORED = 'larder; fwd=uri-miss; stored'
const HIT = 'larder; hit; ttl=60'

/** Sends the requests in one write, which costs far less than a connection for each. Resolves once all is stored. */
async function pipeline(proxy, requests) {
  const wire = await Wire.to(proxy.port)
  await wire.send(requests.join('').replace(/\r\n$/, 'Connection: close\r\n\r\n'))
  const answers = await wire.all()
  await proxy.instance.flush()
  return answers
}

test.for([
  ['disk', 'disk'],
  ['redis', 'redis'],
  ['memcached', 'memcached'],
  ['redis', 'disk'],
  ['disk', 'memcached'],
])(
  '%s with %s: awkward sizes, long URLs and a year of life hit exactly after a restart',
  async (kinds, { backend, start, storeUri, clock }) => {
    const meta = await storeUri(kinds[0])
    const stores = { meta, entity: kinds[0] === kinds[1] ? meta : await storeUri(kinds[1]) }
    const sizes = [0, 1_048_500, 1_048_576, 3_000_000, 6_000_000]
    const get = (proxy, size) => proxy.get(`/${'long'.repeat(500)}?${size}`, { Host: 'site.test' })
    backend.serve('*', ({ url }) => ({ body: patterned(Number(url.split('?')[1])), maxAge: YEAR }))
    const first = await start({ stores })
    for (const size of sizes) await get(first, size)
    await first.close()
    clock.advance(YEAR - 1)
    const second = await start({ stores })
    for (const size of sizes) {
      const { cache, bytes } = await get(second, size)
      expect([size, cache, bytes.equals(patterned(size))]).toEqual([size, 'larder; hit; ttl=1', true])
    }
  },
)

describe.for(KINDS)('%s', (kind) => {
  test.for(['expires', 'is purged', 'changes'])(
    'a shared body stays when its short-lived user %s',
    async (fate, { backend, tapped, clock }) => {
      for (const order of [
        ['/short', '/long'],
        ['/long', '/short'],
      ]) {
        const { proxy, tap } = await tapped(kind, { cache: { staleIfError: 0 } })
        backend.serve('/short', { body: 'same', maxAge: 10 })
        backend.serve('/long', { body: 'same', maxAge: 1000 })
        for (const path of order) await proxy.get(path)
        expect((await tap.contents('b-')).size).toBe(1)
        if (fate === 'expires') clock.advance(11)
        else await proxy.send('PUT', '/short')
        backend.serve('/short', { body: fate === 'is purged' ? 'same' : 'other' })
        await proxy.get('/short')
        expect(await proxy.get('/long')).toMatchObject({ body: 'same', cache: expect.stringContaining('hit') })
      }
    },
  )

  test('a body that is replaced 1,000 times leaves one behind', async ({ backend, tapped }) => {
    const { proxy, tap } = await tapped(kind, { cache: { allowReload: true } })
    let version = 0
    backend.handle('/a', (_, response) => backend.respond(response, { body: `v${++version}` }))
    const write = 'PUT /a HTTP/1.1\r\nHost: site.test\r\nContent-Length: 0\r\n\r\n'
    const reloads = Array(24).fill(request('/a', 'Cache-Control: no-cache'))
    while (version < 1000) await pipeline(proxy, [write, ...reloads])
    expect([...(await tap.contents('b-')).values()].map(String)).toEqual(['v1000'])
    expect((await tap.contents('r-')).size).toBe(1)
  })

  test('many cookie values give bounded variants, right bodies, and no cookie in the store', async ({
    backend,
    tapped,
  }) => {
    const maxVariants = kind === 'heap' ? undefined : 32
    const { proxy, tap } = await tapped(kind, { cache: { maxVariants, key: ({ headers }) => headers['x-secret'] } })
    backend.handle('/a', ({ headers }, response) =>
      backend.respond(response, { headers: { Vary: 'Cookie' }, body: `<${headers.cookie.slice(7)}>` }),
    )
    // The bound is the cache's and not the store's, so it is the default on just one of them.
    for (let from = 0; from < (kind === 'heap' ? 1000 : 100); from += 20) {
      const batches = [0, 10].map(async (offset) => {
        const values = Array.from({ length: 10 }, (_, index) => from + offset + index)
        const text = await pipeline(
          proxy,
          values.map((value) => request('/a', `Cookie: secret=${value}`, 'X-Secret: secret')),
        )
        expect(text.match(/(?<=<)\d+(?=>)/g).map(Number)).toEqual(values)
      })
      await Promise.all(batches)
    }
    const [record] = (await tap.contents('r-')).values()
    const { responses, apart } = JSON.parse(record.toString().split('\n')[1])
    expect([...responses, ...apart]).toHaveLength(maxVariants ?? 256)
    expect((await tap.contents('v-')).size).toBe(apart.length)
    expect((await tap.contents('b-')).size).toBe(maxVariants ?? 256)
    expect([...(await tap.contents())].join()).not.toContain('secret')
  })

  const HARM = {
    deleted: (store, key) => store.remove(key),
    emptied: (store, key) => store.write(key, Buffer.alloc(0), YEAR * 1000),
    damaged: (store, key, value) => store.write(key, Buffer.from(value).fill('!', value.length - 1), YEAR * 1000),
  }

  describe.for(Object.keys(HARM))('when it is %s', (harm) => {
    const harmPart = async (tap, index) => HARM[harm](tap.inner, ...[...(await tap.contents('b-'))].at(index))

    test.for([0, 61])('a body arrives whole, %i s later, and heals', async (wait, { backend, tapped, clock }) => {
      const { proxy, tap } = await tapped(kind)
      const [small, large] = [patterned(600_000), patterned(4_200_000)]
      const read = async (path, body) => {
        const { cache, bytes } = await proxy.get(path)
        expect(bytes.equals(body)).toBe(true)
        return cache
      }
      const spoil = async (path, body) => {
        backend.serve(path, ({ headers }) => ({
          status: headers['if-none-match'] ? 304 : 200,
          headers: { ETag: '"1"' },
          body,
        }))
        await read(path, body)
        await harmPart(tap, -1)
        clock.advance(wait)
      }

      await spoil('/small', small)
      expect([await read('/small', small), await read('/small', small)]).toEqual([STORED, HIT])

      // Its damage may show only in mid-download, and then it is the next request that stores it again.
      await spoil('/large', large)
      for (let i = 0; i < 2; i++) await read('/large', large)
      expect(await read('/large', large)).toBe(HIT)
      await harmPart(tap, -8)
      const range = await proxy.get('/large', { Range: 'bytes=1048570-1048575' })
      expect([range.cache, range.bytes]).toEqual([STORED, large.subarray(1_048_570, 1_048_576)])
    })

    test('a record is a miss', async ({ backend, tapped }) => {
      const { proxy, tap } = await tapped(kind)
      backend.serve('/a')
      await proxy.get('/a')
      await HARM[harm](tap.inner, ...[...(await tap.contents('r-'))][0])
      expect(await proxy.get('/a')).toMatchObject({ body: 'hello', cache: STORED })
    })
  })

  test.for([
    ['the same body', 1, false],
    ['a range of it', 1, true],
    ['another body', 2, true],
  ])('when the store fails in mid-download and the backend has %s', async ([, seed, ranges], { backend, tapped }) => {
    const { proxy, tap } = await tapped(kind)
    const body = patterned(4_200_000)
    backend.serve('/a', { body })
    await proxy.get('/a')
    backend.serve('/a', {
      status: ranges ? 206 : 200,
      body: patterned(4_200_000, seed).subarray(ranges ? 1_048_576 : 0),
    })
    tap.before = (method, key) => method === 'read' && key.endsWith('-2') && Promise.reject(new Error('down'))
    const { complete, bytes } = await proxy.get('/a')
    expect([complete, bytes.equals(body.subarray(0, bytes.length))]).toEqual([seed === 1, true])
    expect(backend.last('/a').headers.range).toBe('bytes=1048576-')
  })

  test('a range of a large body reads only its own parts', async ({ backend, tapped }) => {
    const { proxy, tap } = await tapped(kind)
    backend.serve('/a', { body: patterned(6_000_000) })
    await proxy.get('/a')
    const read = []
    tap.before = (method, key) => method === 'read' && key.startsWith('b-') && read.push(key.split('-')[2])
    expect((await proxy.get('/a', { Range: 'bytes=5242000-5243000' })).bytes).toEqual(
      patterned(6_000_000).subarray(5_242_000, 5_243_001),
    )
    expect(read).toEqual(['9', '10'])
  })

  test('when writes are refused, clients get whole responses and what is stored still hits', async ({
    backend,
    tapped,
  }) => {
    const { proxy, tap } = await tapped(kind)
    backend.serve('*', ({ path }) => ({ body: patterned(4_200_000, path.length) }))
    await proxy.get('/a')
    tap.before = (method) => method === 'write' && Promise.reject(new Error('full'))
    for (let i = 0; i < 2; i++) expect((await proxy.get('/bb')).bytes.equals(patterned(4_200_000, 3))).toBe(true)
    expect((await proxy.get('/a')).cache).toMatch(/hit/)
    expect(proxy.lines.filter(({ store }) => store).map(({ msg }) => msg)).toEqual(['store refuses writes'])
  })
})

test('with noop:, only HEAD and conditional requests hit', async ({ backend, start }) => {
  const proxy = await start({ stores: { entity: 'noop:' } })
  backend.serve('/a', { headers: { ETag: '"1"' } })
  for (let i = 0; i < 2; i++) expect((await proxy.get('/a')).body).toBe('hello')
  expect(await proxy.send('HEAD', '/a')).toMatchObject({
    cache: HIT,
    headers: { 'content-length': '5' },
  })
  expect((await proxy.get('/a', { 'If-None-Match': '"1"' })).status).toBe(304)
  expect(backend.seen('/a').map(({ headers }) => headers['if-none-match'])).toEqual([undefined, undefined])
})

test("a body above half the store's size is not offered to it", async ({ backend, start }) => {
  const proxy = await start({ stores: { entity: 'heap:?maxSize=100kb' } })
  backend.serve('/a', { body: patterned(60_000) })
  expect((await proxy.get('/a')).cache).toMatch(/too-large/)
})

test('a body that is handed over while its write waits is not taken for a shared one', async () => {
  const store = new HeapStore(2 ** 20, Date)
  const bodies = new Bodies(store, () => expect.unreachable())
  const [name, parts] = [{ digest: 'a'.repeat(64), size: 1, checksums: [] }, [Buffer.from('a')]]
  await bodies.write(name, parts, 5000, async () => true)
  await bodies.write(name, parts, 60_000, async () => false)
  await bodies.release(name)
  expect(await bodies.has(name)).toBe(false)
})
