import { expect, test } from 'vitest'
import { Leases } from '../../src/cache/fill/lease.ts'
import { HeapStore } from '../../stores/heap.ts'
import { signal } from '../support/backend.ts'

test('a store that freezes under a claim holds it no longer than a read, and the late lease is given up', async () => {
  const store = new HeapStore(1024 * 1024, { now: Date.now })
  const leases = new Leases(store, 20)
  const swap = store.swap.bind(store)
  const thawed = signal()
  store.swap = (...args) => thawed.then(() => swap(...args))

  const claimant = { process: 'p', user: '', instance: 'i', tick: 0 }
  await expect(leases.take('l-a', undefined, claimant)).rejects.toThrow('too late')
  thawed.fire()
  await expect.poll(async () => (await leases.look('l-a')).holder).toMatchObject(claimant)
  const { holder } = await leases.look('l-a')
  expect(await leases.follow(holder, () => 1000)).toEqual({ kind: 'failed' })
})
