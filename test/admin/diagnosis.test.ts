import { describe, expect, test } from './operator.ts'

const SITE = { Host: 'site.test' }
const PAGE = { maxAge: null }
const WORDPRESS = { Link: '<http://site.test/wp-json/>; rel="https://api.w.org/"' }
const brief = ({ hints }) => hints.map(({ kind, name, requests }) => `${kind} ${name} ${requests}`).sort()
const suggested = async (proxy) => JSON.parse((await proxy.admin.get('/suggestions')).body)

async function visit(proxy, count, pathOf, headersOf = (_) => ({})) {
  for (let index = 0; index < count; index++) await proxy.get(pathOf(index), { ...SITE, ...headersOf(index) })
}

test.for([
  ['wordpress', WORDPRESS],
  ['wordpress', { 'X-Redirect-By': 'WordPress' }],
  ['mediawiki', { Vary: 'Accept-Encoding, Cookie', 'Cache-Control': 'private, must-revalidate, max-age=0' }],
  ['django', { 'X-Frame-Options': 'DENY', 'Referrer-Policy': 'same-origin', 'X-Content-Type-Options': 'nosniff' }],
  ['nextjs', { Vary: 'rsc, next-router-state-tree' }],
  ['rails', { 'X-Runtime': '0.008615', 'X-Request-Id': '5d00323c' }],
])('%s is recognised by %j, and the log says so once', async ([preset, headers], { backend, watched }) => {
  backend.serve('*', { headers })
  const proxy = await watched()
  for (const path of ['/a', '/b']) {
    await proxy.get(path)
    expect((await proxy.stats()).hints).toMatchObject([
      { kind: 'application', remedy: expect.stringContaining(`--preset ${preset}`) },
    ])
  }
  expect(proxy.lines.filter((line) => line.hint)).toMatchObject([{ preset, msg: 'a preset fits this application' }])
  expect((await suggested(proxy)).config).toEqual({ preset })
})

test('nothing is said of a plain backend, or of one that has its preset', async ({ backend, watched }) => {
  backend.serve('/plain', { headers: { 'X-Frame-Options': 'DENY', 'X-Request-Id': '1', Vary: 'Cookie' } })
  backend.serve('/blog', { headers: WORDPRESS })
  for (const [config, path] of [
    [{}, '/plain'],
    [{ preset: 'wordpress' }, '/blog'],
  ]) {
    const proxy = await watched(config)
    await proxy.get(path)
    expect([(await proxy.stats()).hints, (await suggested(proxy)).suggestions]).toEqual([[], []])
  }
})

describe('a Host mismatch', () => {
  const redirect = (Location) => ({ status: 301, headers: { Location } })

  test.for([
    [redirect('http://site.test/a'), {}, /to themselves.*Host: 127.0.0.1:\d+/, /--preserve-host/],
    [redirect('http://127.0.0.1:1/b'), {}, /visitors to 127.0.0.1:1\./, /--preserve-host/],
    [{ status: 400 }, {}, /refuses/, /--preserve-host/],
    [redirect('http://old.test/a'), {}, /visitors to old.test/, /own address to site.test/],
    [redirect('https://site.test/a'), { 'X-Forwarded-Proto': 'https' }, /HTTPS/, /trustedProxies/],
  ])('is named for %j', async ([response, headers, sentence, remedy], { backend, watched }) => {
    backend.serve('/a', response)
    const proxy = await watched()
    await proxy.get('/a', { ...SITE, ...headers })
    const hint = {
      kind: 'host',
      name: 'site.test',
      sentence: expect.stringMatching(sentence),
      remedy: expect.stringMatching(remedy),
    }
    expect([await proxy.stats(), await proxy.explain('http://site.test/a')]).toMatchObject([
      { hints: [hint] },
      { hints: [hint] },
    ])
    expect(proxy.lines.filter(({ host, hint }) => host && hint)).toHaveLength(1)
    expect((await suggested(proxy)).config).toEqual(
      remedy.test('--preserve-host') ? { upstream: { preserveHost: true } } : {},
    )
  })

  test.for([
    redirect('https://site.test/a'),
    redirect('http://www.site.test/a'),
    redirect('https://login.test/start'),
    { status: 302, headers: { Location: '/a', 'Set-Cookie': 'checked=1' } },
    { status: 400, headers: { 'Content-Type': 'application/json' } },
  ])('is not seen in %j', async (response, { backend, watched }) => {
    backend.serve('/a', response)
    const proxy = await watched()
    await proxy.get('/a', SITE)
    expect((await proxy.stats()).hints).toEqual([])
  })
})

