import { randomUUID } from 'node:crypto'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { cellsOf, feedOf } from '../../stores/fallbacks.ts'
import { HeapStore } from '../../stores/heap.ts'
import { patterned } from '../support/fixtures.ts'
import {
  certificate,
  startCluster,
  startMemcached,
  startRedis,
  startRedisWith,
  startSentinel,
  until,
} from '../support/servers.ts'
import { openStore } from '../support/stores.ts'

const MINUTE = 60_000
const text = (value) => Buffer.from(value)
const served = (server, uri) => ({ uri, close: () => server.close() })

let onFailure

const SETUPS = {
  heap: () => ({ uri: 'heap:' }),
  async 'only the required methods, with state keys apart'() {
    const heap = await openStore('heap:')
    const methods = ['read', 'write', 'keep', 'remove', 'readState', 'swap', 'close']
    return { store: Object.fromEntries(methods.map((method) => [method, heap[method].bind(heap)])) }
  },
  disk: (folder) => ({ uri: `disk:${folder}` }),
  async Redis() {
    const server = await startRedis('--requirepass', 'p@ss/word')
    return served(server, `redis://:p%40ss%2Fword@${server.host}/3`)
  },
  async 'Redis with TLS'(folder) {
    const tls = certificate(folder, '127.0.0.1')
    const server = await startRedisWith(tls)
    return served(server, `rediss://${server.host}?ca=${tls.cert}`)
  },
  'Redis Cluster': () => startCluster(),
  'Redis Sentinel': () => startSentinel(),
  async 'Redis Sentinel after a failover'() {
    const group = await startSentinel()
    onFailure = group.close
    const store = await openStore(group.uri)
    await store.write('before', text('kept'), MINUTE)
    await until(() => group.replica.cli('get', 'larder:before') === 'kept', 'the write to replicate')
    await group.master.kill()
    await until(
      () =>
        group.sentinel.cli('info').includes(`address=${group.replica.host}`) &&
        !/failover/.test(group.sentinel.cli('sentinel', 'masters').replace('failover-timeout', '')),
      'the switch',
    )
    // The client may find the new master first, and then connect once more when the sentinel announces the switch.
    let inARow = 0
    await until(async () => {
      inARow = await store.write('after', text('x'), MINUTE).then(
        () => inARow + 1,
        () => 0,
      )
      return inARow === 10
    }, 'the client to settle')
    expect(await store.read('before')).toEqual(text('kept'))
    return { ...group, store }
  },
  async memcached() {
    const servers = [await startMemcached(), await startMemcached()]
    return {
      uri: `memcached://${servers.map(({ host }) => host)}/site`,
      close: () => Promise.all(servers.map((one) => one.close())),
    }
  },
}

