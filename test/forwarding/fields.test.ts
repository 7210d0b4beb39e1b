import { describe, expect, test } from '../support/fixtures.ts'
import { request, Wire } from '../support/wire.ts'

const CLAIMS = {
  'X-Forwarded-For': '203.0.113.9, 198.51.100.7, 10.0.0.2',
  'X-Forwarded-Host': 'Public.test',
  'X-Forwarded-Proto': 'https',
  'X-Forwarded-Port': '443',
  X_Forwarded_Host: 'evil.test',
  'X-Real-IP': '198.51.100.7',
}
const forwarding = ({ headers }) =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => /forwarded|real/.test(name)))

test("an untrusted client's claims are dropped", async ({ backend, proxy }) => {
  backend.serve('/a')
  await proxy.get('/a', { ...CLAIMS, Forwarded: 'host=evil.test' })
  expect(forwarding(backend.last('/a'))).toEqual({
    'x-forwarded-for': '127.0.0.1',
    'x-forwarded-host': proxy.host,
    'x-forwarded-proto': 'http',
  })
  expect(backend.last('/a').headers).toMatchObject({
    host: backend.host,
    via: expect.stringMatching(/^1\.1 larder \(\w+\)$/),
  })
})

describe("a trusted proxy's claims", () => {
  const trustedProxies = ['127.0.0.1', '10.0.0.0/8']

  test('are passed on, and name the client', async ({ backend, start }) => {
    const proxy = await start({ trustedProxies })
    backend.serve('/a')
    await proxy.get('/a', CLAIMS)
    expect(forwarding(backend.last('/a'))).toEqual({
      'x-forwarded-for': '203.0.113.9, 198.51.100.7, 10.0.0.2, 127.0.0.1',
      'x-forwarded-host': 'public.test',
      'x-forwarded-proto': 'https',
      'x-forwarded-port': '443',
      'x-real-ip': '198.51.100.7',
    })
    expect(proxy.lines.at(-1)).toMatchObject({ client: '198.51.100.7', host: 'public.test' })
  })

  test('may come in Forwarded', async ({ backend, start }) => {
    const proxy = await start({ trustedProxies })
    backend.serve('/a')
    await proxy.get('/a', { Forwarded: 'for="[2001:db8::1]:4711";proto=https;host=public.test' })
    const expected = {
      'x-forwarded-for': '2001:db8::1, 127.0.0.1',
      'x-forwarded-host': 'public.test',
      'x-forwarded-proto': 'https',
    }
    expect(forwarding(backend.last('/a'))).toMatchObject(expected)
  })

  test.for([
    { 'X-Forwarded-Host': 'other.test' },
    { 'X-Forwarded-Proto': 'http' },
    { 'X-Forwarded-Port': '8443' },
    { 'X-Forwarded-Scheme': 'http' },
    { 'X-Forwarded-Ssl': 'off' },
    { 'X-Forwarded-Prefix': '/x' },
    { Forwarded: 'host=evil.test' },
  ])('are part of the key: %j', async (other, { backend, start }) => {
    const proxy = await start({ trustedProxies })
    backend.serve('/a')
    await proxy.get('/a', { ...CLAIMS, ...other })
    expect((await proxy.get('/a', CLAIMS)).cache).toMatch(/uri-miss/)
  })
})

test('hop-by-hop fields stop here, both ways, and the rest keep their order, case, repeats and bytes', async ({
  backend,
  proxy,
}) => {
  const kept = ['x-B: 1', 'X-a: caf\xc3\xa0', 'x-B: 2', 'X-Empty: ']
  const hop = [
    'Connection: X-Hop, close',
    'X-Hop: 1',
    'Keep-Alive: timeout=5',
    'TE: trailers',
    'Upgrade: h2c',
    'Proxy-Authorization: x',
  ]
  backend.raw('/a', `HTTP/1.1 200 Tr\xc3\xa8s bien\r\n${[...hop, ...kept].join('\r\n')}\r\nContent-Length: 0\r\n\r\n`)
  const wire = await Wire.to(proxy.port)
  await wire.send(request('/a', ...hop, 'Proxy: evil.test', ...kept))
  const answer = await wire.all()
  expect(answer).toMatch(
    new RegExp(`^HTTP/1.1 200 Tr\xc3\xa8s bien\r\n${kept.join('\r\n')}\r\nDate: .* GMT\r\nCache-Status`),
  )
  expect(backend.last('/a').rawHeaders.slice(4, -8)).toEqual(kept.flatMap((line) => line.split(': ')))
})

