import { hash } from 'node:crypto'
import { expect, test, vi } from 'vitest'
import { Ghosts } from '../../src/cache/storage/memory/ghosts.ts'
import { KeyIndex } from '../../src/cache/storage/memory/key-index.ts'
import { numbers } from './tier.ts'

const word = (number, length) => hash('sha256', `${number}`).slice(0, length)

test.for([
  ['numbers', (number) => `/p/${number}`],
  ['numbers before an extension', (number) => `/images/${number}.jpeg`],
  ['numbers before a query', (number) => `/products/${number}?lang=en&view=full`],
  ['hashes of one length', (number) => `/assets/${word(number, 16)}.min.js`],
  ['titles', (number) => `/news/${word(number, 8 + (number % 30))}/index.html`],
])('no Map of the index gets more than a tenth of URLs that are %s', ([, pathOf]) => {
  const [index, ids] = [new KeyIndex(), numbers(5000, 10_000).map((number) => `http://site.test${pathOf(number)}`)]
  const set = vi.spyOn(Map.prototype, 'set')
  for (const [slot, id] of ids.entries()) index.add(id, slot)
  const maps = [...new Set(set.mock.contexts)]
  set.mockRestore()
  expect(Math.max(...maps.map(({ size }) => size))).toBeLessThanOrEqual(500)

  for (const id of [ids[0], ids[0], 'unknown']) index.delete(id)
  expect([index.size, index.has(ids[0])]).toEqual([4999, false])
  expect(ids.slice(1).map((id) => index.get(id))).toEqual(numbers(4999, 1))
})

test.for([
  ['stays as large', 1000],
  ['shrinks', 20],
])('ghosts keep their order when their scores are scaled and the table %s', ([, keys]) => {
  const ghosts = new Ghosts()
  const hashes = [1, 2 ** 30, 2 ** 31]
  for (const [rank, hash] of hashes.entries())
    ghosts.add(hash, { score: 8, worth: 64 / 4 ** rank, size: 100, expires: 0, tick: 0 }, 1000)
  ghosts.scale(1 / 8, keys)
  const scaled = hashes.map((hash) => ghosts.get(hash))
  expect(scaled.map(({ score, worth }) => [score, worth])).toEqual([8, 2, 0.5].map((worth) => [1, worth]))
  expect(scaled.map((ghost) => ghosts.bytesAbove(ghost))).toEqual([50, 150, 250])
  expect(ghosts.sizeFor(1) < 10_000).toBe(keys === 20)
})
