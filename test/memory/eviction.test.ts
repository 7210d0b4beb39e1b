import { LRUCache } from 'lru-cache'
import { expect, test } from 'vitest'
import { fractions, zipfDraws } from '../../bench/offload/draws.js'
import { numbers, PAGE, Site, times } from './tier.ts'

const lru = (max, names) => {
  const cache = new LRUCache({ max })
  return names.filter((name) => cache.get(name) ?? !cache.set(name, true)).length / names.length
}
const left = (site, names) => names.filter((name) => site.has(name)).length / names.length

test('on Zipf traffic of equal costs it hits more often than an LRU that has no overhead', () => {
  const names = zipfDraws(3000, 30_000, 1)
  expect(new Site(300).hitRatio(names)).toBeGreaterThan(lru(300, names) + 0.03)
})

test('pages that are asked for in one short burst each still hit', () => {
  const names = fractions(20_000, 2).map((fraction, index) => Math.floor(index / 4 + 30 * fraction))
  expect(new Site(300).hitRatio(names)).toBeGreaterThan(lru(300, names) - 0.01)
})

test('of pages in equal demand, the slow ones stay, and of equally slow ones, the small', () => {
  const names = fractions(20_000, 3).map((fraction) => Math.floor(fraction * 400))
  const [even, odd] = [0, 1].map((rest) => numbers(400).filter((name) => name % 2 === rest))
  const [byCost, bySize] = [new Site(280), new Site(120)]
  for (const name of names) byCost.ask(name, name % 2 === 0 ? 300 : 5)
  for (const name of names) bySize.ask(name, 100, name % 2 === 0 ? PAGE / 8 : PAGE)
  for (const site of [byCost, bySize]) {
    expect(left(site, even)).toBeGreaterThan(0.9)
    expect(left(site, odd)).toBeLessThan(0.45)
  }
})

test.for([0, 500])('popular pages outlast a crawl of twenty times the memory, whose pages take %i ms', (cost) => {
  const [site, popular, sizes] = [new Site(200), numbers(140), fractions(6000, 4)]
  site.hitRatio(times(2, popular))
  for (const name of numbers(6000)) site.ask(`crawled/${name}`, cost, Math.ceil(PAGE * (0.4 + 0.6 * sizes[name])))
  expect(left(site, popular)).toBe(1)
})

test('after a crawl, a new page that is asked for again gets in', () => {
  const site = new Site(100)
  site.hitRatio(numbers(2000))
  const fresh = numbers(60, 5000)
  site.hitRatio(times(2, fresh))
  expect(site.hitRatio(fresh)).toBe(1)
})

test('when other pages become popular, the hit ratio is back within twenty requests for each page in memory', () => {
  const site = new Site(300)
  // Long enough for the scores to be scaled down more than once.
  site.hitRatio(zipfDraws(3000, 130_000, 5))
  const before = site.hitRatio(zipfDraws(3000, 10_000, 6))
  const others = zipfDraws(3000, 16_000, 7).map((name) => 3000 - name)
  site.hitRatio(others.slice(0, 6000))
  expect(site.hitRatio(others.slice(6000))).toBeGreaterThan(before - 0.02)
})

test('pages that were fetched in a slow spell go in the end, even if they are still asked for now and then', () => {
  const [site, pinned, wanted] = [new Site(100), numbers(80), numbers(70, 100)]
  site.hitRatio(times(3, pinned), () => 5000)
  const round = (index) => [...times(3, wanted), ...numbers(8, (8 * index) % 80)]
  const ratios = numbers(60).map((index) => site.hitRatio(round(index), () => 10))
  expect(ratios[1]).toBeLessThan(0.7)
  expect(left(site, wanted)).toBe(1)
})

test.for(['purged', 'expired'])(
  'small pages that have been %s give way to large ones, however popular they were',
  (fate) => {
    const [site, fresh] = [new Site(100), numbers(50, 5000)]
    for (const name of times(3, numbers(1500))) site.ask(name, 0, 1024)
    if (fate === 'purged') site.isOfUse = ({ target }) => Number(target.slice(1)) >= 5000
    else site.time += 70_000
    site.hitRatio(times(fate === 'purged' ? 1 : 2, fresh))
    expect(left(site, fresh)).toBeGreaterThan(0.9)
  },
)

test('the estimate of what twice the memory would save is right within a third', () => {
  const [small, large, costs] = [new Site(300), new Site(600), fractions(3000, 8)]
  const play = (seed) => {
    for (const site of [small, large]) {
      site.work = site.wantOfRoom = 0
      site.hitRatio(zipfDraws(3000, 30_000, seed), (name) => 5 + 400 * costs[name] ** 2)
    }
  }
  play(9)
  play(10)
  expect(small.wantOfRoom / (small.work - large.work)).toSatisfy((ratio) => ratio > 2 / 3 && ratio < 4 / 3)
})
