import { mkdirSync, statSync, truncateSync } from 'node:fs'
import { dirname } from 'node:path'
import { onTestFinished } from 'vitest'
// Built, because Node 20 cannot start a thread on TypeScript.
import { ReadThread } from '../../dist/stores/disk/read-thread.js'
import { DiskStore } from '../../stores/disk/disk-store.ts'
import { Layout } from '../../stores/disk/layout.ts'
import { ReadThread as WithoutScript } from '../../stores/disk/read-thread.ts'
import { expect, patterned, test } from '../support/fixtures.ts'

const HOUR = 3_600_000
const POOL = Buffer.from('left to the pool')

async function diskWith(folder, clock, Thread = ReadThread) {
  const store = new DiskStore(folder, 2 ** 30, () => clock.now)
  const thread = new Thread(
    async () => POOL,
    () => clock.now,
  )
  onTestFinished(() => Promise.all([thread.close(), store.close()]))
  const pathOf = (key) => new Layout(folder).valuePath(key)
  const read = (key) => thread.read(pathOf(key))
  const crowd = () => Promise.all(Array.from({ length: 20 }, () => read('absent')))
  // A thread that waits long for a CPU leaves its job to the pool, so each expectation may take several tries.
  const reads = (key, expected) => expect.poll(async () => (await crowd()) && read(key)).toEqual(expected)
  return { store, thread, pathOf, read, crowd, reads }
}

test('a crowd of reads starts a thread, which reads what is small and whole, and leaves the rest', async ({
  folder,
}) => {
  const clock = { now: Date.now() }
  const { store, thread, pathOf, read, reads } = await diskWith(folder, clock)
  const sizes = { empty: 0, small: 1000, cut: 1000, large: 100_000 }
  for (const [key, size] of Object.entries(sizes)) await store.write(key, patterned(size), HOUR)
  await store.write('brief', patterned(10), 1000)
  await store.swapValue('swapped', undefined, patterned(18), HOUR)
  await store.swapValue('swapped', patterned(18), patterned(9, 5), HOUR)
  truncateSync(pathOf('cut'), 5)
  mkdirSync(dirname(pathOf('folder')), { recursive: true })
  mkdirSync(pathOf('folder'))
  expect(await read('small')).toBe(POOL)

  await reads('absent', undefined)
  clock.now += 60_000
  const expected = { small: patterned(1000), large: POOL, empty: patterned(0), cut: POOL, swapped: patterned(9, 5) }
  Object.assign(expected, { brief: undefined, folder: POOL, absent: undefined })
  await expect.poll(() => Promise.all(Object.keys(expected).map(read))).toEqual(Object.values(expected))
  expect(statSync(pathOf('small')).mtimeMs).toBeCloseTo(clock.now, -1)

  const unanswered = read('small')
  thread.close()
  expect([await unanswered, await read('small')]).toEqual([POOL, POOL])
})

test('where no thread can start, the pool reads everything', async ({ folder }) => {
  const { crowd } = await diskWith(folder, { now: Date.now() }, WithoutScript)
  const failed = new Promise((resolve) => process.once('worker', (worker) => worker.once('exit', resolve)))
  await crowd()
  await failed
  expect(await crowd()).toEqual(Array(20).fill(POOL))
})
