import { setTimeout as delay } from 'node:timers/promises'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { startRelay } from '../../scripts/relay.js'
import { patterned } from '../support/fixtures.ts'
import { startRedis } from '../support/servers.ts'
import { COMBINATIONS, Deployment, listOf, urlOf } from './deployment.ts'

/** Redis notes the use of a key in whole seconds, by a clock that it sets ten times a second. */
const LRU_TICK = 1200
/** How long the proxy is given to send all that it can without an answer, at each attempt. */
const PAUSES = [150, 500, 1500, 4500]

describe.for(COMBINATIONS.filter(({ store }) => store === 'redis'))('redis, workers: $workers', (combination) => {
  const site = new Deployment(combination)
  let redis
  let relay

  beforeAll(async () => {
    // With this many samples, Redis evicts as a true LRU would.
    redis = await startRedis('--maxmemory-policy', 'allkeys-lru', '--maxmemory-samples', 64)
    relay = await startRelay(redis.port)
    await site.open()
    await site.start(`redis://${relay.host}`, { stores: { hotSize: 0 } })
    site.backend.serve('/comments', { status: 204 })
  })
  afterAll(async () => {
    await site.close()
    relay.close()
    await redis.close()
  })

  let comments = 0
  const comment = async () =>
    expect((await site.proxy.send('POST', urlOf(`/comments?${comments++}`), { body: 'comment' })).status).toBe(204)

  /** Holds Redis's answers at a gate, and counts how often it must open until `work` is done. Gives up above `most`. */
  async function releasesFor(work, most, pause) {
    const held = []
    const release = () => {
      for (const [client, bytes] of held.splice(0)) client.write(bytes)
    }
    relay.onReply = (client, bytes) => held.push([client, bytes])
    const done = work().then(() => true)
    let releases = 0
    try {
      while (releases <= most && !(await Promise.race([done, delay(pause, false)]))) {
        if (held.length > 0) releases++
        release()
      }
    } finally {
      relay.onReply = undefined
      release()
    }
    await done
    return releases
  }

  /** On a busy machine the gate may open too early, which can only add to the count. So a high one is taken again. */
  async function expectRoundTrips(most, work) {
    let releases
    for (const [attempt, pause] of PAUSES.entries()) {
      releases = await releasesFor(() => work(attempt), most, pause)
      if (releases <= most) break
    }
    expect(releases, 'round trips').toBeGreaterThan(0)
    expect(releases, 'round trips').toBeLessThanOrEqual(most)
  }

  test('a POST is answered after one round trip', () => expectRoundTrips(1, comment))

  test('16 POSTs at once are answered after one round trip', () =>
    expectRoundTrips(1, () => Promise.all(listOf(16, comment))))

  test('a cold hit on a page with 200 tags takes at most three round trips', async () => {
    const manyTagged = listOf(PAUSES.length, (index) => `/many-tags/${index}`)
    await site.stock(manyTagged, (path) => listOf(200, (index) => `${path}:${index}`))
    // The new processes have heard of neither the pages nor their tags.
    await site.restart()
    await expectRoundTrips(3, async (attempt) => {
      expect((await site.get(manyTagged[attempt])).cache).toMatch(/^larder; hit/)
    })
  })

  test('popular pages outlast 300 POSTs elsewhere, eviction and a restart', async () => {
    const figure = (name) => Number(new RegExp(`^${name}:(\\d+)`, 'm').exec(redis.cli('info'))[1])
    let crawled = 0
    site.backend.serve('/archive', (_, count) => ({ body: patterned(50_000, count), maxAge: 3600 }))
    const crawl = (count) => Promise.all(listOf(count, () => site.get(`/archive?${crawled++}`)))

    const popular = listOf(20, (index) => `/popular/${index}`)
    await site.stock(popular)
    for (let round = 0; round < 30; round++) await Promise.all(listOf(10, comment))
    // From oldest to newest, Redis holds what the POSTs left, the archive and the popular pages. Then it is full.
    await delay(LRU_TICK)
    for (let round = 0; round < 10; round++) await crawl(10)
    await delay(LRU_TICK)
    expect(await site.misses(popular)).toEqual([])
    redis.cli('config', 'set', 'maxmemory', figure('used_memory'))

    for (let round = 0; round < 4; round++) {
      await crawl(10)
      expect(await site.misses(popular)).toEqual([])
    }
    await site.restart()
    expect(figure('evicted_keys')).toBeGreaterThan(0)
    expect(await site.misses(popular)).toEqual([])
  })
})
