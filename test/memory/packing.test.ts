import fc from 'fast-check'
import { expect, test } from 'vitest'
import { MemoryTier } from '../../src/cache/storage/memory/tier.ts'
import { patterned } from '../support/fixtures.ts'
import { entryFor, keyFor, numbers } from './tier.ts'

const latin1 = (maxLength) =>
  fc.uint8Array({ maxLength, size: 'max' }).map((bytes) => Buffer.from(bytes).toString('latin1'))
const optional = (value) => fc.option(value, { nil: undefined, freq: 2 })
const time = fc.integer({ min: 0, max: 2 ** 45 })
const texts = fc.array(latin1(12), { maxLength: 2 })

const value = fc.oneof(
  fc.nat(400).map(String),
  latin1(40).map((text) => text.replace(/[\0\r\n]/g, '')),
)
const line = fc.tuple(fc.constantFrom('Date', 'Server', 'X-Id'), value).map((pair) => `${pair.join(': ')}\r\n`)
const head = fc.array(line).map((lines) => lines.join(''))

const response = fc.record({
  status: fc.integer({ min: 200, max: 999 }),
  statusText: latin1(10),
  fieldText: fc.oneof(head, head, fc.constant(`X: ${'y'.repeat(5000)}\r\n`)),
  selector: fc.array(fc.tuple(latin1(8), fc.option(latin1(8))), { maxLength: 2 }),
  language: optional(latin1(5)),
  tags: texts,
  groups: texts,
  lifetime: fc.record({
    born: time,
    expires: time,
    guessed: fc.boolean(),
    whileRevalidate: optional(time),
    ifError: optional(time),
  }),
  requested: time,
  serial: time,
  usefulUntil: time,
  cost: fc.nat(10_000),
  coding: optional(fc.constant({ name: 'br', plain: { digest: 'a'.repeat(64), size: 7 } })),
  stamp: optional(fc.tuple(time, time)),
  extras: optional(fc.constant({ later: ['€'] })),
})

/** Few sizes and seeds, so that records share pages, and keys bodies. */
const body = fc.tuple(fc.constantFrom(0, 1, 64, 1000, 3900, 5000), fc.nat(3))
const change = fc.tuple(fc.nat(59), fc.array(fc.tuple(body, response), { maxLength: 2 }))
const plainly = ({ parts, ...rest }) => ({ ...rest, bytes: Buffer.concat(parts).toString('hex') })

test('whatever is stored, replaced and removed, each key gives back its own responses, and every byte is accounted for', () => {
  const property = fc.property(fc.array(change, { minLength: 200, maxLength: 400 }), (changes) => {
    // Only 20 keys are open at a time.
    const tier = new MemoryTier({ capacity: 2 ** 20, now: () => 0, isOfUse: () => true })
    tier.reserve(() => -(2 ** 30))
    const model = new Map()
    for (const [name, variants] of changes) {
      const entries = variants.map(([[size, seed], more]) => entryFor(patterned(size, seed), more))
      model.set(name, entries.map(plainly))
      tier.set(keyFor(name), entries)
    }
    for (const [name, expected] of model) expect(tier.peek(keyFor(name)).map(plainly)).toEqual(expected)
    for (const name of model.keys()) tier.set(keyFor(name), [])
    expect(tier.size + 2 ** 30).toBe(0)
  })
  fc.assert(property, { seed: 15, numRuns: 25 })
})

test('a body that has been handed out stays as it is when its record moves', () => {
  const tier = new MemoryTier({ capacity: 2 ** 24, now: () => 0, isOfUse: () => true })
  for (const name of numbers(2000)) tier.set(keyFor(name), [entryFor(patterned(1000, name))])
  const [{ parts }] = tier.peek(keyFor(0))
  for (const name of numbers(1000)) tier.set(keyFor(name), [])
  expect(parts).toEqual([patterned(1000, 0)])
  expect(tier.peek(keyFor(1001))[0].parts).toEqual([patterned(1000, 1001)])
})

test('an idle response of 1 kB takes less than 1.6 kB, even with a long head if others have the same lines', () => {
  const tier = new MemoryTier({ capacity: 2 ** 25, now: () => 0, isOfUse: () => true })
  for (const name of numbers(20_000))
    tier.set(keyFor(name), [
      entryFor(patterned(1024, name), {
        fieldText: `ETag: "${name}"\r\nContent-Security-Policy: ${'x'.repeat(400)}\r\n`,
      }),
    ])
  expect(numbers(20_000).every((name) => tier.peek(keyFor(name)).length === 1)).toBe(true)
  expect(tier.size / 20_000).toSatisfy((each) => each > 1200 && each < 1600)
})

test('downloads keep large bodies that have been removed, in the account and up to half of the memory', () => {
  const MB = 2 ** 20
  const tier = new MemoryTier({ capacity: 24 * MB, now: () => 0, isOfUse: () => true })
  const bodies = numbers(4).map((name) => {
    tier.set(keyFor(name), [entryFor(patterned(5 * MB, name))])
    const [{ body, parts }] = tier.peek(keyFor(name))
    expect([parts, tier.bodies.readPart(body, 0).length]).toEqual([undefined, 5 * MB])
    tier.set(keyFor(name), [])
    return body
  })
  expect(bodies.map((body) => tier.bodies.partsOf(body) !== undefined)).toEqual([false, false, true, true])
  expect(Math.round(tier.size / MB)).toBe(10)
})
