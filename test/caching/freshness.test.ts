import { describe, expect, test } from '../support/fixtures.ts'

test('a miss is stored, hits until its lifetime ends, and is then fetched again', async ({ backend, proxy, clock }) => {
  backend.serve('/a', (_, n) => ({ body: `v${n}` }))
  expect(await proxy.get('/a')).toMatchObject({ body: 'v1', cache: 'larder; fwd=uri-miss; stored' })
  clock.advance(3)
  expect(await proxy.get('/a')).toMatchObject({ body: 'v1', cache: 'larder; hit; ttl=57', headers: { age: '3' } })
  clock.advance(57)
  expect(await proxy.get('/a')).toMatchObject({ body: 'v2', cache: 'larder; fwd=stale; stored' })
})

test("the upstream's Age counts, and a hit carries one Age", async ({ backend, proxy, clock }) => {
  backend.serve('/a', { headers: { Age: 57 } })
  await proxy.get('/a')
  expect((await proxy.get('/a')).headers.age).toBe('57')
  expect((await proxy.get('/a')).rawHeaders.filter((name) => /^age$/i.test(name))).toHaveLength(1)
  clock.advance(4)
  await proxy.get('/a')
  expect(backend.count('/a')).toBe(2)
})

const cc = (value) => ({ 'Cache-Control': value })

describe('the lifetime', () => {
  test.for([
    ['s-maxage beats max-age', () => cc('max-age=5, S-MAXAGE=30'), 30],
    ['a quoted max-age counts', () => cc('max-age="20"'), 20],
    ['a directive inside quotes does not', () => cc('note="max-age=999, private", max-age=10'), 10],
    ['the first max-age counts', () => cc('max-age=10, max-age=99'), 10],
    ['max-age beats Expires', (clock) => ({ ...cc('max-age=10'), Expires: clock.date(99) }), 10],
    ['Expires counts from Date', (clock) => ({ Expires: clock.date(40) }), 40],
    ['Expires in lower case', (clock) => ({ Expires: clock.date(40).toLowerCase() }), 40],
    ['a slow clock is not age', (clock) => ({ ...cc('max-age=60'), Date: clock.date(-600) }), 60],
    ['nor beside an Age', (clock) => ({ ...cc('max-age=60'), Date: clock.date(-600), Age: 20 }), 40],
    ['and Expires counts from it', (clock) => ({ Date: clock.date(-600), Expires: clock.date(-540) }), 60],
    ['an Age that is no whole number is ignored', () => ({ ...cc('max-age=60'), Age: '50.5' }), 60],
    ['of several Ages the first counts', () => ({ ...cc('max-age=60'), Age: ['10', '50'] }), 50],
    ['CDN-Cache-Control replaces Cache-Control', () => ({ ...cc('no-store'), 'CDN-Cache-Control': 'max-age=15' }), 15],
    [
      'an invalid CDN-Cache-Control is ignored',
      () => ({ ...cc('max-age=5'), 'CDN-Cache-Control': 'max-age=99, &&' }),
      5,
    ],
    ['so is one of the wrong type', () => ({ ...cc('max-age=5'), 'CDN-Cache-Control': 'max-age="99"' }), 5],
    ['a tenth of the time since Last-Modified', (clock) => ({ 'Last-Modified': clock.date(-500) }), 50],
    ['up to heuristicTtl', (clock) => ({ 'Last-Modified': clock.date(-1e6) }), 300],
    ['which can be set', (clock) => ({ 'Last-Modified': clock.date(-1e6) }), 7, { heuristicTtl: 7 }],
    ['defaultTtl beats the heuristic', (clock) => ({ 'Last-Modified': clock.date(-500) }), 120, { defaultTtl: '2m' }],
    ['but not the upstream', () => cc('max-age=10'), 10, { defaultTtl: '2m' }],
    ['ttl beats the upstream', () => cc('max-age=0, no-cache'), 120, { ttl: '2m' }],
    ['must-understand lifts no-store', () => cc('max-age=10, no-store, must-understand'), 10],
  ])('%s', async ([, headers, seconds, cache], { backend, start, clock }) => {
    const proxy = await start({ cache })
    backend.serve('/a', { maxAge: null, headers: headers(clock) })
    await proxy.get('/a')
    expect((await proxy.get('/a')).cache).toBe(`larder; hit; ttl=${seconds}`)
  })
})

