import fc from 'fast-check'
import { globTest } from '../../src/config/glob.ts'
import { PRESET_NAMES } from '../../src/config/presets/presets.ts'
import { describe, expect, test } from '../support/fixtures.ts'

// `npm run test:apps` tries the presets on the applications themselves. These are the rules, on a scripted backend.

const SITE = { Host: 'site.test' }
const TRACKED = { ...SITE, Cookie: '_ga=1; _ga_ABC=2; _fbp=3; sbjs_session=4; _hjSessionUser_1=5' }
const PUBLIC = { headers: { 'Cache-Control': 'public, max-age=600' } }
const verdict = ({ cache }) => /detail=(.*)/.exec(cache)?.[1] ?? /hit|stored/.exec(cache)[0]

test.for(PRESET_NAMES)('%s sends the Host, and sees through tracking', async (preset, { backend, start }) => {
  backend.serve('/a')
  const proxy = await start({ preset })
  await proxy.get('/a?utm_source=mail&page=2&gclid=1', TRACKED)
  expect(verdict(await proxy.get('/a?page=2&fbclid=2', SITE))).toBe('hit')
  const { url, headers } = backend.last('/a')
  expect([url, headers.host, headers.cookie]).toEqual(['/a?page=2', 'site.test', undefined])
})

test.for([
  ...['logged_in_1f', 'sec_1f', '1f'].map((name) => ['wordpress', `wordpress_${name}`, 'bypass-cookie']),
  ...['wp-postpass_1f', 'comment_author_email_1f', 'woocommerce_cart_hash'].map((name) => [
    'wordpress',
    name,
    'bypass-cookie',
  ]),
  ...['wordpress_test_cookie', 'wp-settings-time-1', 'unknown'].map((name) => ['wordpress', name, 'hit']),
  ...['wiki_session', 'wikiUserID', 'wikiUserName', 'wikiToken'].map((name) => ['mediawiki', name, 'bypass-cookie']),
  ...['PHPSESSID', 'SimpleSAMLAuthToken', 'CF_Authorization', 'connect.sid'].map((name) => [
    'wordpress',
    name,
    'bypass-cookie',
  ]),
  ['mediawiki', '_shibsession_1f', 'bypass-cookie'],
  ['mediawiki', 'wikimwuser-sessionId', 'hit'],
  ['django', 'sessionid', 'bypass-cookie'],
  ['django', 'messages', 'bypass-cookie'],
  ['nextjs', 'anything', 'bypass-cookie'],
  ['rails', '_shop_session', 'bypass-cookie'],
])('under %s, a visitor with %s: %s', async ([preset, name, expected], { backend, start }) => {
  backend.serve('/a', PUBLIC)
  const proxy = await start({ preset })
  await proxy.get('/a', SITE)
  expect(verdict(await proxy.get('/a', { ...SITE, Cookie: `_ga=1; ${name}=1` }))).toBe(expected)
})

test.for([
  ['nextjs', { 'X-Api-Key': '1' }, '/a.svg'],
  ['wordpress', { 'X-Api-Key': '1' }],
  ['django', { Cookie: 'renamed=1' }],
  ['django', { Cookie: 'csrftoken=1' }],
  ['django', { 'X-Api-Key': '1' }],
])(
  '%s keeps the lifetime that it gives from a request with %j',
  async ([preset, headers, path = '/a'], { backend, start }) => {
    backend.serve(path, (_, count) => ({ maxAge: null, body: `${count}` }))
    const proxy = await start({ preset })
    const bodies = []
    for (const sent of [headers, {}, headers, {}]) bodies.push((await proxy.get(path, sent)).body)
    expect(bodies).toEqual(['1', '2', '3', '2'])
  },
)

test.for(PRESET_NAMES.slice(1))('%s shares nothing from behind Basic auth', async (preset, { backend, start }) => {
  backend.serve('/a', { headers: { 'Cache-Control': 's-maxage=31536000' } })
  const proxy = await start({ preset })
  expect(verdict(await proxy.get('/a', { Authorization: 'Basic YTpi' }))).toBe('bypass-header')
})

test.for([
  ['wordpress', '/wp-admin/css/a.css', 'wordpress_logged_in_1', { maxAge: null }],
  ['mediawiki', '/w/load.php', 'wiki_session', PUBLIC],
  ['django', '/static/a.js', 'sessionid', { maxAge: null }],
  ['nextjs', '/_next/static/a.js', 'session', PUBLIC],
  ['rails', '/assets/a-1f.png', '_shop_session', { maxAge: null }],
])('under %s, signed-in users share %s', async ([preset, path, name, response], { backend, start }) => {
  backend.serve(path, response)
  const proxy = await start({ preset })
  await proxy.get(path, { Cookie: `${name}=alice` })
  expect(verdict(await proxy.get(path, { Cookie: `${name}=bob` }))).toBe('hit')
})

