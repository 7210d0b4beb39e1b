import { signal } from '../support/backend.ts'
import { describe, expect, test } from '../support/fixtures.ts'

const SITE = { Host: 'site.test' }

/** Resolves once the store has had this many further calls of the method for a lease. */
const leaseCalls = (tap, method, count) =>
  new Promise((resolve) => {
    tap.before = (called, key) => called === method && key.startsWith('l-') && --count === 0 && resolve()
  })

/** Asks for the page, and resolves once the request has found the lease taken. */
async function waitIn(proxy, tap) {
  const polled = leaseCalls(tap, 'readState', 2)
  const answer = proxy.get('/a', SITE)
  await polled
  return { answer }
}

describe('while the holder gets a body slowly', () => {
  /** The holder has the first bytes, and a second instance waits. */
  async function arrange({ backend, tapped }, headers, body) {
    // Redis keeps its own time. In a heap store, moving the clock would expire the lease.
    const { proxy, tap, restart } = await tapped('redis')
    backend.serve('/a', { body: 'its own' })
    const streaming = backend.stream('/a', { headers, body, maxAge: 600 })
    const download = await proxy.open('/a', { headers: SITE })
    await download.next()
    return { tap, stream: await streaming, ...(await waitIn(await restart(), tap)) }
  }

  test('a waiter stays for one that will end within a minute', async ({ backend, tapped, clock }) => {
    const { tap, stream, answer } = await arrange({ backend, tapped }, { 'Content-Length': 10 }, '12345')
    clock.advance(29)
    // The holder looks at the pace more often than it renews.
    await Promise.race([leaseCalls(tap, 'swap', 2), answer])
    stream.end('67890')
    expect([(await answer).body, backend.count('/a')]).toEqual(['1234567890', 1])
  })

  test.for([
    ['will take longer', { 'Content-Length': 10 }, '12345', 31],
    ['has hardly begun after 10 s', { 'Content-Length': 10 }, '1', 11],
    ['has no length, after 10 s', {}, '12345', 11],
  ])('a waiter leaves one that %s', async ([, headers, body, seconds], { backend, tapped, clock }) => {
    const { answer } = await arrange({ backend, tapped }, headers, body)
    clock.advance(seconds)
    expect((await answer).body).toBe('its own')
  })

  test('a waiter leaves one that breaks off', async ({ backend, tapped }) => {
    const { stream, answer } = await arrange({ backend, tapped }, { 'Content-Length': 10 }, '12345')
    stream.destroy()
    expect((await answer).body).toBe('its own')
  })
})

test('a waiter that loses the lease again and again fetches for itself', async ({ backend, tapped }) => {
  const { proxy, tap } = await tapped('heap')
  let losses = 0
  // Each time that the waiter reaches for it, another process has been quicker.
  tap.before = async (method, key) => {
    if (method === 'swap' && key.startsWith('l-'))
      await tap.inner.swap(key, await tap.inner.readState(key), Buffer.from(`${++losses}`), 10_000)
  }
  backend.serve('/a')
  expect([(await proxy.get('/a')).cache, losses]).toEqual(['larder; fwd=uri-miss; stored', 5])
})

test.for(['had seen', 'had not seen'])(
  "if the holder's response is not stored, a waiter does not take the stale one that it %s",
  async (past, { backend, tapped, clock }) => {
    const { proxy, tap, restart } = await tapped('heap')
    backend.serve('/a', { body: 'stale' })
    await proxy.get('/a', SITE)
    const [[name, record]] = await tap.contents('r-')
    clock.advance(61)
    backend.serve('/a', { body: 'its own' })
    const held = backend.hold('/a', { body: 'lost' })
    const first = proxy.get('/a', SITE)
    await held.received
    if (past === 'had not seen') await tap.inner.remove(name)
    const { answer } = await waitIn(await restart(), tap)
    await tap.inner.write(name, record, 3_600_000)
    tap.before = (method) => method === 'write' && Promise.reject(new Error('full'))
    await held.release()
    expect([(await first).body, (await answer).body]).toEqual(['lost', 'its own'])
  },
)

test("a soft purge while a waiter reads the holder's body holds for the requests that join it", async ({
  backend,
  tapped,
  clock,
}) => {
  const { proxy, tap, restart } = await tapped('heap')
  const version = (name) => ({ headers: { 'X-Version': name } })
  backend.serve('/a', version('new'))
  const held = backend.hold('/a', version('old'))
  const first = proxy.get('/a', SITE)
  await held.received
  const waiter = await restart()
  const { answer } = await waitIn(waiter, tap)
  const [reading, resume] = [signal(), signal()]
  tap.before = (method, key) => {
    if (!method.startsWith('read') || !key.startsWith('b-')) return
    reading.fire()
    return resume
  }
  await held.release()
  await reading
  clock.advance(1)
  await waiter.purge({ urls: ['http://site.test/a'], soft: true })
  // A HEAD needs no body, so it goes straight on to the waiting fill.
  const late = waiter.send('HEAD', '/a', { headers: SITE })
  await waiter.arrived()
  resume.fire()
  expect((await late).headers['x-version']).toBe('new')
  await Promise.all([first, answer])
})

test('a soft purge by tag holds for a later waiter, though the holder has not heard of it', async ({
  backend,
  tapped,
  clock,
}) => {
  const { proxy, tap, restart } = await tapped('heap')
  backend.serve('/a', { body: 'new' })
  const held = backend.hold('/a', { body: 'old', headers: { 'Surrogate-Key': 'news' } })
  const first = proxy.get('/a', SITE)
  await held.received
  const waiter = await restart()
  clock.advance(1)
  await waiter.purge({ tags: ['news'], soft: true })
  const [polled, hear] = [signal(), signal()]
  let looks = 0
  tap.before = (method, key) => {
    if (method === 'readState' && key.startsWith('l-') && ++looks === 2) polled.fire()
    return key === 'feed' && hear
  }
  const answer = waiter.get('/a', SITE)
  await polled
  await held.release()
  const bodies = [(await first).body, (await answer).body]
  hear.fire()
  expect(bodies).toEqual(['old', 'new'])
})
