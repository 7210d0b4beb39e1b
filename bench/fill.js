import { ScriptError } from '../scripts/lifecycle.js'
import { fetchAllChecked } from './client.js'
import { whole } from './report.js'
import { pathsOf } from './resources.js'
import { measureLoad } from './round.js'
import { MB } from './usage.js'

const PROGRESS_SECONDS = 10
const NEWEST = 100

/** Asks once for each path of `kind` from number `first` on, and throws unless they were fetched once and stored. */
export async function measureFills({ kind, first, ...load }) {
  const { proxy, backend } = load
  const measurement = await measureLoad({ ...load, paths: [`/${kind}/`], order: 'count', number: first })
  const { requests, fetches } = measurement
  if (fetches !== requests) throw new ScriptError(`${requests} new URLs caused ${fetches} fetches`)

  // A proxy that stored nothing would be quick and small.
  const newest = Math.min(NEWEST, requests)
  const before = backend.seen.cacheable
  await fetchAllChecked(proxy.url, pathsOf(kind, newest, first + requests - newest))
  const lost = backend.seen.cacheable - before
  if (lost > 0) throw new ScriptError(`${lost} of the newest ${newest} URLs were not stored`)
  return measurement
}

/** Takes the first `count` paths of `kind` through the proxy, and says how it goes. */
export async function fill({ label, count, ...load }) {
  for (let done = 0; done < count; ) {
    const stretch = { first: done, requests: count - done, seconds: PROGRESS_SECONDS, checkEach: true }
    const { requests, perSecond, perCpuSecond, rss } = await measureFills({ ...load, ...stretch })
    done += requests
    const pace = `${whole(perSecond)} a second, ${whole(perCpuSecond)} a CPU-second`
    console.error(`${label}: ${whole(done)} of ${whole(count)} URLs, ${pace}, RSS ${whole(rss / MB)} MB`)
  }
}
