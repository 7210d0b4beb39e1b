import { onTestFinished } from 'vitest'
import { Collector } from '../../src/admin/fetches/collector.ts'
import { Fetches } from '../../src/admin/fetches/fetches.ts'
import { signal } from '../support/backend.ts'
import { patterned } from '../support/fixtures.ts'
import { expect, test } from './operator.ts'

const numbers = (count) => Array.from({ length: count }, (_, index) => index)

test('twenty fetches are accepted at once, run side by side, and are then hits', async ({ backend, watched }) => {
  const proxy = await watched()
  const held = numbers(20).map((n) => backend.hold(`/${n}`, { body: `page ${n}` }))
  const { status, fetches } = await proxy.submit(...numbers(20).map((n) => ({ url: `/${n}`, custom: { n } })))
  expect([status, fetches.map(({ custom }) => custom.n)]).toEqual([202, numbers(20)])
  await Promise.all(held.map(({ received }) => received))
  expect(await proxy.result(fetches[3].id, 0)).toEqual({ ...fetches[3], url: `${proxy.url}/3`, state: 'pending' })
  expect((await proxy.result(fetches[3].id, '10ms')).state).toBe('pending')
  expect((await proxy.admin.get(`/fetches/${fetches[3].id}/body`)).status).toBe(409)

  const results = Promise.all(fetches.map(({ id }) => proxy.result(id)))
  for (const { release } of held) release()
  expect(await results).toMatchObject(
    numbers(20).map((n) => ({ state: 'done', status: 200, outcome: 'miss', custom: { n } })),
  )
  for (const n of numbers(20))
    expect(await proxy.get(`/${n}`)).toMatchObject({ body: `page ${n}`, cache: expect.stringContaining('hit') })
})

test('method, headers, query and body reach the upstream, and the answer comes back', async ({ backend, watched }) => {
  const proxy = await watched()
  const headers = { 'Set-Cookie': ['a=1', 'b=2'], 'X-Twice': ['1', '2'], 'Content-Type': 'text/html' }
  backend.serve('/a', { status: 201, headers, body: '<script>alert(1)</script>' })
  const result = await proxy.fetch({
    url: 'https://Site.test/x/../a?z=1',
    method: 'post',
    headers: { 'X-A': ['1', '2'], 'X-Forwarded-For': '10.0.0.1' },
    query: { q: 'a&b', n: [1, true] },
    body: { name: 'é' },
  })
  expect(backend.last('/a')).toMatchObject({
    method: 'POST',
    url: '/a?z=1&q=a%26b&n=1&n=true',
    body: '{"name":"é"}',
    headers: {
      'x-a': '1, 2',
      'content-type': 'application/json',
      'x-forwarded-for': '127.0.0.1',
      'x-forwarded-host': 'site.test',
      'x-forwarded-proto': 'https',
    },
  })
  expect(result).toMatchObject({ state: 'done', status: 201, size: 25, outcome: 'pass', reason: 'method' })
  expect(result.headers).toMatchObject({ 'set-cookie': ['a=1', 'b=2'], 'x-twice': '1, 2', 'content-length': '25' })
  expect(await proxy.admin.get(`/fetches/${result.id}/body`)).toMatchObject({
    body: '<script>alert(1)</script>',
    headers: { 'content-type': 'application/octet-stream', 'content-disposition': 'attachment' },
  })
})

test('the host in a URL chooses a route, and never a server', async ({ backend, watched }) => {
  const proxy = await watched({ upstream: undefined, routes: [{ host: 'site.test', upstream: backend.url }] })
  backend.serve('/a')
  expect(await proxy.fetch({ url: `${backend.url}/a` })).toMatchObject({
    state: 'failed',
    status: 404,
    reason: 'no-route',
  })
  expect(backend.requests).toEqual([])
  expect((await proxy.fetch({ url: '/a', headers: { Host: 'site.test' } })).status).toBe(200)
})

test('a write invalidates, a HEAD has no body, and a private answer is not shared', async ({ backend, watched }) => {
  const proxy = await watched()
  backend.serve('/a', ({ headers }, count) => ({ body: `${count} ${headers.cookie}` }))
  await proxy.get('/a')
  expect(await proxy.fetch({ url: '/a', method: 'HEAD' })).toMatchObject({ outcome: 'hit', size: 0 })
  await proxy.fetch({ url: '/a', method: 'DELETE' })
  expect((await proxy.fetch({ url: '/a', headers: { Cookie: 'u=1' } })).reason).toBe('private-request')
  expect((await proxy.get('/a')).body).toBe('4 undefined')
})

test('a body that is cut short fails the fetch, and is not handed out', async ({ backend, watched }) => {
  const proxy = await watched()
  backend.raw('/a', 'HTTP/1.1 200 OK\r\nContent-Length: 10\r\n\r\npart')
  const result = await proxy.fetch({ url: '/a' })
  expect(result).toMatchObject({ state: 'failed', reason: 'upstream-closed', error: expect.any(String) })
  expect((await proxy.admin.get(`/fetches/${result.id}/body`)).status).toBe(409)
})

