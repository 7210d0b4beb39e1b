import { onTestFinished } from 'vitest'
import { signal } from '../support/backend.ts'
import { test } from '../support/command.ts'
import { describe, expect } from '../support/fixtures.ts'
import { startRedis } from '../support/servers.ts'
import { openStore } from '../support/stores.ts'

const SITE = { Host: 'site.test' }
const arrived = (fleet) => Promise.all(fleet.map((proxy) => proxy.arrived()))
const crowd = (fleet, each, headersFor = (_) => ({})) =>
  Promise.all(fleet.map((proxy, index) => proxy.crowd(each, '/a', () => ({ ...SITE, ...headersFor(index) })))).then(
    (lists) => lists.flat(),
  )
const bodies = (answers) => [...new Set(answers.map(({ body }) => body))].sort()

describe.for(['redis', 'memcached'])('three instances on %s', (kind) => {
  async function fleetOn({ start, storeUri }) {
    const uri = await storeUri(kind)
    return [
      await start({ stores: { meta: uri, entity: uri } }),
      await start({ stores: { meta: uri, entity: uri } }),
      await start({ stores: { meta: uri, entity: uri } }),
    ]
  }

  /** The first instance fetches, and the answer is held until the others' crowds are waiting. */
  async function behind(backend, fleet, spec, each, headersFor) {
    const held = backend.hold('/a', spec)
    const first = crowd(fleet.slice(0, 1), each, headersFor)
    await held.received
    const rest = crowd(fleet.slice(1), each, headersFor && ((index) => headersFor(index + 1)))
    await arrived(fleet)
    held.release()
    return [...(await first), ...(await rest)]
  }

  test('300 clients on a cold URL cause one fetch, and one more when it expires', async ({
    backend,
    start,
    storeUri,
    clock,
  }) => {
    const fleet = await fleetOn({ start, storeUri })
    for (const [round, spec] of [{ headers: { ETag: '"1"' } }, { status: 304 }].entries()) {
      const held = backend.hold('/a', spec)
      const answers = crowd(fleet, 100)
      await arrived(fleet)
      await held.release()
      expect([bodies(await answers), backend.count('/a')]).toEqual([['hello'], round + 1])
      clock.advance(61)
    }
  })

  test('stale-while-revalidate causes one refresh', async ({ backend, start, storeUri, clock }) => {
    const fleet = await fleetOn({ start, storeUri })
    await behind(
      backend,
      fleet,
      { headers: { 'Cache-Control': 'max-age=60, stale-while-revalidate=60' }, body: 'old' },
      1,
    )
    clock.advance(61)
    const refresh = backend.hold('/a', { body: 'new' })
    expect(bodies(await crowd(fleet, 5))).toEqual(['old'])
    await refresh.release()
    await expect.poll(async () => bodies(await crowd(fleet, 1))).toEqual(['new'])
    expect(backend.count('/a')).toBe(2)
  })

  test('if the response is private, all waiters go at once', async ({ backend, start, storeUri }) => {
    const fleet = await fleetOn({ start, storeUri })
    const own = (n) => ({ headers: { 'Cache-Control': 'private' }, body: `${n}` })
    const all = signal()
    backend.serve('/a', async (_, n) => {
      if (n === 12) all.fire()
      await all
      return own(n)
    })
    expect(bodies(await behind(backend, fleet, own(1), 4))).toHaveLength(12)
  })

  test('each variant is fetched once', async ({ backend, start, storeUri }) => {
    const fleet = await fleetOn({ start, storeUri })
    const variant = (body) => ({ headers: { Vary: 'X-A' }, body })
    backend.serve('/a', ({ headers }) => variant(headers['x-a']))
    const answers = await behind(backend, fleet, variant('0'), 5, (index) => ({ 'X-A': Math.min(index, 1) }))
    expect([answers.map(({ body }) => body).join(''), backend.count('/a')]).toEqual(['000001111111111', 2])
  })

  test("a signed-in user's answer reaches no other instance, whose clients then share one fetch", async ({
    backend,
    start,
    storeUri,
  }) => {
    const fleet = await fleetOn({ start, storeUri })
    backend.serve('/a', { body: 'anonymous' })
    const answers = await behind(backend, fleet, { body: 'alice' }, 1, (index) =>
      index === 0 ? { Cookie: 'u=alice' } : {},
    )
    expect([answers.map(({ body }) => body), backend.count('/a')]).toEqual([['alice', 'anonymous', 'anonymous'], 2])
  })

  test('after a write, nobody waits for the fetch of the old version', async ({ backend, start, storeUri }) => {
    const [one, two] = await fleetOn({ start, storeUri })
    backend.serve('/a', { body: 'new' })
    const slow = backend.hold('/a', { body: 'old' })
    const first = one.get('/a', SITE)
    await slow.received
    await two.send('PUT', '/a', { headers: SITE })
    expect((await two.get('/a', SITE)).body).toBe('new')
    slow.release()
    await first
    await expect.poll(async () => (await one.get('/a', SITE)).body).toBe('new')
    expect((await two.get('/a', SITE)).body).toBe('new')
  })

  test('a write while others wait for the lease costs one more fetch, which is stored', async ({
    backend,
    start,
    storeUri,
  }) => {
    const [one, two] = await fleetOn({ start, storeUri })
    backend.serve('/a', { body: 'new' })
    const slow = backend.hold('/a', { body: 'old' })
    const first = one.get('/a', SITE)
    await slow.received
    const waiting = two.get('/a', SITE)
    await two.arrived()
    await two.send('PUT', '/a', { headers: SITE })
    expect(await waiting).toMatchObject({ body: 'new', cache: 'larder; fwd=uri-miss; stored' })
    slow.release()
    await first
  })

  test('a lease is renewed while its holder lives, and taken over when it dies', async ({
    backend,
    start,
    storeUri,
    larderOn,
  }) => {
    const uri = await storeUri(kind)
    const [holder, doomed] = [larderOn(uri), larderOn(uri)]
    const waiter = await start({ stores: { meta: uri, entity: uri } })
    backend.serve('*', { body: 'taken over' })
    const [alive, dead] = [backend.hold('/a', { body: 'held', maxAge: 3600 }), backend.hold('/b')]
    const first = (await holder.client()).get('/a', SITE)
    ;(await doomed.client()).get('/b', SITE).catch(() => {})
    await Promise.all([alive.received, dead.received])
    const patient = waiter.get('/a', SITE)
    await waiter.arrived()
    doomed.child.kill('SIGKILL')
    // By the time that this lease has been given up for dead, the other has been watched for longer.
    expect((await waiter.get('/b', SITE)).body).toBe('taken over')
    alive.release()
    expect([(await first).body, (await patient).body, backend.count('/a')]).toEqual(['held', 'held', 1])
  })
})