test('wordpress fetches a feed anew, because its ETag outlives a withdrawn post', async ({ backend, start, clock }) => {
  backend.serve('/feed/', ({ headers }, count) => ({
    maxAge: null,
    headers: { ETag: '"1"' },
    body: `${count}`,
    status: headers['if-none-match'] ? 304 : 200,
  }))
  const proxy = await start({ preset: 'wordpress', cache: { staleWhileRevalidate: 60 } })
  const bodies = []
  for (const seconds of [0, 119, 1]) {
    clock.advance(seconds)
    bodies.push((await proxy.get('/feed/')).body)
  }
  expect(bodies).toEqual(['1', '1', '2'])
})

describe('with a file', () => {
  const SIGNED_IN = { ...SITE, Cookie: 'wordpress_logged_in_1=alice' }

  test('its values win, and its lists add', async ({ backend, start }) => {
    backend.serve('/a', { maxAge: null })
    const cache = { defaultTtl: 7, ignoreQuery: 'ref', bypassCookies: ['mine'] }
    const proxy = await start({ preset: 'wordpress', upstream: { servers: backend.url, preserveHost: false }, cache })
    await proxy.get('/a?ref=1&utm_id=1', SITE)
    expect([(await proxy.get('/a', SITE)).cache, backend.last('/a').headers.host]).toEqual([
      'larder; hit; ttl=7',
      backend.host,
    ])
    for (const headers of [SIGNED_IN, { Cookie: 'mine=1' }])
      expect(verdict(await proxy.get('/a', headers))).toBe('bypass-cookie')
  })

  test("the preset's exclusions and Host hold on its routes", async ({ backend, start }) => {
    backend.serve('*', PUBLIC)
    const route = {
      path: '/*',
      upstream: `${backend.url}/blog`,
      cache: { ttl: '1d', bypassCookies: [], ignoreCookies: 'x' },
    }
    const proxy = await start({ preset: 'wordpress', routes: [route] })
    const answers = [
      await proxy.get('/wp-admin/', SITE),
      await proxy.get('/a', SIGNED_IN),
      await proxy.get('/a', TRACKED),
    ]
    expect(answers.map(verdict)).toEqual(['bypass-url', 'bypass-cookie', 'stored'])
    expect(backend.requests.map(({ url, headers }) => headers.host + url)).toEqual([
      'site.test/blog/wp-admin/',
      'site.test/blog/a',
      'site.test/blog/a',
    ])
  })

  test.for([
    ['wordpress', '/feed/'],
    ['django', '/api/users'],
  ])(
    "what only %s's own route can cache safely goes past the cache on others",
    async ([preset, path], { backend, start }) => {
      backend.serve(path)
      const [plain, routed] = [await start({ preset }), await start({ preset, routes: [{ host: 'site.test' }] })]
      expect([verdict(await plain.get(path, SITE)), verdict(await routed.get(path, SITE))]).toEqual([
        'stored',
        'bypass-url',
      ])
    },
  )

  test.for([false, true])('but not with `preset: false` (own upstream: %s)', async (own, { backend, start }) => {
    backend.serve('*', PUBLIC)
    const route = { path: '/wp-admin/*', preset: false, ...(own && { upstream: backend.url }) }
    const proxy = await start({ preset: 'wordpress', cache: { bypassCookies: 'mine' }, routes: [route] })
    expect(verdict(await proxy.get('/wp-admin/a?utm_id=1', SIGNED_IN))).toBe('stored')
    expect(backend.requests[0]).toMatchObject({
      url: '/wp-admin/a?utm_id=1',
      headers: { host: backend.host, cookie: SIGNED_IN.Cookie },
    })
    expect(verdict(await proxy.get('/wp-admin/a', { Cookie: 'mine=1' }))).toBe('bypass-cookie')
  })
})

test('a list of patterns matches what one of them would', () => {
  const text = (alphabet) => fc.string({ unit: fc.constantFrom(...alphabet), maxLength: 5 })
  const slowly = (pattern, name) =>
    new RegExp(`^${pattern.replace(/[.$|]/g, '\\$&').replaceAll('*', '[^]*')}$`).test(name)
  const agrees = (patterns, name) => globTest(patterns)(name) === patterns.some((pattern) => slowly(pattern, name))
  fc.assert(fc.property(fc.array(text('ab.|$**'), { maxLength: 3 }), text('ab.|$'), agrees), { seed: 1, numRuns: 5000 })
})
