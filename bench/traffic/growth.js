import { ScriptError } from '../../scripts/lifecycle.js'
import { markdownTable } from '../../scripts/table.js'
import { fetchAllChecked } from '../client.js'
import { fill } from '../fill.js'
import { withBothCores } from '../machine.js'
import { interleave, voiding } from '../race.js'
import { compare, MEDIAN_HEADINGS, medianCells, verdictTable, whole } from '../report.js'
import { pathsOf } from '../resources.js'
import { COMPILER_SECONDS, measureLoad, settle } from '../round.js'
import { FEW, purgeFindings, startPurgeable, timePurges } from '../stores/purge.js'
import { WRK } from '../wrk.js'

const MOST_COST = 1.5
const KIND = 'tagged'
const COMPARED = 100
const ROOMY_HEAP = { name: 'heap', uri: () => 'heap:?maxSize=8gb' }

/** Hits on URLs drawn evenly from the oldest `spread` of a proxy's entries. */
function lane({ proxy, stored, spread, note = '' }, { backend, seconds }) {
  const run = async (checkEach = false) => {
    const draws = { paths: [`/${KIND}/`], order: 'random', number: spread }
    const measurement = await measureLoad({ ...draws, proxy, backend, seconds, checkEach })
    const sample = pathsOf(KIND, COMPARED, spread - COMPARED)
    const misses = measurement.fetches + (await fetchAllChecked(proxy.url, sample)).length
    if (misses > 0) throw new ScriptError(`${misses} requests should have been hits`)
    return measurement
  }
  const warmUp = () => settle(() => run(true), COMPILER_SECONDS)
  return { name: `${whole(spread)} of ${whole(stored)}${note}`, warmUp, run }
}

async function hitCosts({ few, many, fewCold }, setting) {
  const cases = [
    { ...few, spread: FEW },
    { ...many, spread: FEW, target: MOST_COST },
    { ...many, spread: many.stored, target: MOST_COST },
    // Hits on all of a large store mostly miss the hot tier. This tells the cost of that from the cost of size.
    { ...fewCold, spread: FEW, note: ' without a hot tier' },
  ]
  const lanes = cases.map((one) => lane(one, setting))
  const measured = await interleave('growth', lanes, setting.rounds)
  const rows = cases.map(({ target }, index) => {
    const { ratio, value } = compare(measured[0], measured[index], 'perCpuSecond')
    const verdict = target ? [target.toFixed(2), ratio <= target ? 'met' : 'missed'] : ['none', 'reported']
    return [lanes[index].name, ...(index === 0 ? ['1', '', ''] : [value, ...verdict]), ...medianCells(measured[index])]
  })
  const headings = ['URLs asked for, of those stored', 'Cost (range)', 'At most', 'Result', ...MEDIAN_HEADINGS]
  return `CPU cost of a hit of 64 bytes as the heap store grows, with the default hot tier:\n\n${markdownTable(headings, rows)}`
}

async function run(setting) {
  const { backend, core, nodeArgs, entries } = setting
  const proxies = []
  async function filled(stored, stores) {
    const proxy = await startPurgeable(ROOMY_HEAP, { upstream: backend.url, core, nodeArgs, stores })
    proxies.push(proxy)
    const load = { label: 'growth', proxy, backend, kind: KIND, count: stored }
    await withBothCores(proxy.pid, core, () => fill(load)).catch(voiding('larder', 'growth'))
    return { proxy, stored }
  }

  try {
    const many = await filled(entries)
    const few = await filled(FEW)
    const costs = await hitCosts({ few, many, fewCold: await filled(FEW, { hotSize: 0 }) }, setting)
    console.error('growth: purging')
    const purges = {
      kind: ROOMY_HEAP,
      few: await timePurges(few.proxy, FEW),
      many: await timePurges(many.proxy, entries),
    }
    return `${costs}\n\n${verdictTable(purgeFindings([purges], entries))}`
  } finally {
    await Promise.all(proxies.map((proxy) => proxy.stop()))
  }
}

export const growth = { about: 'the cost of a hit and of a tag purge as entries grow', programs: [WRK], run }
