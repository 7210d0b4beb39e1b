import { once } from 'node:events'
import { signal } from '../support/backend.ts'
import { expect, patterned, test } from '../support/fixtures.ts'

/** Sends a crowd while the first request is held, and lets the backend answer once all have arrived. */
async function behind(held, proxy, count, path, headersFor) {
  const first = proxy.get(path, headersFor?.(0))
  await held.received
  const rest = proxy.crowd(count - 1, path, (index) => headersFor?.(index + 1))
  await proxy.arrived()
  held.release()
  return [await first, ...(await rest)]
}

/** The backend answers nobody until `count` requests are waiting, so a proxy that queues them hangs. */
function answerTogether(backend, path, count, spec) {
  const all = signal()
  let waiting = 0
  backend.serve(path, async (request, n) => {
    if (++waiting === count) all.fire()
    await all
    return spec(request, n)
  })
}

test('100 clients on a cold URL cause one fetch', async ({ backend, proxy }) => {
  const answers = await behind(backend.hold('/a', { body: 'once' }), proxy, 100, '/a')
  expect(answers.map(({ body }) => body)).toEqual(Array(100).fill('once'))
  expect(answers[99].cache).toBe('larder; fwd=uri-miss; collapsed')
  expect(backend.count('/a')).toBe(1)
})

test('so do clients on an expired one', async ({ backend, proxy, clock }) => {
  backend.serve('/a', { headers: { ETag: '"1"' }, body: 'kept' })
  await proxy.get('/a')
  clock.advance(61)
  const answers = await behind(backend.hold('/a', { status: 304 }), proxy, 20, '/a')
  expect(answers.map(({ body }) => body)).toEqual(Array(20).fill('kept'))
  expect(backend.count('/a')).toBe(2)
})

test('and clients whose wait outlasts the lifetime', async ({ backend, proxy, clock }) => {
  const held = backend.hold('/a', { maxAge: 1 })
  const slow = { ...held, release: () => [clock.advance(5), held.release()] }
  expect((await behind(slow, proxy, 10, '/a')).map(({ status }) => status)).toEqual(Array(10).fill(200))
  expect(backend.count('/a')).toBe(1)
})

test.for([
  ['private', { 'Cache-Control': 'private' }],
  ['no-cache', { 'Cache-Control': 'no-cache', ETag: '"x"' }],
])('%s answers are fetched side by side, and next time without any wait', async ([, headers], { backend, proxy }) => {
  const own = (_, n) => ({ headers: { ...headers, 'X-Own': n }, body: `${n}` })
  answerTogether(backend, '/a', 11, own)
  const answers = await behind(backend.hold('/a', own(undefined, 0)), proxy, 12, '/a')
  expect(new Set(answers.map(({ body }) => body)).size).toBe(12)
  answerTogether(backend, '/a', 12, own)
  expect(new Set((await proxy.crowd(12, '/a')).map(({ body }) => body)).size).toBe(12)
})

test('12 signed-in users each get their own page and cookie', async ({ backend, proxy }) => {
  const own = (user) => ({ headers: { 'Cache-Control': 'private', 'Set-Cookie': user }, body: user })
  answerTogether(backend, '/a', 11, ({ headers }) => own(headers.cookie))
  const answers = await behind(backend.hold('/a', own('u=0')), proxy, 12, '/a', (index) => ({ Cookie: `u=${index}` }))
  expect(answers.map(({ body, headers }) => [body, ...headers['set-cookie']])).toEqual(
    answers.map((_, i) => [`u=${i}`, `u=${i}`]),
  )
})

test.for([
  ['a signed-in request', { Cookie: 'u=1' }, { headers: { 'Cache-Control': 'private' } }],
  ['a no-store request', { 'Cache-Control': 'no-store' }, {}],
  ['a 503', {}, { status: 503, maxAge: null }],
])('%s does not stop the next crowd from sharing', async ([, headers, response], { backend, proxy }) => {
  backend.serve('/a', response)
  await proxy.get('/a', headers)
  await behind(backend.hold('/a'), proxy, 10, '/a')
  expect(backend.count('/a')).toBe(2)
})

test('a key that was uncacheable is stored as soon as it may be', async ({ backend, proxy }) => {
  backend.serve('/a', { headers: { 'Cache-Control': 'no-store' } })
  await proxy.get('/a')
  backend.serve('/a')
  expect((await proxy.get('/a')).cache).toMatch(/stored/)
  expect((await proxy.get('/a')).cache).toMatch(/hit/)
})

test('a crowd of three variants causes three fetches, the last two side by side', async ({ backend, proxy }) => {
  const variant = (body) => ({ headers: { Vary: 'X-A' }, body })
  answerTogether(backend, '/a', 2, ({ headers }) => variant(headers['x-a']))
  const answers = await behind(backend.hold('/a', variant('0')), proxy, 30, '/a', (index) => ({ 'X-A': index % 3 }))
  expect(answers.map(({ body }) => body)).toEqual(answers.map((_, index) => `${index % 3}`))
  expect(backend.count('/a')).toBe(3)
})

