import { describe, expect, test } from '../support/fixtures.ts'

const SITE = { Host: 'site.test' }
const to = (Location, status = 301) => ({ status, headers: { Location } })

test.for([
  ['/a?x=1', 'http://site.test/a?x=1', false],
  ['/a', 'HTTP://SITE.test:80/a#top', false],
  ['/a', '//site.test/b/../a', false],
  ['/a', 'a', false],
  ['/a', '', false],
  ['/a', '/a?utm_source=mail', false],
  ['/a?utm_source=mail', '/a', false],
  ['/a', 'https://site.test/a', true],
  ['/a', 'http://www.site.test/a', true],
  ['/a', '/a/', true],
  ['/a', '/a?x', true],
])('a redirect from %s to %j is stored: %s', async ([path, location, stored], { backend, start }) => {
  backend.serve('/a', to(location, 302))
  const proxy = await start({ cache: { ignoreQuery: 'utm_*' } })
  await proxy.get(path, SITE)
  expect((await proxy.get(path, SITE)).cache).toMatch(stored ? /hit/ : /detail=redirect-loop/)
})

test("a redirect to the upstream's own name, which becomes the request's URL, is a loop too", async ({
  backend,
  proxy,
}) => {
  backend.serve('/a', to(`${backend.url}/a`))
  expect((await proxy.get('/a', SITE)).cache).toBe('larder; fwd=uri-miss; detail=redirect-loop')
})

describe('the parameters that ignoreQuery removed', () => {
  const cache = { ignoreQuery: ['utm_*'] }

  test.for([
    ['/b', '/b?utm_a=%20&utm_b'],
    ['/b?x=1#top', '/b?x=1&utm_a=%20&utm_b#top'],
    ['b?', 'b?utm_a=%20&utm_b'],
    ['/b?utm_a=own', '/b?utm_a=own&utm_b'],
    ['https://www.site.test/a', 'https://www.site.test/a?utm_a=%20&utm_b'],
    ['https://other.test/b', 'https://other.test/b'],
    ['//site.test.other.test/', '//site.test.other.test/'],
    ['/\\other.test/', '/\\other.test/'],
    ['app://open', 'app://open'],
  ])('make %s into %s', async ([location, expected], { backend, start }) => {
    backend.serve('/a', to(location))
    const proxy = await start({ cache })
    expect((await proxy.get('/a?utm_a=%20&x=1&utm_b', SITE)).headers.location).toBe(expected)
  })

  test("are each visitor's own: on a miss, a shared fetch, a hit and a stale answer", async ({
    backend,
    start,
    clock,
  }) => {
    const proxy = await start({ cache })
    const visit = async (query) => (await proxy.get(`/a${query}`)).headers.location
    const held = backend.hold('/a', to('/b'))
    const first = visit('?utm_id=1')
    await held.received
    const second = visit('?utm_id=2')
    await proxy.arrived()
    held.release()
    const locations = [await first, await second, await visit('?utm_id=3'), await visit('')]
    backend.serve('/a', { status: 503 })
    clock.advance(61)
    expect([...locations, await visit('?utm_id=4')]).toEqual([
      '/b?utm_id=1',
      '/b?utm_id=2',
      '/b?utm_id=3',
      '/b',
      '/b?utm_id=4',
    ])
    expect(backend.seen('/a').map(({ url }) => url)).toEqual(['/a', '/a'])
  })

  test('are put on a redirect that is not stored, but not where the backend saw them', async ({ backend, start }) => {
    backend.serve('/a', { ...to('/b', 302), maxAge: null })
    const proxy = await start({ cache: { ...cache, bypassCookies: 'sid' } })
    const answers = [
      await proxy.get('/a?utm_id=1'),
      await proxy.get('/a?utm_id=2'),
      await proxy.get('/a?utm_id=3', { Cookie: 'sid=1' }),
      await proxy.send('POST', '/a?utm_id=4'),
    ]
    expect(answers.map(({ headers }) => headers.location)).toEqual(['/b?utm_id=1', '/b?utm_id=2', '/b', '/b'])
  })
})
