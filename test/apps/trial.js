import { releasingAfter } from '../../scripts/lifecycle.js'
import { COMMON_CHECKS } from './checks.js'
import { startProxy } from './proxy.js'
import { Audience } from './visitors/audience.js'
import { sendCrowd } from './visitors/crowd.js'

const LEAST_PAGE_HITS = 0.9
const LEAST_ASSET_HITS = 0.95

const firstOf = ([first, ...others]) => (others.length > 0 ? `${first} (and ${others.length} more)` : first)
const shortfall = ({ ratio, hits, total }, least) => (ratio < least ? `only ${hits} of ${total}` : undefined)

/**
 * Starts one Larder in front of a running site, sends the crowd through it and runs every check.
 * Each outcome is a pair: what was checked, and the fault if there was one.
 */
export function runTrial({ app, origin, upstream, seed }, { variables, config, asksForAdvice }) {
  return releasingAfter(async () => {
    const began = performance.now()
    const proxy = await startProxy({ port: Number(new URL(origin).port), upstream, variables, config })
    const audience = new Audience({ app, origin, seed })
    const { pages, assets, faults } = await sendCrowd({ app, audience, upstream, seed })
    const outcomes = [
      ['everyone in the crowd gets the right pages', firstOf(faults)],
      [`${LEAST_PAGE_HITS * 100}% of pages hit`, shortfall(pages, LEAST_PAGE_HITS)],
      [`${LEAST_ASSET_HITS * 100}% of assets hit`, shortfall(assets, LEAST_ASSET_HITS)],
    ]

    for (const [name, check] of Object.entries({ ...COMMON_CHECKS, ...app.checks })) {
      await proxy.emptyCache()
      outcomes.push([name, await check({ app, audience, proxy, origin, upstream }).catch((error) => error.message)])
    }
    outcomes.push(["nobody sees another's cookie, token or tracking id", firstOf([...audience.secrets.leaks])])

    const advice = asksForAdvice ? await proxy.suggest() : undefined
    const log = await proxy.stop()
    return { pages, assets, outcomes, advice, log, seconds: (performance.now() - began) / 1000 }
  })
}
