import { writeFileSync } from 'node:fs'
import { limitTime, ScriptError } from '../scripts/lifecycle.js'
import { startBackend } from './backend.js'
import { ratioChart } from './chart.js'
import { COMPARISONS, contestantsOf, isWithOtherProxy, peerOf } from './comparisons.js'
import { choices, fileToWrite, runWithFlags, wholeNumber, words } from './flags.js'
import { describeMachine, requireLinux, requirePrograms, reserveProxyCore, TASKSET } from './machine.js'
import { race } from './race.js'
import { absoluteTable, ratioTable } from './report.js'
import { STORES } from './stores/kinds.js'
import { PARTICULARS, WORKLOADS } from './workloads.js'
import { WRK } from './wrk.js'

const PEERS = COMPARISONS.map((comparison) => peerOf(comparison).name)

const USAGE = `Usage: npm run bench -- [flags]

  --workloads A,B    of ${Object.keys(WORKLOADS).join(', ')} (all)
  --peers A,B        of ${PEERS.join(', ')} (all), or none for Larder alone
  --rounds N         interleaved rounds (7)
  --seconds N        length of a round, and of the warm-up (2)
  --chart FILE       also draw the ratios to nginx, Varnish and HAProxy, as SVG
  --node-args=FLAGS  for Larder's Node, such as --node-args=--cpu-prof

The report goes to stdout and progress to stderr. A void run exits with 1; a missed target does not.`

const FLAGS = {
  workloads: { type: 'string' },
  peers: { type: 'string' },
  rounds: { type: 'string', default: '7' },
  seconds: { type: 'string', default: '2' },
  chart: { type: 'string' },
  'node-args': { type: 'string' },
}

runWithFlags(USAGE, FLAGS, async (flags) => {
  const workloads = choices(flags, 'workloads', Object.keys(WORKLOADS))
  const peers = flags.peers === 'none' ? [] : choices(flags, 'peers', PEERS)
  const rounds = wholeNumber(flags, 'rounds', 99)
  const seconds = wholeNumber(flags, 'seconds', 60)
  const nodeArgs = words(flags, 'node-args')
  const chart = fileToWrite(flags, 'chart')

  const chosen = COMPARISONS.filter((comparison) => peers.includes(peerOf(comparison).name))
  if (chart && !chosen.some(isWithOtherProxy)) throw new ScriptError('--chart needs another proxy among --peers.')
  const programs = [...new Set(contestantsOf(chosen).flatMap(({ program }) => program ?? [])), WRK]
  requireLinux()
  requirePrograms([...programs, TASKSET])
  limitTime(120 + workloads.length * (peers.length + 1) * (rounds + 1) * (seconds + 5))

  const core = reserveProxyCore()
  const backend = await startBackend()
  const results = []
  for (const workload of workloads) {
    const comparisons = chosen.filter(({ targets }) => workload in targets)
    const contestants = contestantsOf(comparisons)
    const setting = { contestants, backend, core, rounds, seconds, nodeArgs }
    const load = { name: workload, paths: WORKLOADS[workload], ...PARTICULARS[workload] }
    const measured = await race({ workload: load, ...setting })
    results.push({ workload, comparisons, rounds: measured })
  }

  if (chosen.length > 0) console.log(`\nRatios of requests per CPU-second of the proxy:\n\n${ratioTable(results)}`)
  console.log(`\nMedians; CPU and RSS are summed over each proxy's processes:\n\n${absoluteTable(results)}`)
  console.log(`\nRounds: ${rounds} of ${seconds} s, with the proxy on one core, and wrk and the backend on another.`)
  if (programs.some((program) => STORES.some((kind) => kind.program === program))) {
    console.log("Store servers share wrk's core, and their CPU and RSS are not counted.")
  }
  console.log(describeMachine(programs))
  if (chart) writeFileSync(chart, ratioChart(results))
  return 0
})
