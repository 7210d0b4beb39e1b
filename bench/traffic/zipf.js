import { ScriptError } from '../../scripts/lifecycle.js'
import { markdownTable } from '../../scripts/table.js'
import { fetchAllChecked } from '../client.js'
import { larderWith } from '../contestants/larder.js'
import { varnish, varnishWith } from '../contestants/varnish.js'
import { enter, voiding } from '../race.js'
import { whole } from '../report.js'
import { KINDS } from '../resources.js'
import { measureLoad } from '../round.js'
import { MB } from '../usage.js'
import { WRK } from '../wrk.js'
import { zipfPaths } from './zipf-paths.js'

const CACHE_MB = 64
const URLS = Math.ceil((10 * CACHE_MB * MB) / KINDS.medium.size)
const EXPONENT = 0.9
// Enough to fill Varnish at three times the size.
const WARM_UP = 50_000
const MEASURED = 50_000
const COMPARED = 200
const MOST_SECONDS = 60

/** Both tiers come out of the budget, though they share the bodies that both hold. */
function larderOf(hotMb) {
  const heap = `heap:?maxSize=${CACHE_MB - hotMb}mb`
  const contestant = larderWith('larder', { stores: { meta: heap, entity: heap, hotSize: `${hotMb}mb` } })
  return { ...contestant, size: `${CACHE_MB}: heap ${CACHE_MB - hotMb} + hot ${hotMb}` }
}

function varnishOf(name, megabytes) {
  // Its log would take up to 80 MB of the RSS. And it notes an object's use once in 2 s, which here is half the run.
  const parameters = ['vsl_space=1m', 'lru_interval=0']
  return { ...varnishWith(name, { megabytes, parameters }), size: megabytes }
}

async function replay(paths, options) {
  const load = await measureLoad({ ...options, paths, requests: paths.length, seconds: MOST_SECONDS })
  if (load.requests < paths.length) throw new ScriptError(`only ${load.requests} answers in ${MOST_SECONDS} s`)
  return load
}

async function measure(contestant, paths, setting) {
  console.error(`zipf: ${contestant.name}, ${contestant.size} MB`)
  const proxy = await enter(contestant, setting)
  const { backend } = setting
  try {
    await replay(paths.slice(0, WARM_UP), { proxy, backend, checkEach: true })
    const load = await replay(paths.slice(WARM_UP), { proxy, backend })
    await fetchAllChecked(proxy.url, paths.slice(-COMPARED))
    return { ...contestant, ...load }
  } catch (error) {
    return voiding(contestant.name, 'zipf')(error)
  } finally {
    await proxy.stop()
  }
}

async function run(setting) {
  const paths = zipfPaths({ kind: 'medium', urls: URLS, exponent: EXPONENT, count: WARM_UP + MEASURED })
  const split = await measure(larderOf(Math.round(CACHE_MB / 3)), paths, setting)
  const mostlyHeap = await measure(larderOf(4), paths, setting)
  const sameSize = await measure(varnishOf('varnish', CACHE_MB), paths, setting)
  const megabytes = CACHE_MB + Math.max(0, Math.round((split.rss - sameSize.rss) / MB))
  const sameRss = await measure(varnishOf("varnish, given larder's extra RSS", megabytes), paths, setting)

  const rows = [split, mostlyHeap, sameSize, sameRss].map(
    ({ name, size, rss, fetches, requests, perCpuSecond, p99 }) => {
      const hitRatio = `${(100 * (1 - fetches / requests)).toFixed(1)}%`
      return [name, size, whole(rss / MB), hitRatio, whole(perCpuSecond), p99.toFixed(2)]
    },
  )
  const headings = ['Proxy', 'Configured (MB)', 'RSS (MB)', 'Hit ratio', 'Requests/CPU-s', 'p99 (ms)']
  return `Zipf (exponent ${EXPONENT}) over ${whole(URLS)} URLs of 10 kB, ten times ${CACHE_MB} MB. Each proxy gets the same
${whole(MEASURED)} requests once, after ${whole(WARM_UP)} to warm it. The backend counts the misses:

${markdownTable(headings, rows)}`
}

export const zipf = {
  about: "hit ratio over ten times the cache's size; one fixed sequence, so no rounds",
  programs: [varnish.program, WRK],
  run,
}