test('what splits or blocks entries is named, in all and by path, and no value is', async ({
  backend,
  watched,
  clock,
}) => {
  backend.serve('/varied', { headers: { Vary: 'User-Agent, Accept-Language' } })
  backend.serve('/form', { headers: { 'Set-Cookie': 'csrf=hunter2' } })
  backend.serve('*')
  const proxy = await watched({ purge: { allow: '10.0.0.1' }, cache: { bypassCookies: 'sid' } })
  await visit(
    proxy,
    3,
    () => '/varied',
    (index) => ({ 'User-Agent': `hunter2/${index}` }),
  )
  await visit(proxy, 3, (index) => `/split?page=1&ref=hunter2${index}&hunter2${index}`)
  await visit(
    proxy,
    2,
    () => '/blocked',
    () => ({ Cookie: 'theme=hunter2; hunter2; hunter2hunter2==' }),
  )
  await visit(
    proxy,
    1,
    () => '/blocked',
    () => ({ Cookie: 'other=hunter2; sid=hunter2' }),
  )
  await visit(proxy, 1, () => '/form')
  await proxy.send('PURGE', '/varied', { headers: SITE })

  const byPath = {
    '/varied': ['purge 127.0.0.1 1', 'vary user-agent 2'],
    '/split': ['query (no name) 2', 'query ref 2'],
    '/blocked': ['cookie (no name) 2', 'cookie sid 1', 'cookie theme 2'],
    '/form': ['set-cookie csrf 1'],
  }
  const stats = await proxy.stats()
  expect(brief(stats)).toEqual(Object.values(byPath).flat().sort())
  expect(JSON.stringify([stats, await suggested(proxy)])).not.toContain('hunter2')
  for (const [path, hints] of Object.entries(byPath))
    expect(brief(await proxy.explain(`http://site.test${path}`))).toEqual(hints)
  clock.advance(1800)
  expect([(await proxy.stats()).hints, (await proxy.explain('http://site.test/form')).hints]).toEqual([[], []])
})

test('the header that splits a URL is named if all its values come before the first is stored', async ({
  backend,
  watched,
}) => {
  const page = { headers: { Vary: 'Accept-Encoding, User-Agent' } }
  const proxy = await watched()
  const first = backend.hold('/a')
  const asking = [proxy.get('/a', SITE)]
  const response = await first.response
  // No body ends before all have been asked for.
  const open = [response]
  const begin = (one) => one.writeHead(200, { 'Cache-Control': 'max-age=60', ...page.headers }).flushHeaders()
  backend.handle('/a', (_, other) => {
    begin(other)
    if (open.push(other) === 11) for (const one of open) one.end()
  })
  asking.push(proxy.crowd(10, '/a', (index) => ({ ...SITE, 'User-Agent': `browser/${index}` })))
  await proxy.arrived()
  begin(response)
  await Promise.all(asking)
  for (const { hints } of [await proxy.stats(), await proxy.explain('http://site.test/a')]) {
    expect(brief({ hints })).toEqual(['vary user-agent 10'])
    expect(hints[0].remedy).toMatch(/^If the response is the same for every value.*Otherwise keep it/)
  }
})

