import { describe, expect, test } from '../support/fixtures.ts'
import { OPEN, stock } from './stock.ts'

const PAGES = {
  'site.test/': {},
  'site.test/news/1': { 'Surrogate-Key': 'item  front' },
  'site.test/news/1?page=2': { 'Cache-Tag': 'item-2, two words' },
  'site.test/news/deep/2': { xkey: ['a', 'b,c'] },
  'site.test/newsletter': { 'Cache-Groups': '"group"', 'Surrogate-Key': `caf\xc3\xa9 ${'t'.repeat(300)}` },
  'site.test/caf%C3%A9%20x': {},
  'other.test/news/1': { 'Surrogate-Key': 'item' },
}
const [HOME, NEWS, PAGED, DEEP, LETTER, CAFE, OTHER] = Object.keys(PAGES)

test.for([
  [{ urls: ['https://SITE.test:443/x/../news/1#top'] }, [NEWS]],
  [{ urls: ['http://site.test', 'http://site.test/café x'] }, [HOME, CAFE]],
  [{ paths: ['http://site.test/news/1'] }, [NEWS, PAGED]],
  [{ paths: ['http://site.test/news/1?page=9', 'http://site.test/news'], soft: true }, [NEWS, PAGED]],
  [{ tags: ['item'] }, [NEWS, OTHER]],
  [{ tags: ['two words', 'c'] }, [PAGED, DEEP]],
  [{ tags: ['group'] }, [LETTER]],
  [{ tags: ['café'] }, [LETTER]],
  [{ tags: ['t'.repeat(300), 'Item'] }, [LETTER]],
  [{ prefixes: ['http://site.test/news/'] }, [NEWS, PAGED, DEEP]],
  [{ prefixes: ['http://other.test'] }, [OTHER]],
  [{ all: true }, Object.keys(PAGES)],
  [{ tags: ['item'], soft: true }, [NEWS, OTHER]],
])('POST /purge %j', async ([purge, expected], { backend, start }) => {
  const proxy = await start(OPEN)
  const gone = await stock(backend, proxy, PAGES)
  expect(await proxy.purge(purge)).toMatchObject({ status: 200, json: { state: 'done' } })
  expect([await gone(), await gone()]).toEqual([expected, []])
})

test('item-2 outlives a purge of item, and can still be purged', async ({ backend, start }) => {
  const proxy = await start(OPEN)
  const gone = await stock(backend, proxy, PAGES)
  await proxy.purge({ tags: ['item'] })
  expect(await gone()).not.toContain(PAGED)
  await proxy.purge({ tags: ['item-2'] })
  expect(await gone()).toEqual([PAGED])
})

test.for([
  ['/news/1', { 'X-Purge-Method': 'default' }, 200, [NEWS]],
  ['/news/.*', { 'X-Purge-Method': 'regex' }, 200, [NEWS, PAGED, DEEP]],
  ['/news/deep/*', {}, 200, [DEEP]],
  ['/', { 'xkey-purge': 'front a' }, 200, [NEWS, DEEP]],
  ['/', { 'xkey-softpurge': 'item-2' }, 200, [PAGED]],
  ['/', { xkey: '' }, 400, []],
  ['/(a|b)', { 'X-Purge-Method': 'regex' }, 400, []],
  ['/', { 'X-Magento-Tags-Pattern': '.*' }, 200, Object.keys(PAGES)],
])('PURGE %s %j', async ([path, headers, status, expected], { backend, start }) => {
  const proxy = await start(OPEN)
  const gone = await stock(backend, proxy, PAGES)
  expect((await proxy.send('PURGE', path, { headers: { Host: 'site.test', ...headers } })).status).toBe(status)
  expect(await gone()).toEqual(expected)
})

describe('a soft purge', () => {
  test('leaves the entry to cover for a failure, and to be revalidated with its tags', async ({ backend, start }) => {
    const proxy = await start(OPEN)
    backend.serve('/a', { headers: { ETag: '"1"', xkey: 'k' } })
    await proxy.get('/a')
    await proxy.purge({ tags: ['k'], soft: true })
    backend.serve('/a', { status: 503 })
    expect((await proxy.get('/a')).cache).toMatch(/stale-if-error/)
    backend.serve('/a', { status: 304 })
    expect(await proxy.get('/a')).toMatchObject({ body: 'hello', cache: 'larder; fwd=stale; fwd-status=304; stored' })
    expect((await proxy.get('/a')).cache).toBe('larder; hit; ttl=60')
    await proxy.purge({ tags: ['k'] })
    await proxy.purge({ tags: ['k'], soft: true })
    backend.serve('/a', { status: 503, maxAge: null })
    expect((await proxy.get('/a')).status).toBe(503)
  })

  test('opens the stale-while-revalidate window', async ({ backend, start, clock }) => {
    const proxy = await start({ ...OPEN, cache: { staleWhileRevalidate: 10 } })
    backend.serve('*')
    await Promise.all([proxy.get('/a'), proxy.get('/b')])
    await proxy.purge({ all: true, soft: true })
    expect((await proxy.get('/a')).cache).toMatch(/stale-while-revalidate/)
    clock.advance(10)
    expect((await proxy.get('/b')).cache).toBe('larder; fwd=stale; stored')
  })
})

test.for([{ tags: ['k'] }, { tags: ['k'], soft: true }, { all: true }])(
  '%j during a fill wins',
  async (purge, { backend, start }) => {
    const proxy = await start(OPEN)
    const slow = backend.hold('/a', { body: 'old', headers: { xkey: 'k' } })
    const first = proxy.get('/a')
    await slow.received
    await proxy.purge(purge)
    slow.release()
    await first
    backend.serve('/a', { body: 'new' })
    expect((await proxy.get('/a')).body).toBe('new')
  },
)

test.for(['long/'.repeat(100), 'deep/'.repeat(9), 'deep/'.repeat(10), `${'wide'.repeat(60)}/`])(
  'a very long prefix still reaches what lies below it: %#',
  async (path, { backend, start }) => {
    const proxy = await start(OPEN)
    const folder = `http://site.test/${path}`
    backend.serve('*')
    await proxy.get(`${folder}a`)
    await proxy.purge({ prefixes: [folder] })
    expect((await proxy.get(`${folder}a`)).cache).toMatch(/uri-miss/)
  },
)

test.for([{ 'Surrogate-Key': 'a,b' }, { 'Cache-Tag': '"a,b"' }])(
  'a PURGE with %j hits a response with the same field',
  async (headers, { backend, start }) => {
    const proxy = await start({ purge: { allow: '127.0.0.1' } })
    backend.serve('/a', { headers })
    await proxy.get('/a')
    await proxy.send('PURGE', '/', { headers })
    expect((await proxy.get('/a')).cache).toMatch(/uri-miss/)
  },
)
