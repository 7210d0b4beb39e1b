import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { InFlightMap, InFlightSet } from '../../src/in-flight.ts'
import { numbers } from './tier.ts'

test('members and their order outlast every replacement of the table', () => {
  const [set, map] = [new InFlightSet(), new InFlightMap()]
  for (const number of numbers(2000)) {
    set.add(number)
    map.set(number, -number)
    for (const collection of [set, map]) collection.delete(number - 3)
  }
  expect([[...set], set.has(1996), map.keys(), map.get(1998), map.oldestKey]).toEqual([
    [1997, 1998, 1999],
    false,
    [1997, 1998, 1999],
    -1998,
    1997,
  ])
})

/** The MB that reach the old generation while 40 MB of members pass through a collection that is already there. */
async function promotedBy(collection) {
  const script = `
    import { getHeapSpaceStatistics } from 'node:v8'
    import { InFlightSet } from '${new URL('../../dist/src/in-flight.js', import.meta.url)}'
    const old = () => getHeapSpaceStatistics().find(({ space_name }) => space_name === 'old_space').space_used_size
    const [members, ring] = [new ${collection}(), []]
    gc()
    gc()
    const before = old()
    for (let i = 0; i < 50_000; i++) {
      members.delete(ring[i % 64])
      members.add((ring[i % 64] = Array(100).fill(i)))
    }
    console.log((old() - before) / 2 ** 20)`
  const flags = [
    '--expose-gc',
    '--no-allocation-site-pretenuring',
    '--max-semi-space-size=2',
    '--initial-old-space-size=200',
  ]
  return Number(
    (await promisify(execFile)(process.execPath, [...flags, '--input-type=module', '--eval', script])).stdout,
  )
}

test('members die young, which those of a plain Set do not', async () => {
  const [plain, own] = await Promise.all(['Set', 'InFlightSet'].map(promotedBy))
  expect(plain).toBeGreaterThan(10)
  expect(own).toBeLessThan(2)
})