test('a header that sounds like a credential is reported if its responses are shared', async ({ backend, watched }) => {
  backend.serve('/me', PAGE)
  backend.serve('/open', { headers: { 'Cache-Control': 'public, max-age=60' } })
  backend.serve('/varied', { headers: { Vary: 'X-Tenant' } })
  const proxy = await watched({ preset: 'django' })
  await proxy.get('/open', { 'X-Client': 'a' })
  await proxy.get('/varied', { 'X-Tenant': 'a' })
  await proxy.get('/me', { 'X-User-Token': 'alice', 'X-Theme': 'dark' })
  expect(brief(await proxy.stats())).toEqual(['header x-user-token 1'])
  expect(proxy.lines.filter(({ hint }) => hint)).toMatchObject([{ header: 'x-user-token' }])
  expect((await suggested(proxy)).config.cache.privateHeaders).toEqual(
    expect.arrayContaining(['cookie', 'x-user-token']),
  )
})

test('a purge that cannot be read is shown as refused, with its own remedy', async ({ watched }) => {
  const proxy = await watched({ purge: { allow: '127.0.0.1' } })
  expect((await proxy.send('BAN', '/', { headers: { 'X-Url': '^/[0-9]+' } })).status).toBe(400)
  expect((await proxy.stats()).hints).toMatchObject([
    { kind: 'purge', name: '127.0.0.1', remedy: expect.stringContaining('cause') },
  ])
  expect((await suggested(proxy)).suggestions).toEqual([])
})

test('a flood of names stays bounded, and pushes out no other kind', async ({ backend, watched }) => {
  backend.serve('/a')
  const proxy = await watched()
  await proxy.send('PURGE', '/b')
  const cookies = (index) => Array.from({ length: 50 }, (_, other) => `c${index}-${other}=1`).join('; ')
  await visit(
    proxy,
    80,
    () => '/a',
    (index) => ({ Cookie: cookies(index) }),
  )
  expect((await proxy.stats()).hints.map(({ kind }) => kind)).toEqual(['purge', ...Array(10).fill('cookie')])
})

