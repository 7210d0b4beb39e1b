import { onTestFinished } from 'vitest'
import { expect, patterned, test } from '../support/fixtures.ts'
import { openStore } from '../support/stores.ts'
import { entryFor, keyFor, numbers, Site } from './tier.ts'

const HOUR = 3_600_000

test.for(['redis', 'memcached', 'heap'])(
  '%s hears of every key that a hit in memory has needed',
  async (kind, { backend, tapped }) => {
    const { proxy, tap, restart } = await tapped(kind, { stores: { hotSize: '1mb' } })
    backend.serve('*', ({ path }) => ({ body: path, headers: { 'Surrogate-Key': path.slice(1) } }))
    await proxy.get('http://site.test/popular')
    await proxy.instance.flush()
    const [needed, kept] = [new Set(), new Set()]
    const other = await restart()
    tap.before = (method, key) => method.startsWith('read') && /^[rgb]-/.test(key) && needed.add(key)
    expect((await other.get('http://site.test/popular')).cache).toContain('hit')

    tap.before = (method, key) => method === 'keep' && kept.add(key)
    await proxy.get('http://site.test/popular')
    for (const name of numbers(32)) await proxy.get(`http://other.test/${name}`)
    await proxy.instance.flush()
    expect([needed.size > 6, [...needed].filter((key) => !kept.has(key))]).toEqual([true, []])
  },
)

test("a body that stays in memory does not keep a store client's read buffer alive", () => {
  const { tier } = new Site(10)
  tier.set(keyFor('a'), [entryFor(Buffer.alloc(64 * 1024).subarray(100, 200))])
  expect(tier.get(keyFor('a'))[0].parts[0].buffer.byteLength).toBe(100)
})

test('a full memory takes a response from the store at its second request', async ({ backend, tapped }) => {
  const { proxy, tap, restart } = await tapped('heap', { stores: { hotSize: '200kb' } })
  backend.serve('*', ({ path }) => ({ body: Buffer.alloc(5000, path) }))
  for (const name of numbers(60)) await proxy.get(`http://site.test/${name}`)
  await proxy.instance.flush()
  const other = await restart()
  const records = []
  tap.before = (method, key) => method.startsWith('read') && key.startsWith('r-') && records.push(key)
  const readsFor = async (name) => {
    expect((await other.get(`http://site.test/${name}`)).cache).toContain('hit')
    return records.splice(0).length
  }
  expect([await readsFor(0), await readsFor(0)]).toEqual([1, 0])
  for (const name of numbers(58, 1)) await readsFor(name)
  expect([await readsFor(59), await readsFor(59), await readsFor(59)]).toEqual([1, 1, 0])
})

test('a full disk keeps the pages that only the memory has been asked for', async ({ backend, start, folder }) => {
  const uri = `disk:${folder}/cache?maxSize=4mb`
  const join = () => start({ stores: { meta: uri, entity: uri, hotSize: '1mb' } }, { now: Date.now })
  backend.clock = { now: Date.now }
  backend.serve('*', ({ path }) => ({ body: patterned(30_000, Number(path.slice(1))), maxAge: 3600 }))
  const ask = async (proxy, names) => {
    const statuses = []
    for (const name of names) statuses.push((await proxy.get(`http://site.test/${name}`)).cache.includes('hit'))
    await proxy.instance.flush()
    return statuses
  }
  const [proxy, popular] = [await join(), numbers(5)]
  for (const round of numbers(9)) await ask(proxy, [...popular, ...popular, ...numbers(20, 100 + 20 * round)])
  await proxy.close()
  expect(await ask(await join(), [...popular, 100])).toEqual([true, true, true, true, true, false])
})

test('a sweep removes what has been idle longest for its worth, and in the end even what was worth most', async ({
  folder,
  clock,
}) => {
  const store = await openStore(`disk:${folder}?maxSize=1mb`, { now: clock.now })
  onTestFinished(() => store.close())
  const write = async (keys, worth = 0) => {
    for (const key of keys) {
      clock.advance(1)
      await store.write(`${key}`, patterned(100_000), 1000 * HOUR)
      await store.credit(`${key}`, worth)
    }
  }
  const has = (...keys) => Promise.all(keys.map((key) => store.read(key).then(Boolean)))
  await write(['once-popular'], 1e9)
  await write(['slow'], 20)
  await write(['quick'], 1)
  await write(numbers(40))
  expect(await has('once-popular', 'slow', 'quick')).toEqual([true, true, false])
  clock.advance(3600)
  await write(numbers(20, 100))
  expect(await has('once-popular', 'slow', '119')).toEqual([false, false, true])
})

test('a heap store passes over what has been credited, as often as it is worth', async () => {
  const store = await openStore('heap:?maxSize=1mb')
  const write = async (keys) => {
    for (const key of keys) await store.write(`${key}`, patterned(100_000), HOUR)
  }
  await write(['slow', 'quick', 'unused'])
  await store.credit('slow', 12)
  await store.credit('quick', 2)
  await write(numbers(80))
  expect(await Promise.all(['slow', 'quick', 'unused'].map((key) => store.keep(key, 0)))).toEqual([true, false, false])
  await write(numbers(80, 100))
  expect(await store.keep('slow', 0)).toBe(false)
})
