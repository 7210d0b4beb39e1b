import { writeFileSync } from 'node:fs'
import { isExiting, limitTime, ScriptError } from '../scripts/lifecycle.js'
import { startBackend } from './backend.js'
import { ratioChart } from './chart.js'
import { larder, larderWith } from './contestants/larder.js'
import { choices, fileToWrite, runWithFlags, wholeNumber, words } from './flags.js'
import { describeMachine, requireLinux, requirePrograms, reserveProxyCore, TASKSET } from './machine.js'
import { race } from './race.js'
import { absoluteTable, ratioTable } from './report.js'
import { COMPILER_SECONDS } from './round.js'
import { WORKLOADS } from './workloads.js'
import { WRK } from './wrk.js'

const PEERS = [
  ...new Set(Object.values(WORKLOADS).flatMap(({ comparisons }) => comparisons.map(({ peer }) => peer.name))),
]
const LIST = Object.entries(WORKLOADS).map(([name, { about }]) => `  ${name.padEnd(12)}${about}`)

const USAGE = `Usage: npm run bench -- [flags]

  --workloads A,B    of those below (all)
  --peers A,B        of ${PEERS.join(', ')} (all), or none
  --previous FOLDER  also compare with the build in another checkout
  --rounds N         interleaved rounds (7)
  --seconds N        length of a round (2)
  --chart FILE       also draw the ratios to nginx and Varnish, as SVG
  --node-args=FLAGS  for Larder's Node, such as --node-args=--cpu-prof

${LIST.join('\n')}

"crowd" needs "ulimit -Hn" above 19,100. The report goes to stdout and progress to stderr. A void workload does not stop
the others, but the run exits with 1; a missed target does not.`

const FLAGS = {
  workloads: { type: 'string' },
  peers: { type: 'string' },
  previous: { type: 'string' },
  rounds: { type: 'string', default: '7' },
  seconds: { type: 'string', default: '2' },
  chart: { type: 'string' },
  'node-args': { type: 'string' },
}
/** For each contestant, to start and to fill its cache. */
const SECONDS_TO_PREPARE = 60

function planOf(flags) {
  const peers = flags.peers === 'none' ? [] : choices(flags, 'peers', PEERS)
  const previous = flags.previous ? [{ peer: larderWith('previous', {}, { checkout: flags.previous }) }] : []
  return choices(flags, 'workloads', Object.keys(WORKLOADS)).map((name) => {
    const comparisons = [...WORKLOADS[name].comparisons.filter(({ peer }) => peers.includes(peer.name)), ...previous]
    return { ...WORKLOADS[name], name, comparisons, contestants: [larder, ...comparisons.map(({ peer }) => peer)] }
  })
}

runWithFlags(USAGE, FLAGS, async (flags) => {
  const plan = planOf(flags)
  const rounds = wholeNumber(flags, 'rounds', 99)
  const seconds = wholeNumber(flags, 'seconds', 60)
  const nodeArgs = words(flags, 'node-args')
  const chart = fileToWrite(flags, 'chart')

  const entered = plan.flatMap(({ contestants }) => contestants)
  const programs = [...new Set([...entered, ...plan].flatMap((one) => one.program ?? one.programs ?? [])), WRK]
  requireLinux()
  requirePrograms([...programs, TASKSET])
  limitTime(entered.length * (SECONDS_TO_PREPARE + COMPILER_SECONDS + (rounds + 1) * (seconds + 5)))

  const core = reserveProxyCore()
  const setting = { backend: await startBackend(), core, rounds, seconds, nodeArgs }
  const results = []
  for (const { name, about, load, comparisons, contestants } of plan) {
    try {
      const measured = await race({ workload: { name, ...load() }, contestants, ...setting })
      results.push({ workload: name, about, comparisons, own: measured.get(larder), rounds: measured })
    } catch (error) {
      if (isExiting() || !(error instanceof ScriptError)) throw error
      console.error(error.message)
    }
  }

  if (entered.length > plan.length)
    console.log(`\nRatios of requests per CPU-second, and of p99:\n\n${ratioTable(results)}`)
  console.log(`\nMedians; CPU and RSS are summed over each proxy's processes:\n\n${absoluteTable(results)}`)
  console.log(`\nRounds: ${rounds} of ${seconds} s, with the proxy on one core, and all else on another.`)
  console.log(describeMachine(programs))
  if (chart) writeFileSync(chart, ratioChart(results))
  const voided = plan.filter(({ name }) => !results.some(({ workload }) => workload === name))
  if (voided.length > 0) throw new ScriptError(`Void: ${voided.map(({ name }) => name).join(', ')}.`)
  return 0
})