describe.each(Object.keys(SETUPS))('%s', (name) => {
  let folder, setup, store, other
  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), 'larder-test-'))
    setup = await SETUPS[name](folder)
    store = setup.store ?? (await openStore(setup.uri))
    other = name === 'heap' || !setup.uri ? store : await openStore(setup.uri)
  })
  afterAll(async () => {
    await Promise.all([store?.close(), other?.close()])
    await (setup ? setup.close?.() : onFailure?.())
    rmSync(folder, { recursive: true })
  })

  test.each([0, 1, 70_000, 512 * 1024])('gives back %i bytes exactly, to any client', async (size) => {
    const key = randomUUID().padEnd(100, '.')
    expect(await store.read(key)).toBeUndefined()
    await store.write(key, patterned(size), MINUTE)
    expect((await other.read(key)).equals(patterned(size))).toBe(true)
  })

  test('gives back an empty value that has no memory behind it', async () => {
    await store.write('empty', Buffer.from(new ArrayBuffer(0)), MINUTE)
    expect(await other.read('empty')).toHaveLength(0)
  })

  test('replaces and removes', async () => {
    await store.write('a', text('first'), MINUTE)
    await store.write('a', text('2nd'), MINUTE)
    expect([await other.read('a'), await other.keep('a', 0)]).toEqual([text('2nd'), true])
    await Promise.all([store.remove('a'), store.remove('never-written')])
    expect([await other.keep('a', 0), await other.keep('a', MINUTE), await other.read('a')]).toEqual([
      false,
      false,
      undefined,
    ])
  })

  test('keeps many keys apart', async () => {
    const keys = Array.from({ length: 200 }, (_, index) => `k${index}`)
    await Promise.all(keys.map((key) => store.write(key, text(key), MINUTE)))
    expect(await Promise.all(keys.map((key) => other.read(key)))).toEqual(keys.map(text))
  })

  test('never shows a mix of two writes', async () => {
    const values = [Buffer.alloc(300_000, 1), Buffer.alloc(200_000, 2)]
    await store.write('mix', values[0], MINUTE)
    for (let round = 0; round < 20; round++) {
      const [read] = await Promise.all([other.read('mix'), ...values.map((value) => store.write('mix', value, MINUTE))])
      expect(values.some((value) => value.equals(read))).toBe(true)
    }
  })

  test('lets values expire, and keep lengthens a life but never shortens it', async () => {
    await store.write('lengthened', text('x'), 1000)
    await store.keep('lengthened', MINUTE)
    const lives = { month: 31 * 86_400_000, year: 365 * 86_400_000, decades: 2 ** 31 * 1000 }
    for (const [key, ttl] of Object.entries(lives)) await store.write(key, text('x'), ttl)
    await store.keep('year', 1)
    await store.swap('short-state', undefined, text('x'), 1)
    await store.write('short', text('x'), 1001)
    await until(async () => !(await store.read('short')), 'the value to expire')
    for (const key of ['lengthened', ...Object.keys(lives)]) expect(await other.read(key), key).toEqual(text('x'))
    expect([await store.keep('short', MINUTE), await store.readState('short-state')]).toEqual([false, undefined])
    expect(await store.swap('short-state', undefined, text('y'), MINUTE)).toBe(true)
  })

  test('swaps only from the expected value', async () => {
    expect(await store.swap('state', text('a'), text('b'), MINUTE)).toBe(false)
    expect(await store.swap('state', undefined, text('a'), MINUTE)).toBe(true)
    expect(await other.swap('state', undefined, text('b'), MINUTE)).toBe(false)
    expect(await other.swap('state', text('x'), text('b'), MINUTE)).toBe(false)
    expect(await other.swap('state', text('a'), text('c'), MINUTE)).toBe(true)
    expect(await store.readState('state')).toEqual(text('c'))
  })

  test('loses no swap to a race', async () => {
    async function add(client) {
      for (let done = 0; done < 15; ) {
        const current = await client.readState('counter')
        if (await client.swap('counter', current, text(`${Number(current ?? 0) + 1}`), MINUTE)) done++
      }
    }
    await Promise.all([store, other, store, other].map(add))
    expect(await store.readState('counter')).toEqual(text('60'))
  })

  test('has the optional members that suit it', () => {
    const members = ['readValues', 'swapValue', 'exchangeFeed', 'keepsOrder']
    const expected = {
      heap: ['readValues', 'swapValue'],
      disk: ['swapValue'],
      memcached: ['swapValue'],
      'Redis Cluster': ['swapValue', 'exchangeFeed'],
    }
    expect(members.filter((member) => store[member])).toEqual(expected[name] ?? (/^Redis/.test(name) ? members : []))
  })

  test('a cell is swapped only from the expected value, to any length, and stays removed', async () => {
    const [mine, theirs] = [cellsOf(store, Date.now), cellsOf(other, Date.now)]
    const [short, long] = [text('a'), text('a much longer value')]
    expect(await mine.swap('cell', short, long, MINUTE)).toBe(false)
    expect(await mine.swap('cell', undefined, short, MINUTE)).toBe(true)
    expect(await theirs.swap('cell', undefined, long, MINUTE)).toBe(false)
    expect(await theirs.swap('cell', long, long, MINUTE)).toBe(false)
    expect(await theirs.swap('cell', short, long, MINUTE)).toBe(true)
    expect(await mine.keep('cell', 2 * MINUTE)).toBe(true)
    expect(await mine.read(['no-cell', 'cell'])).toEqual([undefined, long])
    expect(await mine.swap('cell', long, short, MINUTE)).toBe(true)
    expect([await theirs.read(['cell']), await theirs.read([])]).toEqual([[short], []])
    await Promise.all([theirs.remove('cell'), theirs.remove('no-cell')])
    expect([await mine.swap('cell', short, long, MINUTE), await mine.keep('cell', MINUTE)]).toEqual([false, false])
    expect(await mine.read(['cell'])).toEqual([undefined])
    expect(await mine.swap('cell', undefined, long, MINUTE)).toBe(true)
  })

  test('one creator of a cell wins, and neither a swap nor a keep undoes a removal', async () => {
    const users = [store, other, store, other].map((client) => cellsOf(client, Date.now))
    for (let round = 0; round < 10; round++) {
      const won = await Promise.all(
        users.map((cells, index) => cells.swap('raced', undefined, text(`${index}`), MINUTE)),
      )
      const value = text(`${won.indexOf(true)}`)
      expect([won.filter(Boolean), await users[0].read(['raced'])]).toEqual([[true], [value]])
      await Promise.all([
        users[0].swap('raced', value, text('next'), MINUTE),
        users[1].remove('raced'),
        users[2].keep('raced', 2 * MINUTE),
      ])
      expect(await users[3].read(['raced'])).toEqual([undefined])
    }
  })

  test('the feed is shared, loses no line to a race, and drops its oldest', async () => {
    const [mine, theirs] = [feedOf(store), feedOf(other)]
    expect(await mine(undefined, undefined)).toEqual([])
    const lines = ['a 1', 'b \x00\xff\r', 'a 2', 'c']
    for (const [index, line] of lines.entries())
      expect(await [mine, theirs][index % 2](line, undefined)).toEqual(lines.slice(0, index + 1))
    expect(await mine(undefined, 'a ')).toEqual(['a 2', 'c'])
    expect(await mine(undefined, 'b \x00\xff')).toEqual(lines.slice(1))
    expect(await mine(undefined, 'unknown')).toEqual(lines)
    await Promise.all(
      [mine, theirs].map(async (feed, user) => {
        for (let i = 0; i < 10; i++) await feed(`${user}-${i}`, 'c')
      }),
    )
    expect(new Set(await mine(undefined, 'c')).size).toBe(21)

    const many = Array.from({ length: store.exchangeFeed ? 520 : 40 }, (_, index) => `${index} `.padEnd(1000, 'x'))
    for (const line of many) await mine(line, line)
    expect(await theirs(undefined, 'c')).toEqual(many.slice(8))
    expect(await theirs(undefined, '9 ')).toEqual(many.slice(9))
  })
})

test('the heap store lets go of expired values that nobody asks for', async () => {
  let time = 0
  const store = new HeapStore(1_000_000, { now: () => time })
  for (let i = 0; i < 10; i++) await store.write(`old${i}`, Buffer.alloc(50_000), 1000)
  time = 1000
  await store.write('new', Buffer.alloc(10), 1000)
  expect((await store.usage()).size).toBeLessThan(1000)
})
