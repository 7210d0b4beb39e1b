import { expect, onTestFinished, test, vi } from 'vitest'
import { cellsOf, feedOf } from '../../stores/fallbacks.ts'
import { HeapStore } from '../../stores/heap.ts'

const [A, B] = [Buffer.from('a'), Buffer.from('b')]

function arrange() {
  const clock = { time: 0, now: (): number => clock.time }
  const heap = new HeapStore(100_000, clock)
  const store = { readState: vi.fn(heap.readState.bind(heap)), swap: vi.fn(heap.swap.bind(heap)) }
  return { clock, heap, store, cells: cellsOf(store, clock.now) }
}

test('keep lengthens the life of a cell, and never shortens it', async () => {
  const { clock, cells } = arrange()
  await cells.swap('cell', undefined, A, 1000)
  expect([await cells.keep('cell', 5000), await cells.keep('cell', 10)]).toEqual([true, true])
  clock.time = 4999
  expect(await cells.read(['cell'])).toEqual([A])
  clock.time = 5000
  expect(await cells.keep('cell', 1000)).toBe(false)
})

test('a keep that a swap overtakes does not bring the older value back', async () => {
  const { heap, store, cells } = arrange()
  await cells.swap('cell', undefined, A, 1000)
  store.swap.mockImplementationOnce(async (...args) => (await cells.swap('cell', A, B, 1000)) && heap.swap(...args))
  expect([await cells.keep('cell', 5000), await cells.read(['cell'])]).toEqual([true, [B]])
})

test('a value that is too short is absent, and removing what is absent writes nothing', async () => {
  const { heap, store, cells } = arrange()
  await heap.swap('short', undefined, A, 1000)
  await cells.remove('absent')
  expect(store.swap).not.toHaveBeenCalled()
  expect([await cells.read(['short']), await cells.swap('short', undefined, B, 1000)]).toEqual([[undefined], true])
})

test('an append that meets no other is one swap', async () => {
  const { store } = arrange()
  const feed = feedOf(store)
  for (const line of ['1', '2']) await feed(line, undefined)
  expect([store.swap.mock.calls.length, store.readState.mock.calls.length]).toEqual([2, 0])
})

test('a removal and an append that always lose give up', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout'] })
  onTestFinished(() => void vi.useRealTimers())
  const { store, cells } = arrange()
  await cells.swap('cell', undefined, A, 1000)
  store.swap.mockResolvedValue(false)
  await expect(cells.remove('cell')).rejects.toThrow('other writers changed "cell"')
  await Promise.all([expect(feedOf(store)('1', undefined)).rejects.toThrow('"feed"'), vi.runAllTimersAsync()])
})
