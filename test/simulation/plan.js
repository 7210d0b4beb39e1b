import { choosePages } from './pages.js'

/** What stays the same through one seed. Each leaves most kinds of trouble out, so that one does not mask another. */
export function choosePlan(dice) {
  const skews = dice.chance(0.5)
  return {
    store: dice.pick(['redis', 'memcached', 'plain']),
    instances: Array.from({ length: dice.pick([2, 2, 2, 3]) }, () => ({
      workers: dice.chance(0.3),
      hotSize: dice.chance(0.3) ? 0 : '1mb',
      skew: skews ? Math.round(dice.between(-30_000, 30_000)) : 0,
    })),
    pages: choosePages(dice),
    // In milliseconds: one way to the store, one way to a worker, and until the origin's head.
    latency: dice.pick([0.3, 2, 6]),
    channelDelay: dice.pick([0.2, 3, 10]),
    thinking: dice.pick([3, 20, 100]),
    /** `upstream.maxConcurrent` */
    places: dice.chance(0.12) ? 1 : 512,
    // The shares of fetches, and of actions.
    failures: dice.pick([0, 0, 0.2]),
    slowness: dice.pick([0, 0, 0.25]),
    leaving: dice.pick([0, 0, 0.3]),
    signedIn: dice.pick([0, 0.3, 0.7]),
    changes: dice.pick([0.05, 0.2, 0.35]),
    storms: dice.chance(0.35),
    spoilsKeys: dice.chance(0.25),
    spoilsFeed: dice.chance(0.2),
    restarts: dice.chance(0.3),
  }
}
