import { ScriptError } from '../scripts/lifecycle.js'
import { CONNECTIONS, fetchAllChecked } from './client.js'
import { kindOf } from './resources.js'
import { cpuSeconds, rss } from './usage.js'
import { runWrk } from './wrk.js'

const MAX_HEAD_SIZE = 1024
// wrk does not count the requests in flight when it stops, and it may stop anywhere in the list of paths.
const COUNT_SLACK = CONNECTIONS + 2

function checkResponses({ requests, bytes, errors }, size) {
  if (Object.values(errors).some(Boolean)) throw new ScriptError(`wrk saw errors: ${JSON.stringify(errors)}`)
  if (requests === 0) throw new ScriptError('no request was answered')
  if (bytes < requests * size || bytes > (requests + CONNECTIONS) * (size + MAX_HEAD_SIZE)) {
    throw new ScriptError(`${requests} responses with bodies of ${size} bytes came to ${bytes} bytes`)
  }
}

function checkBackend({ requests }, paths, before, after) {
  const misses = after.cacheable - before.cacheable
  if (misses > 0) throw new ScriptError(`${misses} requests that should have been hits reached the backend`)
  const passes = after.uncacheable - before.uncacheable
  const expected = Math.round((requests * paths.filter((path) => !kindOf(path).cacheable).length) / paths.length)
  if (Math.abs(passes - expected) > COUNT_SLACK) {
    throw new ScriptError(`the backend saw ${passes} uncacheable requests instead of about ${expected}`)
  }
}

/** Loads one proxy once, and throws unless it did exactly the work that the workload implies. */
export async function runRound({ proxy, backend, paths, seconds, checkEach = false }) {
  const { size } = kindOf(paths[0])
  const seenBefore = { ...backend.seen }
  const cpuBefore = cpuSeconds(proxy.pid)
  const load = await runWrk({ url: proxy.url, paths, seconds, checkedSize: checkEach ? size : 0 })
  const cpu = cpuSeconds(proxy.pid) - cpuBefore
  checkResponses(load, size)
  checkBackend(load, paths, seenBefore, backend.seen)
  // wrk cannot tell which request a response answers, so bodies are compared outside the timed part.
  await fetchAllChecked(proxy.url, paths)
  proxy.check?.()
  return {
    perCpuSecond: load.requests / cpu,
    perSecond: load.requests / load.seconds,
    busy: cpu / load.seconds,
    p99: load.p99,
    rss: rss(proxy.pid),
  }
}

/** Fills the cache, then lets compilers and pools settle under a load in which wrk checks every response. */
export async function warmUp(round) {
  await fetchAllChecked(round.proxy.url, round.paths)
  await runRound({ ...round, checkEach: true })
}
