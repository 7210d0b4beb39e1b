import { signal } from '../support/backend.ts'
import { describe, expect, test } from '../support/fixtures.ts'

// A fill can be joined until the store has its response. Whatever ends that response's life must end that too.

const ENDS = {
  'it expires': ({ clock }) => clock.advance(3600),
  'it passes a maxTtl that was set meanwhile': ({ proxy, clock, config }) => {
    proxy.reload({ ...config, cache: { maxTtl: 30 } })
    clock.advance(30)
  },
  'it is purged': ({ proxy }) => proxy.purge({ tags: ['page'] }),
  'it is purged softly': ({ proxy }) => proxy.purge({ tags: ['page'], soft: true }),
  'its URL is written': ({ proxy }) => proxy.send('PUT', '/a'),
}

// One byte holds nothing either, but with 0 the fixture's client would wait for the write that is held.
describe.for([
  { tier: 'with', hotSize: '1mb' },
  { tier: 'without', hotSize: 1 },
])('$tier a hot tier, a response whose record is still being written', ({ hotSize }) => {
  test.for(Object.keys(ENDS))('hits until %s', async (end, { backend, clock, tapped }) => {
    const { proxy, tap } = await tapped('heap', { stores: { hotSize } })
    const config = { admin: { listen: '127.0.0.1:0' } }
    const headers = { 'Cache-Tag': 'page' }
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
    await ENDS[end]({ proxy, clock, config })
    const after = await proxy.get('/a')
    gate.fire()
    expect([before.cache, before.body]).toEqual(['larder; hit; ttl=3600', 'old'])
    expect([after.cache, after.body]).toEqual([expect.stringMatching(/^larder; fwd=[\w-]+; stored$/), 'new'])
  })
})
