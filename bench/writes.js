import { limitTime, releasingAfter } from '../scripts/lifecycle.js'
import { choices, runWithFlags, wholeNumber } from './flags.js'
import { describeMachine, requirePrograms } from './machine.js'
import { verdictTable } from './report.js'
import { REDIS } from './stores/kinds.js'
import { hitRatioCase } from './writes/hit-ratio.js'
import { roundTripsCase } from './writes/round-trips.js'

const USAGE = `Usage: npm run bench:writes -- [flags]

  --cases A,B     of hit-ratio, round-trips (all)
  --seconds N     the length of each of hit-ratio's two runs (75)
  --checkout DIR  measure the build in another checkout (this one)

hit-ratio    misses if writes and purges that name no stored page cost over 2 points of hit ratio, on a full Redis.
round-trips  misses if a POST takes more than one round trip to Redis, or a cold hit with 200 tags more than three.

A miss exits with 1.`

const FLAGS = {
  cases: { type: 'string' },
  seconds: { type: 'string', default: '75' },
  checkout: { type: 'string' },
}

/** Each resolves to `{ title, headings, rows }`, where a row is `{ cells, met }`. */
const CASES = { 'hit-ratio': hitRatioCase, 'round-trips': roundTripsCase }

runWithFlags(USAGE, FLAGS, async (flags) => {
  const cases = choices(flags, 'cases', Object.keys(CASES))
  const seconds = wholeNumber(flags, 'seconds', 600)
  requirePrograms([REDIS.program])
  limitTime(300 + 6 * seconds)

  let missed = false
  for (const name of cases) {
    const findings = await releasingAfter(() => CASES[name]({ seconds, checkout: flags.checkout }))
    console.log(`\n${verdictTable(findings)}\n`)
    missed ||= findings.rows.some(({ met }) => !met)
  }
  console.log(describeMachine([REDIS.program]))
  if (flags.checkout) console.log(`Measured: the build in ${flags.checkout}.`)
  return missed ? 1 : 0
})
