import { once } from 'node:events'
import { connect } from 'node:net'
import { onTestFinished, vi } from 'vitest'
import { startRelay } from '../../scripts/relay.js'
import { describe, expect, patterned, test } from '../support/fixtures.ts'
import { startMemcached, startRedis, until } from '../support/servers.ts'
import { openStore } from '../support/stores.ts'

const MINUTE = 60_000

async function relayTo(server) {
  const relay = await startRelay(server.port)
  onTestFinished(relay.close)
  return relay
}

async function opened(uri) {
  const store = await openStore(uri, { timeout: 100 })
  onTestFinished(() => store.close())
  return store
}

const reconnected = (store) =>
  until(
    () =>
      store.keep('any', 0).then(
        () => true,
        () => false,
      ),
    'the reconnection',
  )

describe.for(['redis', 'memcached'])('%s', (kind) => {
  test.for([
    ['a reset in mid-reply', (client, bytes) => client.write(bytes.subarray(0, 100), () => client.resetAndDestroy())],
    ['a clean close in mid-reply', (client, bytes) => client.end(bytes.subarray(0, 100))],
    ['silence while requests keep coming', () => {}],
  ])('%s fails the read, and the next one has the right bytes', async ([, onReply], { farm }) => {
    const relay = await relayTo(await farm.server(kind))
    const store = await opened(`${kind}://${relay.host}`)
    await Promise.all([store.write('a', patterned(5000, 1), MINUTE), store.write('b', patterned(5000, 2), MINUTE)])
    relay.onReply = onReply
    const reading = store.read('a')
    const traffic = setInterval(() => store.keep('a', 0).catch(() => {}), 20)
    await expect(reading).rejects.toThrow()
    clearInterval(traffic)
    relay.onReply = undefined
    await reconnected(store)
    expect(await store.read('b')).toEqual(patterned(5000, 2))
  })

  test('a write that failed is not sent after the reconnection', async ({ farm }) => {
    const relay = await relayTo(await farm.server(kind))
    const store = await opened(`${kind}://${relay.host}`)
    relay.onRequest = (client) => client.resetAndDestroy()
    for (let i = 0; i < 2; i++) await expect(store.write('late', patterned(10), MINUTE)).rejects.toThrow()
    relay.onRequest = undefined
    await reconnected(store)
    expect(await store.read('late')).toBeUndefined()
  })
})

test('memcached: a changed byte is a miss', async ({ farm }) => {
  const relay = await relayTo(await farm.server('memcached'))
  const store = await opened(`memcached://${relay.host}`)
  await store.write('a', Buffer.from('value'), MINUTE)
  relay.onReply = (client, bytes) => client.write(bytes.fill('!', bytes.length - 1))
  expect(await store.read('a')).toBeUndefined()
})

test('memcached: a damaged item can be created anew', async ({ farm }) => {
  const server = await farm.server('memcached')
  const store = await opened(`memcached://${server.host}/damaged`)
  await once(connect(server.port, '127.0.0.1').end('set damaged:a 0 60 4\r\njunk\r\n'), 'data')
  expect(await store.read('a')).toBeUndefined()
  expect(await store.swapValue('a', undefined, Buffer.from('new'), MINUTE)).toBe(true)
  expect(await store.read('a')).toEqual(Buffer.from('new'))
})

test('redis: a key of the wrong type is a miss, and the next write replaces it', async ({ farm }) => {
  const server = await farm.server('redis')
  const store = await opened(`redis://${server.host}?prefix=typed`)
  const value = Buffer.from('new')
  for (const key of ['a', 'b', 'c', 'feed']) server.cli('sadd', `typed:${key}`, 'junk')
  expect([await store.read('a'), await store.readValues(['a']), await store.keep('a', MINUTE)]).toEqual([
    undefined,
    [undefined],
    false,
  ])
  await store.write('a', value, MINUTE)
  expect(await store.swap('b', value, value, MINUTE)).toBe(false)
  await store.swap('b', undefined, value, MINUTE)
  await store.swapValue('c', undefined, value, MINUTE)
  expect(await store.readValues(['a', 'b', 'c'])).toEqual([value, value, value])
  expect([await store.exchangeFeed(undefined, 'x'), await store.exchangeFeed('x', 'x')]).toEqual([[], ['x']])
  // The guard probes with the key of the call that failed.
  await store.keep('feed', 0)
  expect(await store.exchangeFeed(undefined, undefined)).toEqual(['x'])
})

test('redis: a full server creates no value, but replaces one and takes feed lines', async () => {
  const server = await startRedis('--maxmemory-policy', 'noeviction')
  onTestFinished(() => server.close())
  const store = await opened(`redis://${server.host}`)
  const [a, b] = [Buffer.from('a'), Buffer.from('b')]
  await store.swapValue('old', undefined, a, MINUTE)
  server.cli('config', 'set', 'maxmemory', '1')
  await expect(store.swapValue('new', undefined, a, MINUTE)).rejects.toThrow('OOM')
  expect(await store.swapValue('old', a, b, MINUTE)).toBe(true)
  await store.exchangeFeed('1', undefined)
  expect(await store.exchangeFeed('2', undefined)).toEqual(['1', '2'])
  expect(server.cli('info', 'keyspace')).toContain('keys=2,expires=2')
})

test('redis: calls keep their order after the server has forgotten its scripts', async ({ farm }) => {
  const server = await farm.server('redis')
  const store = await opened(`redis://${server.host}?prefix=ordered`)
  for (let round = 0; round < 2; round++) {
    await Promise.all([store.swapValue('a', undefined, Buffer.from('a'), MINUTE), store.remove('a')])
    expect(await store.read('a')).toBeUndefined()
    server.cli('script', 'flush')
  }
})

test('memcached: credentials in the environment are not used, and nothing goes to the console', async ({ farm }) => {
  vi.stubEnv('MEMCACHE_USERNAME', 'someone').stubEnv('MEMCACHE_PASSWORD', 'else')
  const log = vi.spyOn(console, 'log')
  onTestFinished(() => void vi.unstubAllEnvs().restoreAllMocks())
  const store = await opened(`memcached://${(await farm.server('memcached')).host}`)
  expect(await store.read('absent')).toBeUndefined()
  await expect(Promise.all([store.read('absent'), store.close()])).rejects.toThrow('closed')
  expect(log).not.toHaveBeenCalled()
})

test('memcached: a server without CAS is refused for purges', async () => {
  const server = await startMemcached('-C')
  onTestFinished(() => server.close())
  const store = await opened(`memcached://${server.host}`)
  await store.swap('state', undefined, Buffer.from('a'), MINUTE)
  await expect(store.swap('state', Buffer.from('a'), Buffer.from('b'), MINUTE)).rejects.toThrow('without CAS')
})

test('memcached: a fourth server takes a quarter of the keys, and the rest stay, in whatever order they are listed', async () => {
  const [three, four] = [
    await opened('memcached://a.test,b.test,c.test'),
    await opened('memcached://d.test,c.test,a.test,b.test'),
  ]
  const moved = Array.from({ length: 2000 }, (_, index) => `k${index}`).filter(
    (key) => three.shardOf(key) !== four.shardOf(key),
  )
  expect([...new Set(moved.map((key) => four.shardOf(key)))]).toEqual(['d.test:11211'])
  expect(moved.length).toSatisfy((count) => count > 400 && count < 600)
})
