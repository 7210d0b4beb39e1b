import { describe, expect, test } from '../admin/operator.ts'

const cc = (value, more = {}) => ({ 'Cache-Control': value, ...more })
const beside = (name, value) => cc('max-age=600', { [name]: value })
const cdn = (value) => beside('CDN-Cache-Control', value)
const SITE = { Host: 'site.test' }
const GUESSING = { cache: { defaultTtl: 120, staleWhileRevalidate: 60 } }

/** How many seconds a response with these fields is fresh for. */
async function lifetimeOf(headers, { backend, start }, config = { cache: { defaultTtl: 120 } }) {
  const proxy = await start(config)
  backend.serve('/a', { maxAge: null, headers })
  await proxy.get('/a')
  return Number(/hit; ttl=(\d+)/.exec((await proxy.get('/a')).cache)?.[1] ?? 0)
}

describe('what cannot be read never makes a response more cacheable', () => {
  test.for([
    [cc('max-age = 0'), 0],
    [cc('public; max-age=0'), 0],
    [cc('public max-age=0'), 0],
    [cc('max-age: 0'), 0],
    [cc('maxage=0'), 0],
    [cc('"max-age=0"'), 0],
    [cc('max-age=600, max-age =0'), 0],
    [cc('max-age=600, s-maxage = 0'), 0],
    [cc('max-age=600, S-Max-Age=0'), 0],
    [cc('max-age=600, nostore'), 0],
    [cc('max-age=600, no_cache'), 0],
    [cc('max-age=600, no store'), 0],
    [cc("max-age=600, 'private'"), 0],
    [cc('max-age=600, privat'), 0],
    [cc('max-age=600, no-cahce'), 0],
    [cc('max-gae=0'), 0],
    [cc('public&max-age=0'), 0],
    [cc('public|private'), 0],
    [cc('no-store, must-understand=0, max-age=60'), 0],
    // The stricter of what it seems to say, and of what would hold without it.
    [cc('max-age = 30'), 30],
    [cc('public; max-age=600'), 120],
    [cc('max-age=600, s-max-age=3600'), 600],
    [cc('s-maxage=600, max-age = 0'), 600],
    [cc('max-age=600, x-private, immutable, no-transform, max-stale=1, note="max-age=0"'), 600],
    [cc('max-age=600, what ever'), 600],

    [cdn('No-Store'), 0],
    [cdn('max-age = 0'), 0],
    [cdn('max-age="0"'), 0],
    [cdn('public; max-age=0'), 0],
    [cdn('max-age=600; private'), 0],
    [cdn('max-age=600, nostore'), 0],
    [cc('private', { 'CDN-Cache-Control': 'maxage=600' }), 0],
    [cc('no-store', { 'CDN-Cache-Control': 'unheard-of' }), 0],
    [cc('private', { 'CDN-Cache-Control': 'stale-if-error=-1' }), 0],
    [cc('private', { 'CDN-Cache-Control': 'public=0' }), 0],
    [cdn('no-store, max-age=soon'), 0],
    [cdn('max-age=30;a=1, no-store=?0'), 30],

    [{ Expires: 'tomorrow' }, 0],
    [{ Expires: '' }, 0],
    [cc('private', { Connection: 'Cache-Control' }), 0],
  ])('%j', async ([headers, seconds], { backend, start }) => {
    expect(await lifetimeOf(headers, { backend, start })).toBe(seconds)
  })

  test.for([
    'max-age=1, must-revalidate;',
    'max-age=1, mustrevalidate',
    'max-age=1, s-maxage = 1',
    'max-age=1, stale-if-error = 0, stale-while-revalidate=none',
  ])('%s opens no stale window', async (control, { backend, start, clock }) => {
    const proxy = await start(GUESSING)
    backend.serve('/a', (_, n) => (n === 1 ? { headers: cc(control) } : { status: 500, maxAge: null }))
    await proxy.get('/a')
    clock.advance(2)
    expect((await proxy.get('/a')).status).toBe(500)
  })

  test.for([
    ['Authorization', 'max-age=600, must_revalidate'],
    ['Authorization', 's-maxage=soon'],
    ['Authorization', 'max-age=600, must-revalidate=false'],
    ['Cookie', 'max-age=600, public=false'],
    ['Cookie', 'public, max-age=0, stale-while-revalidate=x'],
    ['Cookie', 'public, max-age = 0'],
    ['Cookie', 'public, max-age=none'],
  ])('a request with %s does not leave %s for others', async ([name, control], { backend, start }) => {
    const proxy = await start(GUESSING)
    backend.serve('/a', (_, n) => ({ headers: cc(control, { ETag: '"a"' }), body: `for ${n}` }))
    await proxy.get('/a', { [name]: 'Bearer a' })
    expect((await proxy.get('/a')).body).toBe('for 2')
    expect(backend.last('/a').headers['if-none-match']).toBeUndefined()
  })

  test.for(['X-A Accept', 'X-A;Accept', 'Accept, X-A:', "'X-A'", 'X A', 'X-A|Accept', 'X_A', '"X-A"'])(
    'Vary: %s gives nobody the variant of another',
    async (Vary, { backend, proxy }) => {
      backend.serve('/a', ({ headers }) => ({ headers: { Vary }, body: headers['x-a'] }))
      for (const value of '1212') expect((await proxy.get('/a', { 'X-A': value })).body).toBe(value)
    },
  )

  test('nor does a 304 that brings it', async ({ backend, proxy, clock }) => {
    backend.serve('/a', (_, n) => ({
      status: n === 2 ? 304 : 200,
      headers: { ETag: '"a"', ...(n === 2 && { Vary: 'A B' }) },
    }))
    await proxy.get('/a')
    clock.advance(61)
    expect((await proxy.get('/a')).cache).toMatch(/vary-malformed/)
    expect((await proxy.get('/a')).cache).toMatch(/fwd=uri-miss/)
  })
})

