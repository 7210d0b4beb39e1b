import { OPEN, stock } from '../caching/stock.ts'
import { describe, expect, test } from '../support/fixtures.ts'

const PAGES = {
  'site.test/': {},
  'site.test/about': { 'X-Cache-Tags': 'page-1,two words,c++' },
  'site.test/about?lang=de': { 'X-Cache-Tags': 'page-10', xkey: 'k1 k2' },
  'site.test/news/1': { 'Cache-Tags': 'node:1 config:system.site' },
  'site.test/news/10': { 'Purge-Cache-Tags': 'node:10 node_list' },
  'site.test/en/news/1': { 'X-Magento-Tags': 'store,cat_p_1' },
  'site.test/books': { 'Cache-Tags': '/books,/books/a-1,/authors/7' },
  'site.test/authors': { 'Surrogate-Key': '/authors, /authors/8' },
  'other.test/news/1': { 'X-Magento-Tags': 'store,cat_p_10' },
}
const ALL = Object.keys(PAGES)
const [HOME, ABOUT, GERMAN, NEWS, TENTH, ENGLISH, BOOKS, AUTHORS, OTHER] = ALL
const SITE = ALL.filter((page) => page !== OTHER)

/** What FOSHttpCache adds to every BAN. It names the cache in Host, and not the site. */
const FOS = { Host: 'larder:8080', 'X-Host': '.*', 'X-Url': '.*', 'X-Content-Type': '.*' }
const REGEX = { 'X-Purge-Method': 'regex' }

const send = (proxy, line, headers = {}) => {
  const [method, target] = line.split(' ')
  return proxy.send(method, target, { headers: { Host: 'site.test', ...headers } })
}

const purges =
  (config = {}) =>
  async ([line, headers, expected], { backend, start }) => {
    const proxy = await start({ ...OPEN, ...config })
    const gone = await stock(backend, proxy, PAGES)
    const fetched = backend.requests.length
    expect(await send(proxy, line, headers)).toMatchObject({ status: 200, body: 'Purged.\n' })
    expect(backend.requests).toHaveLength(fetched)
    expect(await gone()).toEqual(expected)
  }

test.for([
  ['BAN /', { ...FOS, 'X-Cache-Tags': '(^|,)(page\\-1|node\\:10)(,|$)' }, [ABOUT, TENTH]],
  ['BAN /', { ...FOS, 'X-Cache-Tags': '(c\\+\\+|page\\-10)(,.+)?$' }, [ABOUT, GERMAN]],
  ['BAN /', { ...FOS, 'X-Cache-Tags': '(^|,)(two words)(,|$)', 'X-Url': '[a-z]+' }, [ABOUT]],
  ['BAN /', FOS, ALL],
  ['BAN /', { ...FOS, 'X-Content-Type': 'image/png' }, ALL],
  ['BAN /', { ...FOS, 'X-Url': '^/news/' }, [NEWS, TENTH, OTHER]],
  ['BAN /', { ...FOS, 'X-Url': '^\\/news\\/.*\\.html$' }, [NEWS, TENTH, OTHER]],
  ['BAN /', { ...FOS, 'X-Url': '^/news/1$' }, [NEWS, OTHER]],
  ['BAN /', { ...FOS, 'X-Url': '^/about\\?lang\\=de$' }, [GERMAN]],
  ['BAN /', { ...FOS, 'X-Url': '^/about(\\?.*)?$' }, [ABOUT, GERMAN]],
  ['BAN /', { ...FOS, 'X-Url': '^/news/1', 'X-Host': '^(site.test|third.test)$' }, [NEWS, TENTH]],
  ['BAN /', { ...FOS, 'X-Url': '/news/.*', 'X-Host': '^SITE\\.test$' }, SITE],
  ['BAN /', { ...FOS, 'X-Url': '^/news/1$', 'X-Host': '^(www\\.)?site\\.test$' }, [NEWS, OTHER]],
  ['BAN /', { ...FOS, 'X-Host': '^(other.test)$' }, [OTHER]],
  ['PURGEKEYS /', { 'xkey-purge': 'k2 page-1' }, [ABOUT, GERMAN]],
  ['PURGEKEYS /', { 'xkey-softpurge': 'k1' }, [GERMAN]],
  ['PURGETAGS /', { 'X-Cache-Tags': 'c++,node:1' }, [ABOUT, NEWS]],
  ['PURGE /', { 'Clear-Cache': 'true' }, ALL],
])('FOSHttpCache: %s %j', purges())

