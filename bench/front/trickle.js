import { realpathSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { startLarder } from '../../scripts/larder.js'
import { ScriptError, temporaryFolder } from '../../scripts/lifecycle.js'
import { startBackend } from '../backend.js'
import { compare, typical, whole } from '../report.js'
import { runRound, warmUp } from '../round.js'
import { MB } from '../usage.js'
import { HITS } from '../workloads.js'
import { descriptors, socketsTo, temporaryFiles } from './descriptors.js'
import { mustBeZero } from './findings.js'
import { startSlowClients } from './slow-clients.js'

const SLOW_CLIENTS = 5000
const ROUNDS = 5
const SECONDS = 3
const MAX_RATIO = 2
const SETTLE_MS = 5000

/** Waits for `condition`, but not for long: the caller looks at the state it ends in. */
async function settle(condition) {
  const deadline = Date.now() + SETTLE_MS
  while (!condition() && Date.now() < deadline) await sleep(100)
}

export async function trickle(core) {
  const backend = await startBackend()
  const folder = temporaryFolder()
  const dir = realpathSync(folder.path)
  // No timeout may end a slow client, or tidy up after one in place of the code under test.
  const config = { limits: { headerTimeout: '5m', bodyTimeout: '5m' }, buffering: { dir } }
  const proxy = await startLarder({ upstream: backend.url, config, core })
  const round = { proxy, backend, paths: HITS, seconds: SECONDS }

  // Idle connections to the backend expire in their own time, and would hide a leak of as many descriptors.
  const countDescriptors = () => {
    const pooled = socketsTo(backend.port)
    return descriptors(proxy.pid).filter((target) => !pooled.has(target)).length
  }

  await warmUp(round)
  await sleep(500)
  const before = countDescriptors()
  const calm = []
  const arriving = []
  const crowded = []
  for (let number = 1; number <= ROUNDS; number++) {
    calm.push(await runRound(round))
    const clients = await startSlowClients(proxy.port, SLOW_CLIENTS)
    await settle(() => countDescriptors() >= before + SLOW_CLIENTS && temporaryFiles(proxy.pid, dir) > 0)
    // For the first seconds, the collector is still moving the new connections to the old generation.
    arriving.push(await runRound(round))
    crowded.push({ ...(await runRound(round)), files: temporaryFiles(proxy.pid, dir) })
    if (clients.passes() < SECONDS) throw new ScriptError('The run is void: the slow clients fell behind.')
    if (crowded.at(-1).files === 0) throw new ScriptError('The run is void: no upload reached a temporary file.')
    await clients.stop()
    await settle(() => countDescriptors() <= before)
    console.error(`trickle: round ${number} of ${ROUNDS}: p99 ${calm.at(-1).p99} ms, then ${crowded.at(-1).p99} ms`)
  }
  const after = countDescriptors()
  const filesLeft = temporaryFiles(proxy.pid, dir)
  await proxy.stop()
  await folder.remove()

  const { ratio, value } = compare(crowded, calm, 'p99')
  return [
    { measure: 'hit p99 alone (ms)', value: typical(calm, 'p99').toFixed(2) },
    { measure: `hit p99 beside ${whole(SLOW_CLIENTS)} slow clients (ms)`, value: typical(crowded, 'p99').toFixed(2) },
    { measure: `in the ${SECONDS} s after they all connect (ms)`, value: typical(arriving, 'p99').toFixed(2) },
    { measure: 'p99 with / without', value, target: `≤ ${MAX_RATIO}`, met: ratio <= MAX_RATIO },
    { measure: 'RSS with slow clients (MB)', value: whole(typical(crowded, 'rss') / MB) },
    { measure: 'temporary files with slow clients', value: whole(typical(crowded, 'files')) },
    { measure: 'descriptors afterwards', value: whole(after), target: `≤ ${before}`, met: after <= before },
    mustBeZero('temporary files afterwards', filesLeft),
  ]
}
