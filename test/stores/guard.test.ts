import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { Bodies, SMALL_BODY } from '../../src/cache/storage/bodies.ts'
import { GuardedStore } from '../../src/cache/storage/guarded-store.ts'
import { remoteStore } from '../../src/process/remote-store.ts'
import { HeapStore } from '../../stores/heap.ts'

const TIMEOUT = 100
const VALUE = Buffer.from('a')
const never = (): Promise<never> => new Promise(() => {})

beforeEach(() => void vi.useFakeTimers())
afterEach(() => void vi.useRealTimers())

function guarded(more: object = {}) {
  const inner = Object.assign(new HeapStore(100_000, Date), more)
  const watcher = { called: vi.fn(), down: vi.fn(), up: vi.fn(), refusing: vi.fn() }
  return { inner, watcher, guard: new GuardedStore(inner, TIMEOUT, watcher) }
}

test('the guard has only the optional members of its store, and passes calls on in order', () => {
  const bare = guarded({ readValues: undefined, swapValue: undefined }).guard
  expect([bare.readValues, bare.swapValue, bare.exchangeFeed, bare.keepsOrder].filter(Boolean)).toEqual([])
  const calls: string[] = []
  const methods = ['exchangeFeed', 'readValues', 'remove', 'swapValue']
  const noting = Object.fromEntries(methods.map((method) => [method, async () => calls.push(method)]))
  const { guard } = guarded({ ...noting, keepsOrder: true })
  for (const method of methods) void guard[method](method === 'readValues' ? ['a'] : 'a')
  expect([calls, guard.keepsOrder]).toEqual([methods, true])
})

test('reads that are asked for together take one trip, with each key once', async () => {
  const readValues = vi.fn(async (keys) => keys.map((key) => (key === 'gone' ? undefined : Buffer.from(key))))
  const { guard } = guarded({ readValues })
  const answers = await Promise.all([guard.readValues(['a', 'all']), guard.readValues(['gone', 'all', 'b'])])
  expect(answers.map((values) => values.map((value) => value?.toString()))).toEqual([
    ['a', 'all'],
    [undefined, 'all', 'b'],
  ])
  expect(readValues.mock.calls).toEqual([[['a', 'all', 'gone', 'b']]])
  await Promise.all(Array.from({ length: 300 }, (_, index) => guard.readValues([`k${index}`])))
  expect(readValues.mock.calls.slice(1).map(([keys]) => keys.length)).toEqual([256, 44])
})

test('a look at the feed has the deadline of a read, and an append that of a write', async () => {
  const { guard } = guarded({ exchangeFeed: never })
  const calls = ['line', undefined].map((line) => guard.exchangeFeed(line, undefined).catch(({ message }) => message))
  await vi.advanceTimersByTimeAsync(2010)
  expect(await Promise.all(calls)).toEqual(['no answer within 2000 ms', 'no answer within 100 ms'])
})

test('an idle guard notices each outage, uncounted, until it is closed', async () => {
  const { guard, inner, watcher } = guarded({ readState: vi.fn().mockRejectedValue(new Error('gone')) })
  await vi.advanceTimersByTimeAsync(900)
  await guard.read('a')
  await vi.advanceTimersByTimeAsync(900)
  expect(inner.readState).not.toHaveBeenCalled()
  await vi.advanceTimersByTimeAsync(1500)
  expect(inner.readState.mock.calls).toEqual([['probe'], ['probe']])
  expect([watcher.down.mock.calls.length, watcher.called.mock.calls.length]).toEqual([2, 1])
  await guard.close()
  expect(vi.getTimerCount()).toBe(0)
})

test.for([
  ['a small write', 1000, true, 0],
  ['a bulky write to a disk', 512 * 1024, true, 10_000],
  ['a bulky write to a server', 512 * 1024, false, 0],
])('after %s, silence is an outage only once the store has had time for it', async ([, size, local, excused]) => {
  const { guard, watcher } = guarded({ read: never, readState: undefined, local })
  const readLate = (): Promise<unknown> =>
    Promise.all([expect(guard.read('a')).rejects.toThrow('no answer'), vi.advanceTimersByTimeAsync(TIMEOUT + 10)])
  await guard.write('a', Buffer.alloc(size), 1000)
  if (excused > 0) {
    await vi.advanceTimersByTimeAsync(excused - 2 * TIMEOUT)
    await readLate()
  }
  expect(watcher.down).not.toHaveBeenCalled()
  await readLate()
  expect(watcher.down).toHaveBeenCalledOnce()
})

test.for([
  ['is down', { keep: () => Promise.reject(new Error('gone')) }, SMALL_BODY + 1, 30_000],
  ['answers no write', { write: never }, SMALL_BODY + 1, 31_000],
  ['is full', { write: () => Promise.reject(new Error('full')) }, SMALL_BODY + 1, 100],
  ['is down, for a small body', { keep: () => Promise.reject(new Error('gone')) }, SMALL_BODY, 0],
  ['is closed', undefined, SMALL_BODY + 1, 0],
])('a write gives up in time on a store that %s', async ([, faults, size, patience]) => {
  const { guard } = guarded(faults)
  if (!faults) await guard.close()
  const began = performance.now()
  const writing = new Bodies(guard, () => {}).write({ digest: 'a', size, checksums: [] }, [VALUE], 1000, never)
  const failed = writing.catch(() => performance.now() - began)
  await vi.advanceTimersByTimeAsync(35_000)
  expect(await failed).toSatisfy((took: number) => took >= patience && took <= patience * 1.1)
})

test('an entity store gets no idle check', () => {
  guarded({ readState: undefined })
  expect(vi.getTimerCount()).toBe(0)
})

test('a worker gets the optional methods that the held store has', async () => {
  const held = new HeapStore(100_000, Date)
  const primary = { call: (_, { method, args }) => held[method](...args) }
  expect(remoteStore(primary, 'meta', undefined)).not.toHaveProperty('swapValue')
  const remote = remoteStore(primary, 'meta', undefined, ['readValues', 'swapValue'])
  await remote.swapValue('a', undefined, VALUE, 1000)
  expect(await remote.readValues(['b', 'a'])).toEqual([undefined, VALUE])
})