test('Connection cannot remove the fields that the proxy sets', async ({ backend, proxy }) => {
  backend.serve('/a')
  await proxy.get('/a', { Connection: 'X-Forwarded-For, Host, Via' })
  expect(backend.last('/a').headers).toMatchObject({ 'x-forwarded-for': '127.0.0.1', host: backend.host })
})

test('preserveHost', async ({ backend, start }) => {
  const proxy = await start({ upstream: { servers: backend.host, preserveHost: true } })
  backend.serve('/a')
  await proxy.get('/a', { Host: 'site.test' })
  expect(backend.last('/a').headers.host).toBe('site.test')
})

test("the upstream's path is a prefix that dot segments cannot leave", async ({ backend, start }) => {
  const proxy = await start({ upstream: `${backend.url}/v1/` })
  for (const path of ['/a?b=/../c', '/../secret', '/%2E%2e/%2e./secret', '/a/..', '//a/%7e']) await proxy.get(path)
  expect(backend.requests.map(({ url }) => url)).toEqual([
    '/v1/a?b=/../c',
    '/v1/secret',
    '/v1/secret',
    '/v1/',
    '/v1//a/%7e',
  ])
})

test.for([
  ['http://BACKEND/v1/b?c#d', 'http://site.test/b?c#d'],
  ['//BACKEND/v1', 'http://site.test/'],
  ['http://BACKEND/v10', 'http://site.test/v10'],
  ['/v1/b', '/b'],
  ['/v1//evil.test', '/v1//evil.test'],
  ['https://site.test/v1/b', 'https://site.test/b'],
  ['http://elsewhere.test/v1/b', 'http://elsewhere.test/v1/b'],
  ['b', 'b'],
])('Location %s becomes %s', async ([location, expected], { backend, start }) => {
  const proxy = await start({ upstream: `${backend.url}/v1` })
  backend.serve('/v1/a', { status: 302, headers: { Location: location.replace('BACKEND', backend.host) } })
  expect((await proxy.get('/a', { Host: 'site.test' })).headers.location).toBe(expected)
})

test('102 and 103 pass through and are not stored', async ({ backend, proxy }) => {
  backend.handle('/a', (_, response) => {
    response.writeProcessing()
    response.writeEarlyHints({ link: '</a.css>; rel=preload' })
    backend.respond(response, {})
  })
  const interim = []
  const onInterim = ({ statusCode, headers }) => interim.push([statusCode, headers.link])
  await proxy.send('GET', '/a', { onInterim })
  const hit = await proxy.send('GET', '/a', { onInterim })
  expect(interim).toEqual([
    [102, undefined],
    [103, '</a.css>; rel=preload'],
  ])
  expect([hit.cache, hit.headers.link]).toEqual(['larder; hit; ttl=60', undefined])
})

test('a forwarding loop ends in 508, and a chain of two Larders does not', async ({ backend, start }) => {
  backend.serve('/a')
  const inner = await start()
  const outer = await start({ upstream: inner.url })
  expect((await outer.get('/a')).status).toBe(200)
  await inner.close()
  await start({ listen: inner.host, upstream: outer.url })
  expect(await outer.get('/b')).toMatchObject({ status: 508, cache: expect.stringContaining('detail=loop') })
})

test('OPTIONS * and Max-Forwards: 0 end here', async ({ backend, proxy }) => {
  expect((await proxy.send('OPTIONS', '*')).status).toBe(204)
  for (const hops of [0, 3]) await proxy.send('OPTIONS', '/a', { headers: { 'Max-Forwards': hops } })
  expect(backend.requests.map(({ headers }) => headers['max-forwards'])).toEqual(['2'])
})