describe('suggestions', () => {
  test('count the fetches that they would spare, and do spare them', async ({ backend, watched }) => {
    backend.serve('/page', PAGE)
    backend.serve('/news')
    const traffic = async (proxy) => {
      const before = backend.requests.length
      await visit(
        proxy,
        5,
        (index) => `/news?utm_id=${index}`,
        (index) => ({ Cookie: `_ga_A=${index}` }),
      )
      await visit(proxy, 4, () => '/page')
      return backend.requests.length - before
    }
    const proxy = await watched()
    expect(await traffic(proxy)).toBe(9)
    const { requests, suggestions, config } = await suggested(proxy)
    expect([requests, suggestions.map(({ gain }) => gain.requests).sort()]).toEqual([9, [3, 4]])
    expect(config).toEqual({ cache: { defaultTtl: '60s', ignoreCookies: ['_ga_*'], ignoreQuery: ['utm_*'] } })
    const better = await watched(config)
    expect([await traffic(better), (await suggested(better)).suggestions]).toEqual([2, []])
  })

  test.for([
    ['a form that sets a CSRF cookie', { ...PAGE, headers: { 'Set-Cookie': 'csrf=1' } }, {}],
    ['a private page', { headers: { 'Cache-Control': 'private' } }, {}],
    ['a page that must not be stored', { headers: { 'Cache-Control': 'no-store' } }, { Cookie: '_ga=1' }],
    ['an unknown cookie', {}, { Cookie: '_ga=1; u=1' }],
    ['a signed-in page without a lifetime', PAGE, { Authorization: 'Bearer a' }],
    ['the page of an API key', PAGE, { 'X-Api-Key': '1' }],
    ['the page of an API key, which a tracking cookie has kept private', {}, { 'X-Api-Key': '1', Cookie: '_ga=1' }],
    ['a page that may be for the value of an unknown field', PAGE, { 'X-Who': 'alice' }],
  ])('offer nothing for %s', async ([, response, headers], { backend, watched }) => {
    backend.serve('/a', response)
    const proxy = await watched()
    await visit(
      proxy,
      3,
      () => '/a',
      () => headers,
    )
    expect(await suggested(proxy)).toMatchObject({ requests: 3, suggestions: [], config: {} })
  })

  test.for([{ cache: { setCookie: 'strip' } }, { routes: [{ path: '/b', cache: { privateHeaders: [] } }] }])(
    'are withheld under %j, and say why',
    async (config, { backend, watched }) => {
      backend.serve('/a', { ...PAGE, headers: WORDPRESS })
      const proxy = await watched(config)
      await visit(proxy, 3, () => '/a')
      expect(await suggested(proxy)).toMatchObject({
        suggestions: [],
        withheld: expect.stringContaining('is offered while'),
      })
    },
  )

  test('give a preset together with the sessions and credentials that it does not know', async ({
    backend,
    watched,
  }) => {
    backend.serve('/a', { headers: WORDPRESS })
    const proxy = await watched()
    await proxy.get('/a', { Cookie: 'customer=1; PHPSESSID=1; theme=1' })
    await proxy.get('/a', { Cookie: '_ga=1', 'Remote-Email': 'a', 'X-Key*': '1', 'X-Theme': 'dark' })
    expect((await suggested(proxy)).config).toEqual({
      preset: 'wordpress',
      cache: { bypassCookies: ['customer'], privateHeaders: ['authorization', 'cookie', 'remote-email'] },
    })
  })

  test('do not let a private address purge if visitors come from it', async ({ backend, watched }) => {
    backend.serve('/a')
    const proxy = await watched({ trustedProxies: '127.0.0.1' })
    for (const client of ['172.17.0.1', '172.17.0.2'])
      await proxy.send('PURGE', '/a', { headers: { 'X-Forwarded-For': client } })
    await proxy.get('/a', { 'X-Forwarded-For': '172.17.0.1', 'Accept-Language': 'en' })
    expect((await suggested(proxy)).config).toEqual({ purge: { allow: ['172.17.0.2'] } })
  })

  test('give a lifetime only together with the fields that may be credentials', async ({ backend, watched }) => {
    backend.serve('*', ({ headers }) => ({ ...PAGE, body: headers['x-user-id'] ?? 'anonymous' }))
    const proxy = await watched()
    await visit(
      proxy,
      2,
      () => '/page',
      () => ({ 'User-Agent': 'a', 'Sec-Fetch-User': '?1' }),
    )
    await proxy.get('/me', { 'X-User-Id': 'alice' })
    const { config } = await suggested(proxy)
    expect(config).toEqual({ cache: { defaultTtl: '60s', privateHeaders: ['authorization', 'cookie', 'x-user-id'] } })
    const better = await watched(config)
    await better.get('/me', { 'X-User-Id': 'alice' })
    expect((await better.get('/me')).body).toBe('anonymous')
  })

  test.for([
    [{}, {}, { purge: { allow: ['10.9.9.9/32', '127.0.0.1'] } }],
    [{ trustedProxies: '127.0.0.1' }, { 'X-Forwarded-For': '203.0.113.7' }, {}],
    [{}, { 'X-Forwarded-For': '203.0.113.7' }, {}],
  ])('let only a near address purge, and no proxy: %j %j', async ([config, headers, expected], { watched }) => {
    const proxy = await watched({ ...config, purge: { allow: '10.9.9.9' } })
    await proxy.send('PURGE', '/a', { headers })
    expect((await suggested(proxy)).config).toEqual(expected)
  })
})

test('the history has a sample for each second of two minutes, and fewer for an hour', async ({ watched, clock }) => {
  const proxy = await watched()
  const history = async () => JSON.parse((await proxy.admin.get('/history')).body).samples
  await proxy.get('/a')
  for (const seconds of [1, 1, 20, 1, 200, 1]) {
    clock.advance(seconds)
    await history()
  }
  expect((await history()).map(({ uptime, requests }) => [uptime, requests.total])).toEqual([
    [0, 0],
    [22, 1],
    [223, 1],
    [224, 1],
  ])
  clock.advance(3700)
  expect(await history()).toHaveLength(1)
})
