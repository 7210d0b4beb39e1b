import { LRUCache } from 'lru-cache'
import { markdownTable } from '../../scripts/table.js'
import { whole } from '../report.js'
import { zipfDraws } from './draws.js'
import { larderOf, percent, stage } from './stage.js'

// Responses of equal cost and size, where only the order of the requests can tell what to keep.

const SIZE = 32 * 1024
/** Few, so that the requests keep their order. */
const AT_ONCE = 4
const [KEYS, PAGES, STRETCH] = [10_000, 1000, 5000]

const resourceOf = (number) => ({ body: Buffer.alloc(SIZE, `${number} `) })
const numbers = (count, first = 0) => Array.from({ length: count }, (_, index) => first + index)

/** Larder's own bookkeeping comes out of the size of these pages. */
const withRoomFor = async (pages, play, resources = resourceOf) => stage(await larderOf(pages * SIZE), resources, play)

function lruHitRatio(requests, pages) {
  const lru = new LRUCache({ max: pages })
  return requests.filter((key) => lru.get(key) ?? !lru.set(key, true)).length / requests.length
}

async function runReplay({ trace }) {
  const keys = new Set(trace).size
  const ofTrace = trace ? [0.015, 0.06, 0.25].map((part) => ['the log', trace, Math.round(keys * part)]) : []
  const results = []
  for (const [name, requests, pages] of [...ofTrace, ['Zipf (0.9)', zipfDraws(KEYS, 60_000, 8), PAGES]]) {
    console.error(`replay: ${name}, with room for ${pages} pages`)
    const { hitRatio } = await withRoomFor(pages, ({ visitAll }) => visitAll(requests, AT_ONCE))
    results.push({ name, pages, hitRatio, lru: lruHitRatio(requests, pages) })
  }
  const rows = results.map(({ name, pages, hitRatio, lru }) => [name, whole(pages), percent(hitRatio), percent(lru)])
  const table = markdownTable(['Requests', 'Room for pages', 'Larder', 'LRU without overhead'], rows)
  return {
    report: `Hit ratio from a cold start:\n\n${table}`,
    isMet: results.every(({ hitRatio, lru }) => hitRatio >= lru),
  }
}

async function runReshuffle() {
  const [warmUp, later] = [zipfDraws(KEYS, 40_000, 9), zipfDraws(KEYS, 50_000, 10)]
  // The factor is a prime, so each key gets another's rank.
  const shuffled = later.map((key) => (key * 7919 + KEYS / 2) % KEYS)
  return withRoomFor(PAGES, async ({ visitAll }) => {
    await visitAll(warmUp.slice(0, 20_000), AT_ONCE)
    const { hitRatio: before } = await visitAll(warmUp.slice(20_000), AT_ONCE)
    const ratios = []
    const isBack = () => ratios.at(-1) >= before - 0.02
    for (let start = 0; start < shuffled.length && !isBack(); start += STRETCH)
      ratios.push((await visitAll(shuffled.slice(start, start + STRETCH), AT_ONCE)).hitRatio)
    const verdict = isBack()
      ? `It is back within 2 points after ${whole((ratios.length - 1) * STRETCH)} requests.`
      : 'It is not back.'
    const report = `With room for ${whole(PAGES)} of ${whole(KEYS)} pages, the hit ratio is ${percent(before)}. After their popularity is
reshuffled it is, in each ${whole(STRETCH)} requests: ${ratios.map(percent).join(', ')}. ${verdict}`
    return { report, isMet: isBack() }
  })
}

async function runCrawl() {
  const popular = numbers(PAGES / 2)
  const results = []
  for (const cost of [0, 200]) {
    const play = async ({ visitAll }) => {
      await visitAll([...popular, ...popular, ...popular], AT_ONCE)
      await visitAll(numbers(10 * PAGES, PAGES), cost > 0 ? 128 : AT_ONCE)
      return (await visitAll(popular, AT_ONCE)).hitRatio
    }
    results.push(
      await withRoomFor(PAGES, play, (number) => ({ ...resourceOf(number), cost: number < PAGES ? 0 : cost })),
    )
  }
  const report = `Half the memory holds pages that were asked for three times. After a crawl of ten times its size, ${percent(results[0])}
of them are left, and ${percent(results[1])} if each crawled page takes 200 ms longer than they do.`
  return { report, isMet: results.every((left) => left >= 0.99) }
}

export const replay = { about: 'the hit ratio on Zipf traffic, and on the log of --trace, beside LRU', run: runReplay }
export const reshuffle = { about: 'how soon the hit ratio is back when other pages become popular', run: runReshuffle }
export const crawl = {
  about: "what is left of the popular pages after a crawl of ten times the cache's size",
  run: runCrawl,
}
