import { expect, test } from 'vitest'
import { BROWSERS, pageVaryingOn, VALUES } from '../browsers.ts'
import { FULL, listOf } from '../deployment.ts'

export function manyBrowsers(site) {
  const agents = listOf(BROWSERS, VALUES['User-Agent'])
  const ways = {
    'at once': (ask, values) => Promise.all(values.map(ask)),
    async 'one by one'(ask, values) {
      for (const value of values) await ask(value)
    },
  }

  test.for(FULL ? Object.keys(ways) : ['at once'])(`${BROWSERS} browsers %s, twice, are fetched once`, async (way) => {
    const path = `/browsers/${way.replaceAll(' ', '-')}`
    site.backend.serve(path, pageVaryingOn('User-Agent'))
    const ask = async (agent) => expect((await site.get(path, { 'User-Agent': agent })).body).toBe(agent)
    await ways[way](ask, agents)
    // In another order, so that they come to other workers.
    await ways[way](ask, agents.toReversed())
    expect(site.backend.count(path)).toBe(BROWSERS)
  })
}
