import { Agent } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { startLarder } from '../scripts/larder.js'
import { limitTime, ScriptError } from '../scripts/lifecycle.js'
import { markdownTable } from '../scripts/table.js'
import { startBackend } from './backend.js'
import { fetchAllChecked, fetchChecked, forEachConcurrently } from './client.js'
import { fill } from './fill.js'
import { choices, runWithFlags, wholeNumber, words } from './flags.js'
import { describeMachine, requireLinux, requirePrograms } from './machine.js'
import { voiding } from './race.js'
import { pathsOf } from './resources.js'
import { MB, peakRss, rss } from './usage.js'
import { WRK } from './wrk.js'

const USAGE = `Usage: npm run bench:memory -- [flags]

  --cases A,B        of default, small, idle (all)
  --urls N           one-off URLs (300000)
  --connections N    idle connections (10000)
  --node-args=FLAGS  for Larder's Node

Progress goes to stderr. A missed bound exits with 1.`

const FLAGS = {
  cases: { type: 'string' },
  urls: { type: 'string', default: '300000' },
  connections: { type: 'string', default: '10000' },
  'node-args': { type: 'string' },
}

const SMALL_STORES = { meta: 'heap:?maxSize=32mb', entity: 'heap:?maxSize=32mb', hotSize: '16mb' }
const IDLE_BOUND_MB = 100
const SLOWEST_FILLS_PER_SECOND = 2000
const SETTLE_MS = 2000
// V8 gives back the garbage of starting after about 8 s, which would hide as much of what the connections add.
const STARTED_MS = 12_000

/** Meta and entity name the same URI, so the heap's size counts once. */
async function oneOffUrls({ name, backend, nodeArgs, urls }, { config, heapMb, hotMb }) {
  const proxy = await startLarder({ upstream: backend.url, nodeArgs, config })
  await fill({ label: name, proxy, backend, kind: 'small', count: urls }).catch(voiding('larder', name))
  const usedMb = peakRss(proxy.pid) / MB
  await proxy.stop()
  const label = `Peak RSS, ${urls.toLocaleString('en')} URLs of 1 kB, heap ${heapMb} MB, hot ${hotMb} MB`
  return { label, usedMb, boundMb: Math.round(120 + 1.3 * (heapMb + hotMb)) }
}

async function idleConnections({ backend, nodeArgs, connections }) {
  const config = { limits: { maxConnections: connections + 1000 } }
  const proxy = await startLarder({ upstream: backend.url, nodeArgs, config })
  const [path] = pathsOf('small', 1)
  await fetchAllChecked(proxy.url, [path])
  await sleep(STARTED_MS)
  const before = rss(proxy.pid)

  // One agent each, because a shared one would reuse its connections.
  const agents = Array.from({ length: connections }, () => new Agent({ keepAlive: true }))
  await forEachConcurrently(agents, (agent) => fetchChecked(proxy.url, path, agent)).catch((error) => {
    throw new ScriptError(`The run is void: ${error.message}. Is "ulimit -Hn" well above ${connections}?`)
  })
  await sleep(SETTLE_MS)
  const usedMb = (rss(proxy.pid) - before) / MB
  const open = agents.filter((agent) => Object.keys(agent.freeSockets).length > 0).length
  if (open < connections) throw new ScriptError(`The run is void: ${open} of ${connections} connections stayed open.`)

  for (const agent of agents) agent.destroy()
  await proxy.stop()
  return { label: `RSS added by ${connections.toLocaleString('en')} idle connections`, usedMb, boundMb: IDLE_BOUND_MB }
}

const CASES = {
  default: (setting) => oneOffUrls(setting, { config: {}, heapMb: 256, hotMb: 128 }),
  small: (setting) => oneOffUrls(setting, { config: { stores: SMALL_STORES }, heapMb: 32, hotMb: 16 }),
  idle: idleConnections,
}

runWithFlags(USAGE, FLAGS, async (flags) => {
  const cases = choices(flags, 'cases', Object.keys(CASES))
  const urls = wholeNumber(flags, 'urls', 2_000_000)
  const connections = wholeNumber(flags, 'connections', 10_000)
  requireLinux()
  const filling = cases.filter((name) => name !== 'idle')
  const programs = filling.length > 0 ? [WRK] : []
  requirePrograms(programs)
  limitTime(90 + filling.length * Math.ceil(urls / SLOWEST_FILLS_PER_SECOND))

  const setting = { backend: await startBackend(), nodeArgs: words(flags, 'node-args'), urls, connections }
  const results = []
  for (const name of cases) {
    console.error(`${name}: running`)
    const result = await CASES[name]({ name, ...setting })
    console.error(`${name}: ${result.usedMb.toFixed(0)} MB, against a bound of ${result.boundMb}`)
    results.push(result)
  }

  const met = ({ usedMb, boundMb }) => usedMb < boundMb
  const rows = results.map((one) => [one.label, one.usedMb.toFixed(0), one.boundMb, met(one) ? 'met' : 'missed'])
  console.log(`\n${markdownTable(['Measure', 'MB', 'Bound (MB)', 'Result'], rows)}\n\n${describeMachine(programs)}`)
  return results.every(met) ? 0 : 1
})
