import { hash } from 'node:crypto'
import { expect, test, vi } from 'vitest'
import { EVERYTHING, tagName } from '../../src/cache/policy/names.ts'
import { Purger } from '../../src/cache/purge/purger.ts'
import { Responses } from '../../src/cache/purge/responses.ts'
import { entryOf } from '../../src/cache/storage/entry.ts'
import { recordKey } from '../../src/cache/storage/records.ts'
import { FEED_KEY } from '../../stores/contract.ts'
import { TwoTableStore } from '../support/stores.ts'

const now = () => 0
const REQUEST = { settings: { maxVariants: 1 } }
const keyOf = (tag) => ({ id: `http://h/${tag}`, host: 'h', target: `/${tag}` })
const many = (count, start = 'other') => Array.from({ length: count }, (_, index) => `${start}.${index}`)
const down = () => Promise.reject(new Error('down'))

/** An instance that reads the feed only when it is told to. Each of its pages has one tag, and goes by it. */
class Instance {
  constructor(store) {
    this.purger = new Purger(store, 60_000, now)
    const options = { meta: store, entity: store, purges: this.purger, hotSize: 2 ** 20, now, onShared() {} }
    this.responses = new Responses(options)
  }

  sync = () => this.purger.sync()
  purge = (...tags) => this.purger.purge(tags.map((tag) => ({ name: tagName(tag) })))
  hasHeardOf = (tag) => this.purger.marks.judge([tagName(tag)], () => true) === 'dead'

  async stock(...tags) {
    await this.sync()
    for (const tag of tags) {
      const body = { digest: hash('sha256', tag), size: tag.length, checksums: [] }
      const head = { status: 200, statusText: 'OK', fieldText: '', selector: [], tags: [tag], groups: [] }
      const times = { lifetime: { born: 0, expires: 60_000, guessed: false }, requested: 0, usefulUntil: 60_000 }
      const entry = entryOf({ ...head, ...times, serial: 0, cost: 0, body }, [Buffer.from(tag)], this.purger.marks.tick)
      await this.responses.store(keyOf(tag), entry, REQUEST)
    }
    return this
  }

  /** Those of the pages that it would serve without asking the store. */
  inMemory(...tags) {
    return tags.filter((tag) => this.responses.peek(keyOf(tag), REQUEST, 0))
  }

  async hits(...tags) {
    await this.sync()
    const found = await Promise.all(tags.map((tag) => this.responses.find(keyOf(tag), REQUEST)))
    return tags.filter((_, index) => found[index].entry)
  }
}

function arrange() {
  const store = new TwoTableStore(now)
  return { store, join: () => new Instance(store) }
}

const attachmentsIn = (store) => [...store.values.keys()].filter((key) => key.startsWith('f-'))

test('writers that race lose no mark, and a newcomer reads them all', async () => {
  const { join } = arrange()
  const tags = ['a', 'b', 'c', 'd'].map((writer) => many(25, writer))
  const follower = await join().stock('untouched', ...tags.flat())
  await Promise.all(
    tags.map(async (own) => {
      const writer = join()
      for (const tag of own) expect(await writer.purge(tag)).toBe(true)
    }),
  )
  const newcomer = join()
  await Promise.all([follower.sync(), newcomer.sync()])
  expect(tags.flat().filter((tag) => !newcomer.hasHeardOf(tag))).toEqual([])
  expect(follower.inMemory('untouched', ...tags.flat())).toEqual(['untouched'])
  expect(await newcomer.hits('untouched', ...tags.flat())).toEqual(['untouched'])
})

test('a large purge goes round as an attachment', async () => {
  const { store, join } = arrange()
  const follower = await join().stock('untouched', 'first', 'last')
  expect(await join().purge('first', ...many(1500), 'last')).toBe(true)
  expect(attachmentsIn(store)).toHaveLength(2)
  await follower.sync()
  expect(follower.inMemory('untouched', 'first', 'last')).toEqual(['untouched'])
})

/** Each purges the tag `purged` in such a way that the follower cannot know. */
const GAPS = {
  async 'the feed is lost'(store, writer) {
    await writer.purge('purged')
    store.state.delete(FEED_KEY)
  },
  async 'its lines are damaged'(store, writer) {
    await writer.purge('purged')
    const feed = await store.readState(FEED_KEY)
    await store.swap(FEED_KEY, feed, Buffer.from(`${feed}`.replaceAll('purged', 'purgex')), 60_000)
  },
  async 'the feed is overrun'(_, writer) {
    await writer.purge('purged')
    for (const tag of many(20)) await writer.purge(...many(20, tag))
  },
  async 'an attachment is missing'(store, writer) {
    await writer.purge('purged', ...many(100))
    await store.remove(attachmentsIn(store)[0])
  },
  async 'an attachment is damaged'(store, writer) {
    await writer.purge('purged', ...many(100))
    await store.write(attachmentsIn(store)[0], Buffer.from('rubbish'), 60_000)
  },
  async 'the server for an attachment is down'(store, writer) {
    for (const method of ['read', 'write']) {
      const works = store[method].bind(store)
      store[method] = (key, ...rest) => (key.startsWith('f-') ? down() : works(key, ...rest))
    }
    expect(await writer.purge('purged', ...many(100))).toBe(true)
  },
  async 'marks are forgotten for lack of room'(_, writer, follower) {
    await writer.purge('purged')
    await follower.sync()
    const marks = many(100_001).map((tag) => ({ name: tagName(tag), by: 'flood' }))
    follower.purger.marks.apply({ kind: 'heard', marks })
  },
}

