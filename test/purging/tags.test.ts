import { OPEN } from '../caching/stock.ts'
import { expect, test } from '../support/fixtures.ts'

const NAMED = { ...OPEN, purge: { ...OPEN.purge, tagHeaders: ['My-Tags'] } }
const FIELDS = ['X-Cache-Tags', 'Cache-Tags', 'Purge-Cache-Tags', 'X-Magento-Tags', 'My-Tags']

test.for(FIELDS)(
  '%s is read from a record that was stored without knowing of it',
  async (name, { backend, tapped, start }) => {
    const { proxy, tap } = await tapped('heap')
    backend.serve('/a', { headers: { [name]: 'a,b' } })
    await proxy.get('http://site.test/a')
    const [[, record]] = await tap.contents('r-')
    expect(record.toString()).toContain('"tags":[]')

    const later = await start({ ...NAMED, stores: { meta: tap.uri, entity: tap.uri } })
    await later.purge({ tags: ['b'] })
    expect((await later.get('http://site.test/a')).cache).toContain('uri-miss')
  },
)

test.for(['X-Cache-Tags', 'My-Tags'])(
  'a purge of a tag in %s wins against a fetch',
  async (name, { backend, start }) => {
    const proxy = await start(NAMED)
    const slow = backend.hold('/a', { headers: { [name]: 'k' } })
    const first = proxy.get('/a')
    await slow.received
    await proxy.send('BAN', '/', { headers: { [name]: '(^|,)(k)(,|$)' } })
    slow.release()
    expect((await first).cache).toContain('purged')
  },
)

test.for([
  [{}, 'mine'],
  [{}, 'key'],
  [{ 'My-Tags': 'new' }, 'new'],
  [{ 'My-Tags': 'new' }, 'key'],
  [{ xkey: 'new' }, 'mine'],
])('after a 304 with %j, the tag %s purges', async ([headers, tag], { backend, start, clock }) => {
  const proxy = await start(NAMED)
  backend.serve('/a', { headers: { ETag: '"1"', 'My-Tags': 'mine', xkey: 'key' } })
  await proxy.get('/a')
  clock.advance(61)
  backend.serve('/a', { status: 304, headers })
  expect((await proxy.get('/a')).cache).toContain('fwd-status=304; stored')
  await proxy.instance.flush()
  await proxy.purge({ tags: [tag] })
  backend.serve('/a')
  expect((await proxy.get('/a')).cache).toContain('uri-miss')
})

test.for(['two words', 't'.repeat(300)])('the API purges the tag %s', async (tag, { backend, start }) => {
  const proxy = await start(OPEN)
  backend.serve('/a', { headers: { 'X-Cache-Tags': ['first', `second,${tag}`] } })
  await proxy.get('/a')
  await proxy.purge({ tags: [tag] })
  expect((await proxy.get('/a')).cache).toContain('uri-miss')
})

test('explain lists the tags of every field', async ({ backend, start }) => {
  const proxy = await start(NAMED)
  backend.serve('/a', { headers: { xkey: 'a', 'Cache-Tags': 'a,b', 'My-Tags': 'c' } })
  await proxy.get('/a')
  const { body } = await proxy.admin.get(`/explain?url=${proxy.url}/a`)
  expect(JSON.parse(body).variants[0].tags).toEqual(['a', 'b', 'c'])
})
