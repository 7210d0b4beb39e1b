import { WriteBehind } from '../../src/cache/storage/write-behind.ts'
import { signal } from '../support/backend.ts'
import { describe, expect, test } from '../support/fixtures.ts'

// A fill lasts until the store has its response. It must not serve a request for which that response is over.

const ADMIN = { listen: '127.0.0.1:0' }
const CACHE = { maxVariants: 1, allowReload: true }

const ENDS = {
  'it expires': ({ clock }) => clock.advance(3600),
  'it passes a maxTtl that was set meanwhile': ({ proxy, clock }) => {
    proxy.reload({ admin: ADMIN, cache: { ...CACHE, maxTtl: 30 } })
    clock.advance(30)
  },
  'it is purged': ({ proxy }) => proxy.purge({ tags: ['page'] }),
  'it is purged softly': ({ proxy }) => proxy.purge({ tags: ['page'], soft: true }),
  'its URL is written': ({ proxy }) => proxy.send('PUT', '/a'),
  'another variant pushes it out': ({ proxy }) => proxy.get('/a', { 'X-A': 'other' }),
  'a reload replaces it with one that expires sooner': async ({ proxy, backend, clock }) => {
    backend.serve('/a', { maxAge: 5, body: 'new' })
    await proxy.get('/a', { 'Cache-Control': 'no-cache' })
    clock.advance(5)
  },
}

// One byte holds nothing either, but with 0 the fixture's client would wait for the write that is held.
describe.for([
  { tier: 'with', hotSize: '1mb' },
  { tier: 'without', hotSize: 1 },
])('$tier a memory tier, a response whose record is still being written', ({ hotSize }) => {
  test.for(Object.keys(ENDS))('hits until %s', async (end, { backend, clock, tapped }) => {
    const { proxy, tap } = await tapped('heap', { cache: CACHE, stores: { hotSize } })
    const headers = { 'Cache-Tag': 'page', Vary: 'X-A' }
    backend.serve('/a', (_, count) => ({ headers, maxAge: 3600, body: count === 1 ? 'old' : 'new' }))
    const [writing, gate] = [signal(), signal()]
    tap.before = (method, key) => {
      if (method !== 'write' || !key.startsWith('r-')) return
      writing.fire()
      return gate
    }
    await proxy.get('/a')
    await writing
    const before = await proxy.get('/a')
    await ENDS[end]({ proxy, backend, clock })
    const after = await proxy.get('/a')
    gate.fire()
    expect([before.cache, before.body]).toEqual(['larder; hit; ttl=3600', 'old'])
    expect([after.cache, after.body]).toEqual([expect.stringMatching(/^larder; fwd=[\w-]+; stored$/), 'new'])
  })
})

test('a body that is still arriving is not joined past a new maxTtl', async ({ backend, proxy, clock }) => {
  const streaming = backend.stream('/a', { maxAge: 3600, body: 'o' })
  backend.serve('/a', { body: 'new' })
  const first = await fetch(`${proxy.url}/a`)
  proxy.reload({ cache: { maxTtl: 30 } })
  clock.advance(30)
  const second = await fetch(`${proxy.url}/a`)
  const rest = await streaming
  rest.end('ld')
  expect([await first.text(), await second.text()]).toEqual(['old', 'new'])
})

test.for([
  { when: 'after', cache: /^larder; hit; ttl=0; detail=stale-while-revalidate$/ },
  { when: 'before', cache: /^larder; fwd=uri-miss; stored$/ },
])(
  'a soft purge $when the store has a response: another process says $cache',
  async ({ when, cache }, { backend, tapped }) => {
    const { proxy, tap, restart } = await tapped('heap', { stores: { hotSize: '1mb' } })
    backend.serve('/a', { headers: { 'Cache-Control': 'max-age=60, stale-while-revalidate=60' } })
    const gate = signal()
    tap.before = (method, key) => when === 'before' && method === 'swapValue' && key.startsWith('g-') && gate
    await proxy.get('/a')
    if (when === 'after') await proxy.instance.flush()
    await proxy.purge({ urls: [`${proxy.url}/a`], soft: true })
    gate.fire()
    await proxy.instance.flush()
    const other = await restart()
    expect((await other.get('/a', { Host: new URL(proxy.url).host })).cache).toMatch(cache)
  },
)

test.for([
  [8, 15],
  [96, 23],
  [1024, 31],
])('with a hotSize of %i MB, %i bodies of 1 MB wait for a store that stalls', async ([hotSize, expected]) => {
  const [MB, gate] = [2 ** 20, signal()]
  const behind = new WriteBehind(hotSize * MB, true, () => gate)
  let waiting = 0
  while (waiting < 100 && behind.hasRoomFor(MB)) behind.add({ id: `${waiting++}` }, { bytes: MB })
  expect(waiting).toBe(expected)
  gate.fire()
  await behind.flush()
  expect(behind.hasRoomFor(expected * MB)).toBe(true)
})