test.for([
  ['BAN /tags', { 'Cache-Tags': 'node:1 node_list' }, [NEWS, TENTH]],
  ['BAN /', { 'Purge-Cache-Tags': 'config:system.site|node:2' }, [NEWS]],
  ['BAN /', { 'X-Cache-Tags': '(^|\\s)node:10(\\s|$)' }, [TENTH]],
  ['PURGE /', { 'Cache-Tags': 'node:1' }, [NEWS]],
  ['PURGE /', { 'Surrogate-Key': 'node:1|node:10' }, [NEWS, TENTH]],
  ['BAN /.*', { Host: '10.0.0.7' }, ALL],
  ['BAN /news/.*', { 'Cache-Tags': 'page-1' }, [ABOUT, NEWS, TENTH]],
])('Drupal: %s %j', purges())

test.for([
  ['PURGE /', { 'X-Magento-Tags-Pattern': '((^|,)cat_p_1(,|$))' }, [ENGLISH]],
  ['PURGE /', { 'X-Magento-Tags-Pattern': '((^|,)cat_p_10(,|$))|((^|,)cat_p_1(,|$))' }, [ENGLISH, OTHER]],
  ['PURGE /', { 'X-Magento-Tags-Pattern': '.*' }, ALL],
])('Magento: %s %j', purges())

test.for([
  ['BAN /', { 'ApiPlatform-Ban-Regex': '(/books/a\\-1|/books/2)($|\\,)' }, [BOOKS]],
  ['BAN /', { 'ApiPlatform-Ban-Regex': '(^|\\,)/authors/7($|\\,)' }, [BOOKS]],
  ['BAN /', { 'ApiPlatform-Ban-Regex': '((^|\\,)/authors/8($|\\,))|((^|\\,)/books($|\\,))' }, [BOOKS, AUTHORS]],
  ['PURGE /', { 'Surrogate-Key': '/reviews, /authors' }, [AUTHORS]],
  ['PURGE /', { xkey: '/books /reviews' }, [BOOKS]],
])('API Platform: %s %j', purges())

test.for([
  ['PURGE /about*', {}, SITE],
  ['PURGE /news/1.*', {}, [NEWS, TENTH]],
  ['PURGE /news/1.*', REGEX, [NEWS, TENTH]],
  ['PURGE /news/', { 'X-VC-Purge-Method': 'regex', 'X-VC-Purge-Host': 'site.test' }, [NEWS, TENTH]],
  ['PURGE /news/.+', {}, [NEWS, TENTH]],
  ['PURGE /en/*/1', {}, [ENGLISH]],
  ['PURGE /about?*', {}, [ABOUT, GERMAN]],
  ['PURGE /about', { xkey: 'node:1' }, [ABOUT, NEWS]],
  ['PURGE /about', { 'X-Purge-Key': 'secret', 'x-datadog-tags': 'a=b' }, [ABOUT]],
  ['PURGE /', { 'X-Purge-Method': 'tags', 'X-Cache-Tags-Pattern': 'page-1|page-10' }, [ABOUT, GERMAN]],
  ['PURGE /news/1', { Host: 'third.test' }, []],
  ['PURGE /*', { Host: 'site.test:8080' }, []],
  ['PURGE /news/1', { Host: 'cache.test', 'X-Host': '.*' }, [NEWS, OTHER]],
  ['PURGE /news/1', { Host: 'cache.test', 'X-Host': 'other.test' }, [OTHER]],
  ['PURGE /about', { 'X-Purge-Reason': 'edit', 'X-Request-Tag': 'a' }, [ABOUT]],
])('%s %j purges no less than it may mean', purges())

