import { expect, test } from 'vitest'
import { tagMark } from '../../src/cache/purge/marks.ts'
import { Invalidation } from '../../src/cache/purge/purger.ts'
import { HeapStore } from '../../stores/heap.ts'

function arrange() {
  const store = new HeapStore(2 ** 30, { now: Date.now })
  return { store, join: () => new Invalidation(store, 5000, Date.now, () => {}) }
}

const purge = (process, ...tags) => process.purge(tags.map((tag) => ({ name: tagMark(tag) })))
const verdict = (process, tag, clock, since) =>
  process.marks.judge({ host: 'h', target: '/' }, { tags: [tag], groups: [], fieldText: '' }, clock, since)

async function fillSegments(process, count) {
  for (let batch = 0; batch < count; batch++)
    await purge(process, ...Array.from({ length: 500 }, (_, index) => `${batch}.${index}`))
}

test('writers that race lose no mark, and a newcomer reads them all', async () => {
  const { join } = arrange()
  const tags = Array.from({ length: 4 }, (_, writer) => Array.from({ length: 150 }, (_, index) => `${writer}-${index}`))
  await Promise.all(
    tags.map(async (own) => {
      const writer = join()
      for (const tag of own) expect(await purge(writer, tag)).toBe(true)
    }),
  )
  const newcomer = join()
  await newcomer.sync()
  expect(newcomer.place.segment).toBeGreaterThan(1)
  expect(tags.flat().filter((tag) => verdict(newcomer, tag, 'position', 0) !== 'dead')).toEqual([])
  expect(verdict(newcomer, 'untouched', 'position', 0)).toBe('valid')
})

test('an evicted segment kills what is older than it, and nothing newer', async () => {
  const { store, join } = arrange()
  await fillSegments(join(), 5)
  await store.remove('purges-2')
  const newcomer = join()
  await newcomer.sync()
  expect([2, 3].map((position) => verdict(newcomer, 'untouched', 'position', position))).toEqual(['dead', 'valid'])
})

test('marks that are forgotten for lack of room still kill', async () => {
  const process = arrange().join()
  await purge(process, 'first')
  const { tick } = process.marks
  await fillSegments(process, 201)
  expect([verdict(process, 'first', 'position', 0), verdict(process, '0.0', 'tick', tick)]).toEqual(['dead', 'dead'])
  expect(verdict(process, 'untouched', 'position', 150)).toBe('valid')
})

test.each([0, 3])('a log that goes back in time, and then on by %i, starts again under a new name', async (further) => {
  const { store, join } = arrange()
  const [writer, other] = [join(), join()]
  await purge(writer, 'a')
  const snapshot = await store.readState('purges')
  await purge(writer, 'b')
  const { log } = writer.place
  await store.swap('purges', await store.readState('purges'), snapshot, 60_000)
  for (let i = 0; i < further; i++) await purge(other, `c${i}`)
  await writer.sync()
  await other.sync()
  expect([writer.place.log === log, other.place.log]).toEqual([false, writer.place.log])
})

test('more waiting purges than can be kept become one of everything', async () => {
  const { store, join } = arrange()
  const [writer, other] = [join(), join()]
  await Promise.all([writer.sync(), other.sync()])
  store.swap = () => Promise.reject(new Error('down'))
  await fillSegments(writer, 101)
  delete store.swap
  expect(await writer.sync()).toBe(true)
  await other.sync()
  expect([other.place.position, verdict(other, '0.0', 'position', 0)]).toEqual([1, 'dead'])
})

test('a log that has ended does not count again when a snapshot brings it back', async () => {
  const { store, join } = arrange()
  const process = join()
  await process.sync()
  const [snapshot, { log }] = [await store.readState('purges'), process.place]
  await process.purge([{ name: '*' }])
  expect(process.place.log).not.toBe(log)
  await store.swap('purges', await store.readState('purges'), snapshot, 60_000)
  await process.sync()
  expect(process.place.log).not.toBe(log)
})

test('purges still spread while the server that holds a full segment is down', async () => {
  const { store, join } = arrange()
  const [writer, reader] = [join(), join()]
  await reader.sync()
  await fillSegments(writer, 2)
  store.read = () => Promise.reject(new Error('down'))
  expect(await reader.sync()).toBe(false)
  await expect.poll(() => reader.sync()).toBe(true)
  expect([verdict(reader, '0.0', 'position', 0), verdict(reader, '1.0', 'position', 1)]).toEqual(['dead', 'dead'])
})

test('a process that cannot append still follows the others', async () => {
  const { store, join } = arrange()
  const mute = join()
  await mute.sync()
  await purge(join(), 'theirs')
  store.swap = () => Promise.reject(new Error('refused'))
  expect(await purge(mute, 'mine')).toBe(false)
  expect(verdict(mute, 'theirs', 'position', 0)).toBe('dead')
})

test('a log that the store does not keep is reported once', async () => {
  const { store } = arrange()
  store.readState = async () => undefined
  const errors = []
  const process = new Invalidation(store, 5000, Date.now, ({ message }) => errors.push(message))
  expect([await purge(process, 'a'), await purge(process, 'b')]).toEqual([false, false])
  expect(errors).toEqual(['the store does not keep the purge log'])
})