test('while the store is down, each instance collapses its own requests', async ({ backend, start }) => {
  const server = await startRedis()
  onTestFinished(() => server.close())
  const stores = { meta: `redis://${server.host}`, entity: `redis://${server.host}` }
  const fleet = [await start({ stores }), await start({ stores })]
  await server.kill()
  const held = [backend.hold('/a'), backend.hold('/a')]
  const answers = crowd(fleet, 20)
  await arrived(fleet)
  await Promise.all(held.map(({ release }) => release()))
  expect([bodies(await answers), backend.count('/a')]).toEqual([['hello'], 2])
})

test('Redis announces each purge, and a subscriber that has reconnected hears the next', async ({ start }) => {
  const server = await startRedis()
  onTestFinished(() => server.close())
  await start({ stores: { meta: `redis://${server.host}` } })
  const subscribers = () => server.cli('pubsub', 'numsub', 'larder:purges').split('\n')[1]
  await expect.poll(subscribers).toBe('1')
  server.cli('client', 'kill', 'type', 'pubsub')
  await expect.poll(subscribers).toBe('1')
  const store = await openStore(`redis://${server.host}`)
  onTestFinished(() => store.close())
  let heard = 0
  store.watch(() => heard++)
  await expect.poll(() => heard).toBe(1)
  await (await start({ stores: { meta: `redis://${server.host}` }, admin: { listen: '127.0.0.1:0' } })).purge({
    tags: ['a'],
  })
  await expect.poll(() => heard).toBe(2)
})