describe('not stored', () => {
  test.for([
    ['no-store', { headers: cc('max-age=60, No-Store') }],
    ['no-store', { headers: cc('no-store') }, { ttl: 60 }],
    ['no-store', { headers: { 'CDN-Cache-Control': 'no-store' } }],
    ['private', { headers: cc('private, max-age=60') }, { ttl: 60 }],
    ['private', { headers: cc('max-age=60, private="x-user"') }],
    ['private', { headers: cc('max-age=60, note="unclosed, private') }],
    ['private', { headers: cc(['max-age=60', 'private']) }],
    ['private', { headers: cc('private; max-age=60') }, { defaultTtl: 60 }],
    ['private', { headers: cc('max-age=60, private ="x"') }],
    ['no-store', { headers: cc('public no-store') }, { defaultTtl: 60 }],
    ['set-cookie', { headers: { 'Set-Cookie': 'a=1' } }],
    ['vary-star', { headers: { Vary: 'Accept, *' } }],
    ['no-lifetime', { maxAge: null, headers: { ETag: '"a"' } }],
    [
      'no-lifetime',
      { maxAge: null, headers: { 'CDN-Cache-Control': 'public', Expires: 'Fri, 01 Jan 2100 00:00:00 GMT' } },
    ],
    ['status', { maxAge: null, status: 302 }, { defaultTtl: 60 }],
    ['status', { maxAge: null, status: 500 }, { ttl: 60 }],
    ['status', { status: 599, headers: cc('max-age=60, must-understand') }],
    ['partial', { status: 206 }],
    ['expired', { maxAge: 0 }],
    ['expired', { maxAge: -5 }],
    ['expired', { maxAge: null, headers: { Expires: '0' } }, { defaultTtl: 60 }],
    ['expired', { maxAge: null, headers: { Expires: Array(2).fill('Fri, 01 Jan 2100 00:00:00 GMT') } }],
    ['expired', { headers: { Age: 61 } }],
    ['too-large', { body: 'x'.repeat(1025) }, { maxObjectSize: '1kb' }],
  ])('%s: %j', async ([reason, response, cache], { backend, start }) => {
    const proxy = await start({ cache })
    backend.serve('/a', response)
    expect((await proxy.get('/a')).cache).toBe(`larder; fwd=uri-miss; detail=${reason}`)
    expect((await proxy.get('/a')).cache).toMatch(/fwd=uri-miss/)
    expect(backend.count('/a')).toBe(2)
  })
})

test.for([204, 302, 404, 503, 599])('a %i with explicit freshness is stored', async (status, { backend, proxy }) => {
  backend.serve('/a', { status })
  await proxy.get('/a')
  expect(await proxy.get('/a')).toMatchObject({ status, cache: 'larder; hit; ttl=60' })
})

test('no-cache with a field name is reused without that field', async ({ backend, proxy }) => {
  backend.serve('/a', { headers: { ...cc('max-age=60, no-cache="X-Token"'), 'X-Token': 't' } })
  expect((await proxy.get('/a')).headers['x-token']).toBe('t')
  const hit = await proxy.get('/a')
  expect([hit.cache, hit.headers['x-token']]).toEqual(['larder; hit; ttl=60', undefined])
})

test("an upstream cache's Cache-Status is kept, ahead of ours", async ({ backend, proxy }) => {
  backend.serve('/a', { headers: { 'Cache-Status': 'origin; hit' } })
  await proxy.get('/a')
  expect((await proxy.get('/a')).cache).toBe('origin; hit, larder; hit; ttl=60')
})

describe("a client's directives", () => {
  const reloads = [cc('no-cache'), cc('max-age=0'), cc('max-age=5'), cc('min-fresh=55'), { Pragma: 'no-cache' }]

  test.for(reloads)('%j forces a trip only with allowReload', async (headers, { backend, start, clock }) => {
    const [strict, lenient] = [await start(), await start({ cache: { allowReload: true } })]
    backend.serve('/a')
    await strict.get('/a')
    await lenient.get('/a')
    clock.advance(10)
    expect((await strict.get('/a', headers)).cache).toBe('larder; hit; ttl=50')
    expect((await lenient.get('/a', headers)).cache).toBe('larder; fwd=request; stored')
  })

  test('only-if-cached never reaches the backend', async ({ backend, proxy }) => {
    backend.serve('/a')
    expect(await proxy.get('/a', cc('only-if-cached'))).toMatchObject({
      status: 504,
      cache: 'larder; detail=only-if-cached',
    })
    await proxy.get('/a')
    expect((await proxy.get('/a', cc('only-if-cached'))).status).toBe(200)
    expect(backend.count('/a')).toBe(1)
  })

  test('no-store keeps its own answer out, and no other', async ({ backend, proxy }) => {
    backend.serve('/a')
    expect((await proxy.get('/a', cc('no-store'))).cache).toBe('larder; fwd=uri-miss; detail=request-no-store')
    expect((await proxy.get('/a')).cache).toBe('larder; fwd=uri-miss; stored')
  })
})

test.for([
  ['request-body', { body: 'x', headers: { 'Content-Length': 1 } }],
  ['precondition', { headers: { 'If-Match': '"a"' } }],
  ['event-stream', { headers: { Accept: 'text/event-stream' } }],
])('a GET passes the cache by for %s', async ([reason, options], { backend, proxy }) => {
  backend.serve('/a', (_, n) => ({ body: `v${n}` }))
  await proxy.get('/a')
  expect(await proxy.send('GET', '/a', options)).toMatchObject({
    body: 'v2',
    cache: `larder; fwd=bypass; detail=${reason}`,
  })
  expect((await proxy.get('/a')).body).toBe('v1')
})
