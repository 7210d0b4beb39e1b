import { setTimeout as sleep } from 'node:timers/promises'
import { fail } from '../../scripts/lifecycle.js'
import { BACKEND_FAULTS } from './backend.js'
import { seededRandom } from './random.js'
import { purgeByAdmin } from './traffic.js'

/** Gaps and lengths are in ms, for a run of this length or more. A shorter run shrinks them. */
const FULL_SCALE_SECONDS = 60
const GAP = [4000, 16_000]
const LENGTH = [500, 4000]
/** A frozen primary accepts no connection and passes on no purge, so this stays below what counts as a hang. */
const LONGEST_HEAP_FREEZE = 1500
/** These sit out most rounds, so that the store has time to fill up and evict. */
const EMPTYING = ['store killed', 'everything purged']
const EMPTYING_ROUNDS = 6

const storeFault = (name, begin) => async (run, _, length) => {
  const ends = [run.history.begin('store')]
  // The store comes back empty, and Larder then drops all that it has.
  if (name === 'killed') ends.push(run.history.begin('wipe'))
  const mend = await begin(run)
  await sleep(run.name === 'heap' ? Math.min(length, LONGEST_HEAP_FREEZE) : length)
  await mend()
  run.watchChildren()
  for (const end of ends) end()
}

const backendFault =
  (name) =>
  async ({ backend }, _, length) => {
    backend.fault = name
    await sleep(length)
    backend.fault = undefined
  }

const killWorker = ({ history, instances }, random) => random.pick(instances).killWorker(history)

async function purgeEverything(run, random) {
  const end = run.history.begin('wipe')
  await purgeByAdmin(random.pick(run.instances), { all: true }, run)
  end()
}

const reload = ({ instances }, random) => random.pick(instances).reload(random.between(400, 600))

/** Lanes run side by side, so that faults also coincide. A lane's faults take turns. */
function lanesOf({ store, workers }) {
  return {
    store: Object.entries(store.faults).map(([name, begin]) => [`store ${name}`, storeFault(name, begin)]),
    backend: Object.keys(BACKEND_FAULTS).map((name) => [`backend ${name}`, backendFault(name)]),
    workers: workers > 1 ? [['worker killed', killWorker]] : [],
    operator: [
      ['everything purged', purgeEverything],
      ['config reloaded', reload],
    ],
  }
}

/** Injects faults. Returns what stops that, once each kind has had a turn. */
export function startFaults(run, seed, seconds) {
  const scale = Math.min(seconds / FULL_SCALE_SECONDS, 1)
  const stopping = new AbortController()
  async function runLane([lane, faults]) {
    const random = seededRandom(seed, lane)
    for (let turn = 0; faults.length > 0; turn++) {
      const [name, inject] = faults[turn % faults.length]
      if (EMPTYING.includes(name) && Math.floor(turn / faults.length) % EMPTYING_ROUNDS !== 0) continue
      await sleep(random.between(...GAP) * scale, undefined, { signal: stopping.signal }).catch(() => {})
      if (stopping.signal.aborted && turn >= faults.length) return
      // The backend counts the fetches that it spoils.
      if (lane !== 'backend') run.tally.count('faults', name)
      run.tally.event(`${name}: begins`)
      await inject(run, random, random.between(...LENGTH) * Math.sqrt(scale))
      run.tally.event(`${name}: is over`)
    }
  }
  const lanes = Promise.all(Object.entries(lanesOf(run)).map(runLane)).catch(fail)
  return () => {
    stopping.abort()
    return lanes
  }
}
