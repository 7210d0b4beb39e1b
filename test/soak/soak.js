import { setTimeout as sleep } from 'node:timers/promises'
import { temporaryFolder } from '../../scripts/lifecycle.js'
import { startBackend } from './backend.js'
import { checkExchange, checkLogEntry } from './checks.js'
import { createClient } from './client.js'
import { Clock } from './clock.js'
import { startFaults } from './faults.js'
import { History } from './history.js'
import { startInstance, until } from './instance.js'
import { checkLevels, checkPeaks, sampleLevels } from './levels.js'
import { childrenOf } from './proc.js'
import { seededRandom } from './random.js'
import { decoded } from './reading.js'
import { SABOTAGE, startRelay } from './sabotage.js'
import { STORES } from './stores.js'
import { Tally } from './tally.js'
import { startTraffic } from './traffic.js'

const SAMPLES = 15
/** Levels are sampled in this last share of each half of the run. */
const SAMPLED_SHARE = 0.4
/** However slow the machine, a run has enough actions to meet its sabotage. */
const FEWEST_ACTIONS = 400

async function startFleet({ store: name, workers, seed }, nodeArgs) {
  const { instances, fetchers, start } = STORES[name]
  const [clock, tally, folder] = [new Clock(), new Tally(), temporaryFolder()]
  const run = { name, workers, fetchers, clock, tally, folder, history: new History(clock) }
  run.backend = await startBackend({ ...run, random: seededRandom(seed, 'answers') })
  run.store = await start(folder.path, workers)
  const onLog = (instance, entry) => {
    if (entry.msg === 'worker started') clock.watch(entry.worker)
    checkLogEntry(instance, entry, run)
  }
  const starting = ['A', 'B']
    .slice(0, instances)
    .map((letter) => startInstance({ ...run, name: `instance ${letter}`, folder: folder.path, nodeArgs, onLog }))
  run.instances = await Promise.all(starting)
  // The store's server is among them, and is a new one after each kill.
  run.watchChildren = () => {
    for (const pid of childrenOf(process.pid)) clock.watch(pid)
  }
  run.watchChildren()
  return run
}

async function sampledHalf(run, seconds) {
  const length = seconds * 500
  await sleep(length * (1 - SAMPLED_SHARE))
  const samples = []
  while (samples.length < SAMPLES) {
    const [sample] = await Promise.all([sampleLevels(run), sleep((length * SAMPLED_SHARE) / SAMPLES)])
    samples.push(sample)
  }
  return samples
}

/** One run on one store. With `broken`, that promise's sabotage takes the place of the faults. */
export async function soak(options) {
  const { seed, seconds, rate, broken } = options
  const { nodeArgs, relay, halfWay } = SABOTAGE[broken] ?? {}
  const run = await startFleet(options, nodeArgs)
  const { clock, tally, instances } = run
  const stopRelays = relay ? await Promise.all(instances.map((instance) => startRelay(instance, relay, run))) : []
  const client = createClient(clock)
  run.send = async (order) => {
    const exchange = decoded(await client.send(order))
    checkExchange(exchange, run)
    return exchange
  }

  const began = clock.now()
  const traffic = startTraffic(run, seededRandom(seed, 'traffic'), rate)
  const stopFaults = broken ? undefined : startFaults(run, seed, seconds)
  const early = await sampledHalf(run, seconds)
  const actionsBefore = traffic.started
  await halfWay?.(run)
  const late = await sampledHalf(run, seconds)
  await stopFaults?.()
  await until(`${FEWEST_ACTIONS} actions`, () => traffic.started >= Math.min(FEWEST_ACTIONS, rate * seconds))
  await traffic.stop()
  const times = {
    seconds: (performance.now() - began.at) / 1000,
    lost: clock.lostSince(began) / 1000,
    actions: traffic.started,
  }
  const peaks = checkPeaks(run)

  for (const stop of [client.stop, ...stopRelays]) stop()
  await Promise.all(instances.map((instance) => instance.stop()))
  for (const { name, logged } of instances) if (!logged.request) tally.violation(7, `${name} logged no request`)
  await run.store.stop?.()
  run.backend.stop()
  clock.stop()
  await run.folder.remove()
  const levels = checkLevels(early, late, actionsBefore, run)
  return { options, instances: instances.length, times, tally, levels, peaks }
}
