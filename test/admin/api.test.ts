import { test } from '../support/command.ts'
import { expect } from '../support/fixtures.ts'

const admin = { listen: '127.0.0.1:0' }
const ALL = JSON.stringify({ all: true })

test.for([
  ['{"all":true,"url":["http://a/"]}', 'url', /Did you mean "urls"/],
  ['{"all":true,"urls":"http://a/"}', 'urls', /expected a list/],
  ['{"all":true,"urls":["http://a/","/a"]}', 'urls[1]', /expected a full URL/],
  ['{"all":true,"urls":["http://a/\\ud800"]}', 'urls[0]', /expected a full URL/],
  ['{"all":true,"prefixes":["http://a/b"]}', 'prefixes[0]', /ends in a slash/],
  ['{"all":true,"tags":[" "]}', 'tags[0]', /expected a tag/],
  ['{"all":"yes"}', 'all', /true or false/],
  ['{"all":true,"soft":1}', 'soft', /true or false/],
  ['{"all":true', 'body', /expected JSON/],
  ['[]', 'body', /expected an object/],
  ['{"all":false,"urls":[]}', undefined, /nothing to purge/],
])('%s gets a 400 that names %s, and purges nothing', async ([body, field, message], { backend, start }) => {
  const proxy = await start({ admin })
  backend.serve('/a')
  await proxy.get('/a')
  const answer = await proxy.admin.send('POST', '/purge', { body })
  expect([answer.status, JSON.parse(answer.body)]).toEqual([400, { field, error: expect.stringMatching(message) }])
  expect((await proxy.get('/a')).cache).toMatch(/hit/)
})

test.for([
  ['secret', 'POST', '/purge', {}, 401],
  ['secret', 'POST', '/purge', { Authorization: 'Bearer secre' }, 401],
  ['secret', 'POST', '/purge', { Authorization: 'Bearer secret', Host: 'cache.internal' }, 200],
  ['secret', 'GET', '/nothing', {}, 401],
  ['secret', 'GET', '/healthz', { Host: '10.0.0.1:8081' }, 200],
  ['secret', 'GET', '/readyz', {}, 200],
  [undefined, 'POST', '/purge', { Host: 'localhost:1', Origin: 'http://localhost:1' }, 200],
  [undefined, 'POST', '/purge', { Host: '[::1]:1' }, 200],
  [undefined, 'POST', '/purge', { Host: '127.0.0.1.evil.test' }, 403],
  [undefined, 'POST', '/purge', { Origin: 'http://evil.test' }, 403],
  [undefined, 'POST', '/purge', { Origin: 'null' }, 403],
  [undefined, 'GET', '/purge', {}, 405],
  [undefined, 'GET', '/nothing', {}, 404],
])('with token %s, %s %s %j gets %i', async ([token, method, path, headers, status], { start }) => {
  const proxy = await start({ admin: { ...admin, token } })
  expect((await proxy.admin.send(method, path, { headers, body: method === 'POST' ? ALL : undefined })).status).toBe(
    status,
  )
})

test('an oversized purge gets a 413', async ({ start }) => {
  const proxy = await start({ admin })
  expect((await proxy.admin.send('POST', '/purge', { body: ALL.padEnd(9e6) })).status).toBe(413)
})

test('while draining, it is alive and not ready', async ({ backend, start }) => {
  const proxy = await start({ admin, limits: { shutdownTimeout: 20 } })
  const held = backend.hold('/a')
  const answer = proxy.get('/a')
  await held.received
  proxy.close()
  expect([(await proxy.admin.get('/healthz')).status, (await proxy.admin.get('/readyz')).status]).toEqual([200, 503])
  held.release()
  await answer
})

test.for([
  [{}, {}, 403],
  ...[
    { 'X-Forwarded-For': '", 203.0.113.1' },
    { 'X-Forwarded-For': '203.0.113.1:80' },
    { 'X-Forwarded-For': 'unknown' },
    { Forwarded: 'a=", for=203.0.113.1' },
  ].map((headers) => [{ purge: { allow: ['127.0.0.1'] }, trustedProxies: ['127.0.0.1'] }, headers, 403]),
  [{ purge: { allow: ['10.0.0.0/8'] } }, { 'X-Forwarded-For': '10.0.0.1' }, 403],
  [{ purge: { allow: ['127.0.0.1'] }, trustedProxies: ['127.0.0.1'] }, { 'X-Forwarded-For': '203.0.113.1' }, 403],
  [{ purge: { allow: ['10.0.0.0/8'] }, trustedProxies: ['127.0.0.1'] }, { 'X-Forwarded-For': '10.0.0.1' }, 200],
])(
  'with %j, PURGE with %j gets %i and never reaches the backend',
  async ([config, headers, status], { backend, start }) => {
    const proxy = await start(config)
    backend.serve('/a')
    await proxy.get('/a')
    expect((await proxy.send('PURGE', '/a', { headers })).status).toBe(status)
    expect(backend.count('/a')).toBe(1)
    expect((await proxy.get('/a')).cache.includes('hit')).toBe(status === 403)
  },
)

test('larder purge', async ({ backend, start, larder }) => {
  const proxy = await start({ admin: { ...admin, token: 'secret' } })
  const purge = (args, token = 'secret') =>
    larder(['purge', '--admin', proxy.admin.host, ...args], { LARDER_ADMIN_TOKEN: token }).exited
  const hits = () =>
    Promise.all(['/a', '/b', '/c/d', '/e'].map(async (path) => (await proxy.get(path)).cache.includes('hit')))
  backend.serve('*', ({ path }) => ({ headers: { xkey: path } }))
  await hits()
  expect(await purge([`${proxy.host}/a`, '--tag', 'x,/b', `${proxy.url}/c/*`])).toMatchObject({
    code: 0,
    stdout: `Purged: ${proxy.url}/a, ${proxy.url}/c/*, tag "x,/b", tag "x", tag "/b"\n`,
  })
  expect(await hits()).toEqual([false, false, false, true])
  expect((await purge(['--all', '--soft', '--json'])).stdout).toBe('{"state":"done"}\n')
  expect((await proxy.get('/e')).cache).toMatch(/fwd=stale/)

  const failures = [
    purge(['--all'], 'wrong'),
    purge([]),
    purge(['all']),
    purge(['/a']),
    larder(['purge', '--all', '--admin', backend.host]).exited,
  ]
  const messages = [
    /token is missing or wrong/,
    /nothing to purge/,
    /"all" is not a URL/,
    /"\/a" has no host/,
    /not as Larder's admin API/,
  ]
  expect(await Promise.all(failures)).toMatchObject(
    messages.map((message) => ({ code: 1, stderr: expect.stringMatching(message) })),
  )
  await backend.close()
  expect((await larder(['purge', '--all', '--admin', backend.host]).exited).stderr).toMatch(
    /cannot reach the admin API .*ECONNREFUSED/,
  )
})
