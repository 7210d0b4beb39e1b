import { setTimeout as sleep } from 'node:timers/promises'
import { ScriptError } from '../scripts/lifecycle.js'
import { fetchAllChecked } from './client.js'
import { kindOf } from './resources.js'
import { cpuSeconds, rss } from './usage.js'
import { runWrk } from './wrk.js'

const MAX_HEAD_SIZE = 1024
// Comparing every body after every round would add a sixth to the time.
const COMPARED = 100
const BATCH = 2000
const IDLE_CPU_SECONDS = 0.015
// V8 compiles on Larder's one core, and would still be at it in the first short rounds.
export const COMPILER_SECONDS = 6

function checkResponses({ requests, bytes, errors }, size) {
  if (Object.values(errors).some(Boolean)) throw new ScriptError(`the client saw errors: ${JSON.stringify(errors)}`)
  if (requests === 0) throw new ScriptError('no request was answered')
  if (bytes < requests * size || bytes > requests * (size + MAX_HEAD_SIZE)) {
    throw new ScriptError(`${requests} responses with bodies of ${size} bytes came to ${bytes} bytes`)
  }
}

/** Runs one load, and throws on any error. `fetches` and `passes` count the cacheable and other requests at the backend. */
export async function measureLoad({ drive = runWrk, checkEach = false, wireSize, ...options }) {
  const { proxy, backend, paths } = options
  const size = wireSize ?? kindOf(paths[0]).size
  const before = { ...backend.seen }
  const load = await drive({ ...options, checkedSize: checkEach ? size : 0 })
  checkResponses(load, size)
  return {
    requests: load.requests,
    fetches: backend.seen.cacheable - before.cacheable,
    passes: backend.seen.uncacheable - before.uncacheable,
    perCpuSecond: load.requests / load.cpu,
    perSecond: load.requests / load.seconds,
    busy: load.cpu / load.seconds,
    p99: load.p99,
    rss: rss(proxy.pid),
  }
}

function checkBackend({ requests, fetches, passes }, paths) {
  if (fetches > 0) throw new ScriptError(`${fetches} requests that should have been hits reached the backend`)
  const uncacheableIn = (some) => some.filter((path) => !kindOf(path).cacheable).length
  const loops = Math.floor(requests / paths.length)
  const expected = loops * uncacheableIn(paths) + uncacheableIn(paths.slice(0, requests % paths.length))
  if (passes !== expected)
    throw new ScriptError(`the backend saw ${passes} uncacheable requests instead of ${expected}`)
}

/** In batches, because a store that cannot keep up with the fills goes without some of them. */
async function fetchAllPlain(proxy, paths) {
  for (let start = 0; start < paths.length; start += BATCH) {
    await fetchAllChecked(proxy.url, paths.slice(start, start + BATCH))
    if (paths.length > BATCH) await untilIdle(proxy.pid)
  }
}

async function untilIdle(pid) {
  for (let before = -1; cpuSeconds(pid) - before > IDLE_CPU_SECONDS; await sleep(200)) before = cpuSeconds(pid)
}

/** Loads one proxy once, and throws unless it did exactly the work that the workload implies. */
export async function runRound(round) {
  const { proxy, paths, fetchAll = fetchAllPlain } = round
  const measurement = await measureLoad(round)
  checkBackend(measurement, paths)
  // wrk cannot tell which request a response answers, so bodies are compared outside the timed part.
  await fetchAll(proxy, paths.slice(-COMPARED))
  proxy.check?.()
  return measurement
}

/** Runs `load` once, and again until `seconds` have passed. */
export async function settle(load, seconds) {
  const end = performance.now() + seconds * 1000
  do await load()
  while (performance.now() < end)
}

/** Fills the cache, then lets compilers and pools settle under a load in which wrk checks every response. */
export async function warmUp(round) {
  const { proxy, paths, fetchAll = fetchAllPlain, run = runRound, warmUpSeconds = 0 } = round
  await fetchAll(proxy, paths)
  await settle(() => run({ ...round, checkEach: true }), warmUpSeconds)
}