describe('a field for another proxy only takes away', () => {
  test.for([
    [beside('Surrogate-Control', 'no-store'), 0],
    [beside('Surrogate-Control', 'content="ESI/1.0", No-Store;edge'), 0],
    [beside('Surrogate-Control', 'max-age=0'), 0],
    [beside('Surrogate-Control', 'max-age=30+600'), 30],
    [beside('Surrogate-Control', 'max-age=9000'), 600],
    [beside('Surrogate-Control', 'content="ESI/1.0"'), 600],
    [cc('max-age=600, must-understand', { 'Surrogate-Control': 'no-store' }), 0],
    [{ 'CDN-Cache-Control': 'max-age=600', 'Surrogate-Control': 'no-store' }, 0],
    [cc('no-store', { 'Surrogate-Control': 'max-age=600' }), 0],
    [beside('X-Accel-Expires', '0'), 0],
    [beside('X-Accel-Expires', '-1'), 0],
    [beside('X-Accel-Expires', 'off'), 600],
    [beside('X-Accel-Expires', ['30', '0']), 0],
    [beside('X-Accel-Expires', '@1'), 0],
    [beside('X-Accel-Expires', '30'), 30],
    [beside('X-Accel-Expires', '@99999999999'), 600],
    [{ 'X-Accel-Expires': '9000' }, 120],
  ])('%j', async ([headers, seconds], { backend, start }) => {
    expect(await lifetimeOf(headers, { backend, start })).toBe(seconds)
  })

  test.for([
    [{ ttl: 50 }, 0],
    [{ ignoreDirectives: ['no-store'] }, 600],
  ])('X-Accel-Expires: 0 is a no-store to %j', async ([cache, seconds], { backend, start }) => {
    expect(await lifetimeOf(beside('X-Accel-Expires', '0'), { backend, start }, { cache })).toBe(seconds)
  })
})

test.for([
  ['Cache-Control', 'max-age = 0', 'uncached'],
  ['Cache-Control', 'max-age=soon', 'uncached'],
  ['Cache-Control', 'public; max-age=30', 'fresh'],
  ['CDN-Cache-Control', 'No-Store', 'uncached'],
  ['Expires', 'tomorrow', 'uncached'],
  ['Vary', 'X-A Accept', 'uncached'],
  ['X-Accel-Expires', 'soon', 'uncached'],
])('explain quotes %s: %s', async ([name, value, state], { backend, watched }) => {
  const proxy = await watched({ cache: { defaultTtl: 120 } })
  backend.serve('/a', { maxAge: null, headers: { [name]: value } })
  backend.serve('/b', { headers: { Vary: 'Accept', Expires: '-1', 'Surrogate-Control': 'no-store;edge' } })
  for (const path of ['/a', '/b']) await proxy.get(path, SITE)
  expect(await proxy.explain('http://site.test/a')).toMatchObject({
    state,
    summary: expect.stringContaining(`malformed \`${name}: ${value}\``),
  })
  expect((await proxy.explain('http://site.test/b')).summary).not.toContain('malformed')
})

test.for([
  ['"abc-gzip"', '"abc"', 2],
  ['W/"abc-br"', '"abc"', 2],
  ['"abc"', '"abc--gzip"', 2],
  ['"abc-gzip"', '"abd"', 3],
  ['"abc-1"', '"abc"', 3],
])('ETag %s, and a 304 with %s: %i requests', async ([stored, later, count], { backend, proxy, clock }) => {
  backend.serve('/a', ({ headers }) =>
    headers['if-none-match'] ? { status: 304, headers: { ETag: later } } : { headers: { ETag: stored } },
  )
  await proxy.get('/a')
  clock.advance(61)
  for (let i = 0; i < 2; i++) expect(await proxy.get('/a')).toMatchObject({ body: 'hello', headers: { etag: stored } })
  expect(backend.count('/a')).toBe(count)
})

test.for([
  ['Apache/2.4', '"abc-gzip", "abc"'],
  ['Jetty', '"abc-gzip"'],
])('%s is asked about %s', async ([Server, tags], { backend, proxy, clock }) => {
  backend.serve('/a', { headers: { Server, ETag: '"abc-gzip"' } })
  await proxy.get('/a')
  clock.advance(61)
  await proxy.get('/a')
  expect(backend.last('/a').headers['if-none-match']).toBe(tags)
})

test.for([
  [beside('X-Accel-Expires', '0'), 'X-Accel-Expires: 0'],
  [beside('Surrogate-Control', 'max-age=0'), 'Surrogate-Control: max-age=0'],
  [{ 'Surrogate-Control': 'max-age=300' }, 'Surrogate-Control: max-age=300'],
])('explain says what %j does here', async ([headers, line], { backend, watched }) => {
  const proxy = await watched()
  backend.serve('/a', { maxAge: null, headers })
  await proxy.get('/a', SITE)
  expect((await proxy.explain('http://site.test/a')).summary).toContain(`\`${line}\` is meant for another proxy`)
})
