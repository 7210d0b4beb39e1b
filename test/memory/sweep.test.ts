import { expect, test } from 'vitest'
import { tagName } from '../../src/cache/policy/names.ts'
import { Marks } from '../../src/cache/purge/marks.ts'
import { Sweep } from '../../src/cache/purge/sweep.ts'
import { MemoryTier } from '../../src/cache/storage/memory/tier.ts'
import { entryFor, keyFor, numbers } from './tier.ts'

test('when purges come too fast for the background, entries are checked at once, and marks stay bounded', () => {
  const marks = new Marks(() => 0)
  const tier = new MemoryTier({ capacity: 2 ** 20, now: () => 0, isOfUse: (key, entry) => marks.confirm(key, entry) })
  marks.dependant = new Sweep(tier, marks)
  for (const name of numbers(100)) tier.set(keyFor(name), [entryFor(Buffer.from(`${name}`), { tags: [`${name}`] })])
  const purge = (tags) =>
    marks.apply({ kind: 'heard', marks: tags.map((tag) => ({ name: tagName(`${tag}`), by: 'x' })) })
  const isRemembered = () => marks.judge([tagName('1')], () => true) === 'dead'
  purge([1, 99])
  purge(numbers(150_000, 1000))
  expect(isRemembered()).toBe(true)
  purge(numbers(160_000, 200_000))
  const gone = numbers(100).filter(
    (name) => !tier.peek(keyFor(name)).some((entry) => marks.confirm(keyFor(name), entry)),
  )
  expect([isRemembered(), gone]).toEqual([false, [1, 99]])
})
