import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Router } from '../../src/proxy/router.ts'
import { expect, settingsOf, test } from '../support/fixtures.ts'

const ROUTES = [
  { path: '/old/*', redirect: '/new/*' },
  { path: '/root/*', redirect: '/*' },
  { path: '/find/:word', redirect: { to: '/search?q=:word#results', status: 307 } },
  { path: /^\/away(.*)/, redirect: 'https://example.com:8443/$1' },
  { host: ':tenant.old.test', redirect: 'https://:tenant.new.test/' },
]

test.for([
  ['/old/a/b?x=1&utm=2', 301, '/new/a/b?x=1&utm=2'],
  ['/old/%0d%0aSet-Cookie:a', 301, '/new/%0d%0aSet-Cookie:a'],
  ['/old/$&:word', 301, '/new/$&:word'],
  ['/root//other.test', 301, '/%2Fother.test'],
  ['/root///other.test', 301, '/%2F/other.test'],
  ['/root/\\other.test', 301, '/%5Cother.test'],
  ['/find/a&b=c?page=2', 307, '/search?q=a%26b%3Dc&page=2#results'],
  ['/away@other.test', 301, 'https://example.com:8443/@other.test'],
  ['http://shop.old.test/a', 301, 'https://shop.new.test/'],
])('%s is redirected with %i to %s', async ([path, status, location], { start, backend }) => {
  const proxy = await start({ routes: ROUTES, cache: { ignoreQuery: 'utm' } })
  expect(await proxy.get(path)).toMatchObject({ status, headers: { location }, cache: 'larder; detail=redirect' })
  expect(backend.requests).toEqual([])
})

test('a route responds by itself, without any upstream', async ({ start }) => {
  const proxy = await start({
    upstream: undefined,
    headers: { response: { set: { 'X-A': '1' } } },
    routes: [
      { path: '/robots.txt', respond: { body: 'café\n' } },
      { path: '/gone', respond: { status: 410, headers: { 'content-type': 'text/html' }, body: '<p>' } },
      { path: '/ping', respond: { status: 204 } },
    ],
  })
  const plain = { 'content-type': 'text/plain; charset=utf-8', 'content-length': '6', 'x-a': '1' }
  expect(await proxy.get('/robots.txt')).toMatchObject({ status: 200, body: 'café\n', headers: plain })
  expect(await proxy.send('HEAD', '/robots.txt')).toMatchObject({ body: '', headers: plain })
  const gone = await proxy.send('POST', '/gone', { body: 'unread' })
  expect(gone).toMatchObject({ status: 410, body: '<p>', headers: { 'content-type': 'text/html' } })
  expect(await proxy.get('/ping')).toMatchObject({ status: 204, body: '' })
  expect(await proxy.get('/other')).toMatchObject({ status: 404, headers: { 'x-a': '1' } })
})

test("errorPage stands for Larder's own 5xx, for clients that ask for HTML", async ({ start, backend, folder }) => {
  writeFileSync(join(folder, 'error.html'), '<h1>Désolé</h1>')
  writeFileSync(join(folder, 'shop.html'), Buffer.from('\ufeff<h1>Shop</h1>', 'utf16le'))
  backend.raw('*', '')
  backend.serve('/own', { status: 503, body: 'backend' })
  const proxy = await start({
    errorPage: 'error.html',
    routes: [{ path: '/shop', errorPage: 'shop.html' }, { path: '/r' }, { path: '/img-*', rewrite: '/files/*' }],
  })
  const body = async (path, Accept = 'application/xml, text/html;q=0.9') => (await proxy.get(path, { Accept })).body
  expect(await proxy.get('/a', { Accept: 'text/html' })).toMatchObject({
    status: 502,
    body: '<h1>Désolé</h1>',
    cache: expect.stringContaining('upstream-closed'),
    headers: { 'content-type': 'text/html; charset=utf-8', 'cache-control': 'no-store' },
  })
  expect([await body('/shop'), await body('/r'), await body('/own')]).toEqual([
    '<h1>Shop</h1>',
    '<h1>Désolé</h1>',
    'backend',
  ])
  for (const accept of ['*/*', 'application/json', 'text/html;q=0'])
    expect(await body('/a', accept)).toMatch(/upstream-closed/)
  expect(await body('/img-..')).toMatch(/bad-request/)
})

test('routes keep the partitions under which format 1 stored their entries', () => {
  const settings = settingsOf({
    upstream: 'app',
    cache: { ignoreQuery: ['utm_*'], ignoreCookies: [], ttl: 5 },
    routes: [
      { method: 'GET', path: '/a', cache: { ignoreCookies: '_ga', allowReload: true } },
      { method: 'GET', cache: false },
      { path: '/b/*', upstream: 'other', rewrite: '/c/*' },
      { path: '/d' },
    ],
  })
  expect(new Router(settings).all.map(({ partition }) => partition)).toEqual([
    'route=MGn-gOsDZIWbu_o5.0',
    'route=ScHhebXUNfotBDh9.0',
    'route=8bNFBGAeENc7bP9T',
    '',
    '',
  ])
})
