import { setTimeout as sleep } from 'node:timers/promises'
import { startLarder } from '../../scripts/larder.js'
import { ScriptError } from '../../scripts/lifecycle.js'
import { startBackend } from '../backend.js'
import { fetchAllChecked } from '../client.js'
import { fetchAllCompressed } from '../compressed.js'
import { compare, typical, whole } from '../report.js'
import { pathsOf } from '../resources.js'
import { COMPILER_SECONDS, measureLoad, runRound, warmUp } from '../round.js'
import { cpuSeconds } from '../usage.js'
import { HITS } from '../workloads.js'
import { runWrk } from '../wrk.js'

const ROUNDS = 5
const SECONDS = 3
const PAGES = 200
const VISITORS = 8
/** V8 has to compile the code of a fill first. */
const WARM_UP_PAGES = 2000
/** The milliseconds that the backend takes for a page. */
const DELAY = 100
const MAX_RATIO = 2

/** Each page is asked for twice, because a hit sets off the best quality. */
async function visit(proxy, paths) {
  const requests = 2 * paths.length
  const load = await runWrk({ proxy, paths, requests, connections: VISITORS, seconds: 60 })
  if (load.requests !== requests || Object.values(load.errors).some(Boolean))
    throw new ScriptError(`The run is void: the burst saw errors: ${JSON.stringify(load)}`)
  return load
}

/** The best quality is still being made for some seconds after a burst. */
async function untilIdle({ pid }) {
  for (let before = -1; cpuSeconds(pid) - before > 0.05; await sleep(1000)) before = cpuSeconds(pid)
}

/** Quiet rounds, each followed by one with a burst. */
async function measure(round, fetchAll) {
  const { proxy } = round
  const [quiet, busy] = [[], []]
  for (let number = 0; number < ROUNDS; number++) {
    const paths = pathsOf('text', PAGES, WARM_UP_PAGES + number * PAGES)
    await untilIdle(proxy)
    quiet.push(await runRound(round))
    const [{ p99, fetches }, { seconds }] = await Promise.all([measureLoad(round), visit(proxy, paths)])
    if (fetches > PAGES) throw new ScriptError('The run is void: hits reached the backend.')
    await fetchAll(proxy, paths.slice(-VISITORS))
    busy.push({ p99, seconds })
    console.error(`burst: round ${number + 1} of ${ROUNDS}: p99 ${quiet.at(-1).p99} ms, then ${p99} ms`)
  }
  return { quiet, busy }
}

/** The threads that compress share the proxy's one core with its event loop, which the hits keep busy. */
export async function burst(core) {
  const findings = []
  // The hits are too small to be compressed. Without compress, the burst shows what the fills alone cost them.
  for (const compress of [{ minSize: '2kb' }, false]) {
    const backend = await startBackend()
    const proxy = await startLarder({ upstream: backend.url, config: { compress }, core })
    const round = { proxy, backend, paths: HITS, seconds: SECONDS }
    const fetchAll = compress ? fetchAllCompressed : ({ url }, paths) => fetchAllChecked(url, paths)
    await visit(proxy, pathsOf('text', WARM_UP_PAGES))
    await warmUp({ ...round, warmUpSeconds: COMPILER_SECONDS })
    backend.delay = DELAY
    const { quiet, busy } = await measure(round, fetchAll)
    const { ratio, value } = compare(busy, quiet, 'p99')
    const name = `${whole(PAGES / typical(busy, 'seconds'))} ${compress ? 'compressed' : 'plain'} pages a second`
    const target = compress && { target: `≤ ${MAX_RATIO}`, met: ratio <= MAX_RATIO }
    const times = [quiet, busy].map((rounds) => typical(rounds, 'p99').toFixed(1)).join(' → ')
    findings.push({ measure: `hit p99 beside ${name} (${times} ms)`, value, ...target })
    await proxy.stop()
  }
  return findings
}