test.for([
  ['PURGE /news/1', { Host: '127.0.0.1' }, [NEWS, OTHER]],
  ['PURGE /about', { Host: 'larder' }, [ABOUT]],
  ['PURGE /news/*', { Host: 'cache.example.net:8080' }, [NEWS, TENTH, OTHER]],
  ['PURGE /news/1', { Host: 'third.test' }, []],
])("under a preset, %s %j reaches every host if it may name Larder's own address", purges({ preset: 'site' }))

test.for([
  ['GET /purge/about', {}, [ABOUT]],
  ['GET /purge/about?lang=de', {}, [GERMAN]],
  ['GET /purge/', {}, [HOME]],
  ['GET /purge/*', {}, SITE],
  ['PURGE /purge/news/1', {}, [NEWS]],
  ['GET /purgeall', {}, ALL],
  ['PURGE /purgeall', {}, ALL],
])('WordPress: %s', purges({ preset: 'wordpress' }))

test.for([
  ['BAN /', {}, 'BAN: expected tags'],
  ['BAN /about', {}, 'BAN: expected tags'],
  ['BAN /', { 'Cache-Tags': '' }, 'cache-tags: expected at least one tag'],
  ...['node:.*', 'node:(1|10)', '(node|page):1', 'node:\\d+', 'node:1|', '(^|,)(node:1|no', '(a+)+$'].map((pattern) => [
    'BAN /',
    { ...FOS, 'X-Cache-Tags': pattern },
    'x-cache-tags: expected whole tags',
  ]),
  ...['\\.png$', '^/news/[0-9]+', '^/news/1|/about', '^/about/?$', ''].map((pattern) => [
    'BAN /',
    { ...FOS, 'X-Url': pattern },
    'x-url: expected a path',
  ]),
  ['BAN /', { ...FOS, 'My-Tags': '(^|,)(page-1)(,|$)' }, 'my-tags: not understood'],
  ['PURGETAGS /', { 'X-Cache-Tags': 'node:.*' }, 'x-cache-tags: expected whole tags'],
  ['PURGE /', { xkey: 'a *' }, 'xkey: expected whole tags'],
  ['PURGE /about', { 'X-Purge-Regex': '^/news' }, 'x-purge-regex: not understood'],
  ['PURGE /', { 'X-Magento-Tags-Pattern': '((^|,)cat_p_.*(,|$))' }, 'x-magento-tags-pattern: expected'],
  ...['X-Purge-Regex', 'X-Ban-Url', 'X-Invalidate-Tag', 'X-Url', 'X-Pool', 'Cache-Groups', 'key'].map((name) => [
    'PURGE /',
    { [name]: '/news' },
    `${name.toLowerCase()}: not understood`,
  ]),
  ['PURGE /', { 'X-Purge-Method': 'tags' }, 'x-purge-method: expected default'],
  ['PURGE /purgeall', {}, 'wordpress preset'],
  ['PURGEKEYS /', {}, 'expected tags in xkey-purge'],
  ['PURGETAGS /', { 'X-Cache-Tags': ',' }, 'expected at least one tag'],
])('%s %j is refused with its cause, which is logged too', async ([line, headers, cause], { backend, start }) => {
  const proxy = await start(OPEN)
  const gone = await stock(backend, proxy, PAGES)
  expect(await send(proxy, line, headers)).toMatchObject({ status: 400, body: expect.stringContaining(cause) })
  expect(await gone()).toEqual([])
  expect(proxy.lines.filter(({ status }) => status === 400)).toMatchObject([
    { outcome: 'error', reason: 'bad-request', error: expect.stringContaining(cause) },
  ])
})