test('a client that joins in mid-body gets the first part at once', async ({ backend, proxy }) => {
  const upstream = backend.stream('/a', { body: 'first' })
  const early = await proxy.open('/a')
  expect(await early.next()).toBe('first')
  const late = await proxy.open('/a')
  expect(await late.next()).toBe('first')
  ;(await upstream).end('rest')
  expect([(await early.finish()).body, (await late.finish()).body]).toEqual(['rest', 'rest'])
  expect((await proxy.get('/a')).body).toBe('firstrest')
  expect(backend.count('/a')).toBe(1)
})

test('a fill outlives its first client', async ({ backend, proxy }) => {
  const held = backend.hold('/a', { body: 'kept' })
  const first = proxy.open('/a')
  await held.received
  const second = proxy.get('/a')
  first.leave()
  await proxy.arrived()
  held.release()
  expect((await second).body).toBe('kept')
  expect(backend.count('/a')).toBe(1)
})

test('an unshared response is cancelled when its client leaves', async ({ backend, proxy }) => {
  const upstream = backend.stream('/a', { headers: { 'Cache-Control': 'no-store' }, body: 'x' })
  const download = proxy.open('/a')
  await download
  const closed = once(await upstream, 'close')
  download.leave()
  await closed
  expect((await upstream).writableEnded).toBe(false)
})

test.for([
  ['Content-Length', { length: 100 }, 'destroy'],
  ['chunked', {}, 'destroy'],
  ['chunked', {}, 'resetAndDestroy'],
])(
  'a backend that dies in mid-body (%s, %j, %s) breaks every transfer, and nothing is stored',
  async ([, framing, death], { backend, proxy }) => {
    const upstream = backend.stream('/a', { body: 'part', ...framing })
    const readers = [await proxy.open('/a'), await proxy.open('/a')]
    for (const reader of readers) await reader.next()
    ;(await upstream).socket[death]()
    for (const reader of readers) expect((await reader.finish()).complete).toBe(false)
    backend.serve('/a', { body: 'whole' })
    expect((await proxy.get('/a')).body).toBe('whole')
  },
)

test('when the fetch fails, every waiter is told', async ({ backend, proxy }) => {
  const held = backend.hold('/a')
  const failing = { ...held, release: async () => (await held.response).socket.end('nonsense\r\n\r\n') }
  expect((await behind(failing, proxy, 5, '/a')).map(({ status }) => status)).toEqual(Array(5).fill(502))
  expect(backend.count('/a')).toBe(1)
})

test('two clients on one event stream each have their own', async ({ backend, proxy }) => {
  const spec = { headers: { 'Content-Type': 'text/event-stream' } }
  const streams = [backend.stream('/events', spec), backend.stream('/events', spec)]
  const clients = await Promise.all([proxy.open('/events'), proxy.open('/events')])
  for (const round of [1, 2]) {
    for (const [index, stream] of streams.entries()) (await stream).write(`data: ${index}.${round}\n\n`)
    const events = await Promise.all(clients.map((client) => client.next()))
    expect(events.sort()).toEqual([`data: 0.${round}\n\n`, `data: 1.${round}\n\n`])
  }
})

test('a chunked body that outgrows maxObjectSize still reaches all its readers whole', async ({ backend, start }) => {
  const proxy = await start({ cache: { maxObjectSize: '100kb' } })
  const body = patterned(3_000_000)
  const answers = await behind(backend.hold('/a', { body, chunked: true }), proxy, 3, '/a')
  expect(answers.map(({ bytes }) => bytes.equals(body))).toEqual([true, true, true])
  backend.serve('/a', { body: 'next' })
  expect((await proxy.get('/a')).body).toBe('next')
})

test('an endless body that nobody reads is given up once it is long expired', async ({ backend, proxy, clock }) => {
  const upstream = backend.stream('/a', { body: 'x' })
  const download = proxy.open('/a')
  await download
  download.leave()
  await proxy.arrived()
  clock.advance(121)
  const response = await upstream
  response.write('y')
  await once(response, 'close')
  expect(response.writableEnded).toBe(false)
})

test('requests that keep getting an uncacheable error do not queue', async ({ backend, proxy }) => {
  const busy = () => ({ status: 429, headers: { 'Cache-Control': 'no-store' } })
  backend.serve('/a', busy)
  await proxy.get('/a')
  answerTogether(backend, '/a', 5, busy)
  expect((await proxy.crowd(5, '/a')).map(({ status }) => status)).toEqual(Array(5).fill(429))
})