test.for(Object.keys(GAPS))('when %s, entries are checked against the store, and not dropped', async (gap) => {
  const { store, join } = arrange()
  const follower = await join().stock('untouched', 'purged')
  await GAPS[gap](store, join(), follower)
  expect([await follower.sync(), follower.hasHeardOf('purged')]).toEqual([true, false])
  expect(follower.inMemory('untouched', 'purged')).toEqual([])

  // Without its record, the page can only come from memory.
  await store.remove(recordKey(keyOf('untouched')))
  expect(await follower.hits('untouched', 'purged')).toEqual(['untouched'])
  expect(follower.inMemory('untouched', 'purged')).toEqual(['untouched'])
})

test('an empty store that refuses writes leaves the memory tier in use, until it takes them', async () => {
  const { store, join } = arrange()
  const refusals = ['write', 'swap'].map((method) => vi.spyOn(store, method).mockImplementation(down))
  const follower = await join().stock('a')
  expect([await follower.sync(), await follower.sync(), follower.inMemory('a')]).toEqual([false, false, ['a']])

  for (const refusal of refusals) refusal.mockRestore()
  await join().purge('a')
  store.state.delete(FEED_KEY)
  expect(await follower.hits('a')).toEqual([])
})

test.for([
  [tagName('purged'), 0],
  [tagName('purged'), 3],
  [EVERYTHING, 0],
])('a store that goes back to before a purge of %s, and then on by %i, is purged whole', async ([name, further]) => {
  const { store, join } = arrange()
  const writer = await join().stock('untouched', 'purged')
  const rewind = store.snapshot()
  await writer.purger.purge([{ name }])
  rewind()
  const unaware = join()
  for (const tag of many(further)) await unaware.purge(tag)
  expect(await unaware.hits('untouched', 'purged')).toEqual(['untouched', 'purged'])

  expect(await writer.hits('untouched', 'purged')).toEqual([])
  await expect.poll(() => writer.purger.marks.pending.size).toBe(0)
  for (const instance of [unaware, join()]) expect(await instance.hits('untouched', 'purged')).toEqual([])
})

test('a feed that is cut off in a line has not gone back in time', async () => {
  const { store, join } = arrange()
  const instance = await join().stock('untouched', 'purged')
  await instance.purge('purged')
  const feed = await store.readState(FEED_KEY)
  await store.swap(FEED_KEY, feed, feed.subarray(0, feed.lastIndexOf('\n') - 5), 60_000)
  expect(await instance.hits('untouched', 'purged')).toEqual(['untouched'])
  expect(instance.purger.marks.judge([EVERYTHING], () => true)).toBe('valid')
})

test('a soft purge that comes just before the fence keeps the response out of the store', async () => {
  const { store, join } = arrange()
  const [filler, purger] = [join(), join()]
  const readState = store.readState.bind(store)
  let purging
  store.readState = async (key) => {
    if (key.startsWith('g-') && !purging) {
      store.readState = readState
      purging = purger.purger.purge([{ name: tagName('late'), soft: true }])
      await purging
    }
    return readState(key)
  }
  await filler.stock('late')
  expect([await purging, await store.read(recordKey(keyOf('late')))]).toEqual([true, undefined])
})

test('more failed purges than can be kept become one of everything', async () => {
  const { store, join } = arrange()
  const [writer, other] = [join(), await join().stock('untouched', 'purged')]
  store.swap = down
  expect(await writer.purge('purged', ...many(50_000))).toBe(false)
  expect([...writer.purger.marks.pending.keys()]).toEqual([EVERYTHING])
  delete store.swap
  expect(await writer.purger.close()).toBe(0)
  for (const instance of [other, join()]) expect(await instance.hits('untouched', 'purged')).toEqual([])
})

test('an instance that cannot append still follows the others, and its own purge comes through later', async () => {
  const { store, join } = arrange()
  const pages = ['untouched', 'theirs', 'mine']
  const [mute, other] = [await join().stock(...pages), join()]
  await other.purge('theirs')
  store.swap = down
  expect([await mute.purge('mine'), await mute.sync()]).toEqual([false, true])
  expect([mute.inMemory(...pages), await mute.hits(...pages)]).toEqual([['untouched'], ['untouched']])
  delete store.swap
  expect(await mute.purger.close()).toBe(0)
  expect(await other.hits(...pages)).toEqual(['untouched'])
})

test('a store that keeps no state cannot be purged, so nothing is served from it', async () => {
  const { store, join } = arrange()
  store.swap = async () => true
  const writer = await join().stock('page')
  await join().purge('page')
  for (const instance of [writer, join()]) expect(await instance.hits('page')).toEqual([])
})
