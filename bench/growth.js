import { limitTime, ScriptError } from '../scripts/lifecycle.js'
import { request } from '../scripts/request.js'
import { markdownTable } from '../scripts/table.js'
import { startBackend } from './backend.js'
import { fetchAllChecked } from './client.js'
import { fill } from './fill.js'
import { runWithFlags, wholeNumber, words } from './flags.js'
import { describeMachine, requireLinux, requirePrograms, reserveProxyCore, TASKSET, withBothCores } from './machine.js'
import { interleave, voiding } from './race.js'
import { compare, MEDIAN_HEADINGS, medianCells, verdictTable, whole } from './report.js'
import { pathsOf } from './resources.js'
import { COMPILER_SECONDS, measureLoad, settle } from './round.js'
import { FEW, purgeFindings, startPurgeable, timePurges } from './stores/purge.js'
import { MB, peakRss } from './usage.js'
import { WRK } from './wrk.js'

const USAGE = `Usage: npm run bench:growth -- [flags]

Measures the cost of a hit and of a tag purge as the number of entries grows.

  --entries N        from ${FEW} (1000000); it needs about 1.5 kB of memory for each
  --rounds N         interleaved rounds (5)
  --seconds N        length of a round (3)
  --node-args=FLAGS  for Larder's Node`

const FLAGS = {
  entries: { type: 'string', default: '1000000' },
  rounds: { type: 'string', default: '5' },
  seconds: { type: 'string', default: '3' },
  'node-args': { type: 'string' },
}

const MOST_COST = 1.8
/** For a million. */
const MOST_RSS_MB = 1600
const KIND = 'product'
const COMPARED = 100
const ROOMY_HEAP = { name: 'heap', uri: () => 'heap:?maxSize=8gb' }

/** Hits on URLs drawn evenly from the oldest `spread` of a proxy's entries. */
function lane({ proxy, stored, spread }, { backend, seconds }) {
  const run = async (checkEach = false) => {
    const draws = { paths: [`/${KIND}/`], order: 'random', number: spread }
    const measurement = await measureLoad({ ...draws, proxy, backend, seconds, checkEach })
    const sample = pathsOf(KIND, COMPARED, spread - COMPARED)
    const misses = measurement.fetches + (await fetchAllChecked(proxy.url, sample)).length
    if (misses > 0) throw new ScriptError(`${misses} requests should have been hits`)
    return measurement
  }
  const warmUp = () => settle(() => run(true), COMPILER_SECONDS)
  return { name: `${whole(spread)} of ${whole(stored)}`, warmUp, run }
}

async function hitCosts({ few, many }, setting) {
  const cases = [
    { ...few, spread: FEW },
    { ...many, spread: FEW, target: MOST_COST },
    { ...many, spread: many.stored, target: MOST_COST },
  ]
  const lanes = cases.map((one) => lane(one, setting))
  const measured = await interleave('growth', lanes, setting.rounds)
  const rows = cases.map(({ target }, index) => {
    const { ratio, value } = compare(measured[0], measured[index], 'perCpuSecond')
    const verdict = target ? [target.toFixed(2), ratio <= target ? 'met' : 'missed'] : ['none', 'reported']
    return [lanes[index].name, ...(index === 0 ? ['1', '', ''] : [value, ...verdict]), ...medianCells(measured[index])]
  })
  const headings = ['URLs asked for, of those stored', 'Cost (range)', 'At most', 'Result', ...MEDIAN_HEADINGS]
  return `CPU cost of a hit of 1 kB as the memory tier grows:\n\n${markdownTable(headings, rows)}`
}

async function run(setting) {
  const { backend, core, nodeArgs, entries } = setting
  const proxies = []
  async function filled(stored) {
    const proxy = await startPurgeable(ROOMY_HEAP, { upstream: backend.url, core, nodeArgs })
    proxies.push(proxy)
    const load = { label: 'growth', proxy, backend, kind: KIND, count: stored }
    await withBothCores(proxy.pid, core, () => fill(load)).catch(voiding('larder', 'growth'))
    return { proxy, stored }
  }

  try {
    const many = await filled(entries)
    const few = await filled(FEW)
    const costs = await hitCosts({ few, many }, setting)
    const [peak, { memoryTier }] = [
      peakRss(many.proxy.pid),
      JSON.parse((await request(`${many.proxy.adminUrl}/stats`)).body),
    ]
    const memory = `${whole(entries)} entries: a peak RSS of ${whole(peak / MB)} MB (at most ${MOST_RSS_MB} for a million), and ${whole(memoryTier.size / MB)} MB accounted for.`
    console.error('growth: purging')
    const purges = {
      kind: ROOMY_HEAP,
      few: await timePurges(few.proxy, FEW, KIND),
      many: await timePurges(many.proxy, entries, KIND),
    }
    return `${costs}\n\n${memory}\n\n${verdictTable(purgeFindings([purges], entries))}`
  } finally {
    await Promise.all(proxies.map((proxy) => proxy.stop()))
  }
}

runWithFlags(USAGE, FLAGS, async (flags) => {
  const rounds = wholeNumber(flags, 'rounds', 99)
  const seconds = wholeNumber(flags, 'seconds', 60)
  const entries = wholeNumber(flags, 'entries', 2_000_000)
  if (entries < FEW) throw new ScriptError(`--entries takes at least ${FEW}.`)
  requireLinux()
  requirePrograms([WRK, TASKSET])
  limitTime(180 + 3 * (rounds + 1) * (seconds + 2) + Math.ceil(entries / 2000))

  const [core, nodeArgs] = [reserveProxyCore(), words(flags, 'node-args')]
  console.log(`\n${await run({ backend: await startBackend(), core, rounds, seconds, entries, nodeArgs })}\n`)
  console.log(describeMachine([WRK]))
  return 0
})