test.for([
  ['{"tags":["a"]}', { 'Content-Length': 14 }, 400],
  ['{"tags":["a"]}', { 'Transfer-Encoding': 'chunked' }, 400],
  ['{}', { 'Content-Length': 2 }, 200],
])('a purge with the body %s and %j gets %i', async ([body, headers, status], { start }) => {
  const proxy = await start(OPEN)
  const answer = await proxy.send('PURGE', '/', { body, headers })
  expect(answer).toMatchObject({ status, body: expect.stringMatching(status === 400 ? /body is not read/ : /Purged/) })
})

test('the admin API refuses a tag that ends in a star', async ({ start }) => {
  const { status, json } = await (await start(OPEN)).purge({ tags: ['node:*'] })
  expect([status, json.error]).toEqual([400, expect.stringContaining('no wildcard')])
})

test.for([
  ['X-Cache-Tags', '(^|,)'],
  ['X-Cache-Tags', '('],
  ['X-Cache-Tags', 'a|'],
  ['X-Cache-Tags', '\\,'],
  ['X-Url', '/.*'],
])('%s of a long run of %s and then a fault is refused in good time', async ([name, piece], { start }) => {
  const proxy = await start(OPEN)
  const pattern = `${piece.repeat(12_000 / piece.length)}[`
  expect((await send(proxy, 'BAN /', { [name]: pattern })).status).toBe(400)
})

test.for([
  ['PURGEKEYS /', { 'xkey-softpurge': 'k' }, 'fwd=stale'],
  ['BAN /', { 'Cache-Tags': 'k', 'Soft-Purge': '1' }, 'fwd=stale'],
  ['BAN /', { ...FOS, 'X-Url': '^/a$', 'Soft-Purge': '1' }, 'fwd=stale'],
  ['PURGEKEYS /', { 'xkey-softpurge': 'other', 'xkey-purge': 'k' }, 'fwd=uri-miss'],
])('after %s %j, the next request has %s', async ([line, headers, expected], { backend, start }) => {
  const proxy = await start(OPEN)
  backend.serve('/a', { headers: { xkey: 'k', ETag: '"1"' } })
  await proxy.get('/a')
  await send(proxy, line, headers)
  expect((await proxy.get('/a')).cache).toContain(expected)
})

describe('from a client outside purge.allow', () => {
  const METHODS = ['BAN /a', 'PURGEKEYS /a', 'PURGETAGS /a']
  const URLS = ['GET /purge/a', 'GET /purgeall']

  test.for([
    [{}, ['PURGE /a']],
    [{ purge: { allow: '10.0.0.1' } }, ['PURGE /a', ...METHODS]],
    [{ preset: 'site' }, ['PURGE /a', ...METHODS]],
    [{ preset: 'wordpress' }, ['PURGE /a', ...METHODS, ...URLS]],
  ])('with %j, only %j get 403', async ([config, expected], { backend, start }) => {
    const proxy = await start(config)
    // Node's own server knows none of the new methods, and answers them with 400.
    backend.serve('*')
    const forbidden = []
    for (const line of ['PURGE /a', ...METHODS, ...URLS, 'GET /purgeallergies', 'GET /purge', 'POST /purge/a']) {
      const { status, cache } = await send(proxy, line, { 'Cache-Tags': 'a' })
      if (status === 403) forbidden.push(line)
      expect(cache).toMatch(status === 403 ? /purge-forbidden/ : /fwd=/)
    }
    expect(forbidden).toEqual(expected)
  })
})

test('a purge on every host minds the query rules of a route for one host', async ({ backend, start }) => {
  const proxy = await start({ ...OPEN, preset: 'site', routes: [{ host: 'site.test', cache: { sortQuery: true } }] })
  const gone = await stock(backend, proxy, { 'site.test/a?x&y': {}, 'site.test/a?x': {} })
  await send(proxy, 'PURGE /a?y&x', { Host: 'larder' })
  expect(await gone()).toEqual(['site.test/a?x&y'])
})