test.for([
  [{ uri: '/a' }, 'requests[1].url'],
  [{ url: '/a', header: {} }, 'requests[1].header'],
  [{ url: 'file:///etc/passwd' }, 'requests[1].url'],
  [{ url: '/a\r\nX: 1' }, 'requests[1].url'],
  [{ url: '/a', method: 'GET /' }, 'requests[1].method'],
  [{ url: '/a', method: 'CONNECT' }, 'requests[1].method'],
  [{ url: '/a', headers: { A: '1\r\nB: 2' } }, 'requests[1].headers'],
  [{ url: '/a', headers: { 'A B': '1' } }, 'requests[1].headers'],
  [{ url: '/a', headers: { Upgrade: 'websocket' } }, 'requests[1].headers'],
  [{ url: '/a', headers: { Host: 'a/b' } }, 'requests[1].headers'],
  [{ url: '/a', query: { a: {} } }, 'requests[1].query'],
  [{ url: '/a', query: { a: 'x'.repeat(70_000) } }, 'requests[1].query'],
  [{ url: '/a', method: 'M'.repeat(33) }, 'requests[1].method'],
  [{ url: '/a', custom: 'x'.repeat(70_000) }, 'requests[1].custom'],
  ['/a', 'requests[1]'],
])('a batch with bad request %# gets a 400, and none of it runs', async ([bad, field], { backend, watched }) => {
  const proxy = await watched()
  expect(await proxy.submit({ url: '/good' }, bad)).toMatchObject({ status: 400, field })
  await proxy.fetch({ url: '/next' })
  expect(backend.requests.map(({ path }) => path)).toEqual(['/next'])
})

test('batches, concurrency and the queue are bounded', async ({ backend, watched }) => {
  const proxy = await watched()
  const batch = (count) => numbers(count).map(() => ({ url: '/a', method: 'POST' }))
  backend.handle('/a', () => {})
  for (const size of [0, 1001])
    expect(await proxy.submit(...batch(size))).toMatchObject({ status: 400, field: 'requests' })
  for (let i = 0; i < 10; i++) expect((await proxy.submit(...batch(1000))).status).toBe(202)
  expect(await proxy.submit(...batch(1))).toMatchObject({ status: 429, headers: { 'retry-after': '1' } })
  await backend.reached('/a', 32)
  await proxy.arrived()
  await proxy.close()
  expect(backend.count('/a')).toBe(32)
})

test('results expire, and an unknown id or a bad wait is refused', async ({ watched, clock }) => {
  const proxy = await watched()
  const { id } = await proxy.fetch({ url: '/a' })
  const statuses = (...paths) =>
    Promise.all(paths.map(async (path) => (await proxy.admin.get(`/fetches/${path}`)).status))
  expect(await statuses('none', 'none/body', `${id}?wait=soon`, `${id}?wait=2m`)).toEqual([404, 404, 400, 400])
  clock.advance(599)
  expect(await statuses(id, `${id}/body`)).toEqual([200, 200])
  clock.advance(1)
  expect(await statuses(id, `${id}/body`)).toEqual([404, 404])
})

test('kept bodies are bounded: the oldest goes, and says so', async ({ backend, watched }) => {
  const proxy = await watched()
  const body = patterned(30_000_000)
  backend.serve('/a', { body })
  const ids = []
  for (const keepBody of [true, true, false, true]) ids.push((await proxy.fetch({ url: '/a', keepBody })).id)
  const answers = await Promise.all(ids.map((id) => proxy.admin.send('HEAD', `/fetches/${id}/body`)))
  expect(answers.map(({ status }) => status)).toEqual([410, 200, 410, 200])
  expect(await proxy.result(ids[0])).toMatchObject({ state: 'done', size: body.length })
})

/** A queue with one fetch in it, which `run` does. */
function queueOf(run) {
  const fetches = new Fetches(run, Date.now)
  onTestFinished(() => fetches.stop())
  const request = { method: 'GET', scheme: 'http', host: 'site.test', target: '/a', fields: [] }
  return [fetches, fetches.submit([{ request, keepBody: true }])[0].id]
}

test('a kept body holds no memory but its own', async () => {
  const [fetches, id] = queueOf(async () => ({ result: { state: 'done' }, body: Buffer.alloc(8192).subarray(0, 2) }))
  expect((await fetches.body(id, 30_000)).buffer.byteLength).toBe(2)
})

test('those who wait are bounded, since they may have hung up', async () => {
  const ended = signal()
  const [fetches, id] = queueOf(() => ended)
  const waiting = numbers(2000).map(() => fetches.result(id, 30_000))
  await expect(fetches.result(id, 1)).rejects.toMatchObject({ status: 429 })
  expect((await fetches.result(id, 0)).state).toBe('pending')
  ended.fire({ result: { state: 'done' } })
  expect((await Promise.all(waiting)).at(-1).state).toBe('done')
})

test.for([3, 5])('four bytes under a head that promised %i are not a whole body', async (length) => {
  const collector = new Collector('GET', true, { left: 1e6 })
  collector.send({ status: 200, length }, [Buffer.from('part')])
  expect(await collector.collected).toMatchObject({ complete: false, body: undefined })
})

test('a stop lets a running fetch finish', async ({ backend, watched }) => {
  const proxy = await watched({ limits: { shutdownTimeout: 30 } })
  const held = backend.hold('/a')
  await proxy.submit({ url: '/a', method: 'POST' })
  await held.received
  const closing = proxy.close()
  expect((await proxy.submit({ url: '/b' })).status).toBe(503)
  await held.release()
  await closing
  expect(proxy.lines.at(-1)).toMatchObject({ url: '/a', status: 200 })
})
