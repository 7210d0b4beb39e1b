import { setTimeout as delay } from 'node:timers/promises'
import { releasingAfter, ScriptError, temporaryFolder } from '../../scripts/lifecycle.js'
import { runProcess } from '../../scripts/processes.js'
import { EXPONENT, zipfDraws } from '../offload/draws.js'
import { whole } from '../report.js'
import { KINDS } from '../resources.js'
import { REDIS, startStore } from '../stores/kinds.js'
import { MB } from '../usage.js'
import { startInstance, startTaggingBackend } from './site.js'

const REDIS_MB = 24
const TIMES_LARGER = 5
const URLS = Math.ceil((TIMES_LARGER * REDIS_MB * MB) / KINDS.medium.size)
const SECTIONS = 1000
// Redis's LRU counts whole seconds, so both runs keep to one pace, at which a page lasts for many.
const TICK_MS = 100
const READS_PER_TICK = 40
const TICKS_PER_PURGE = 5
const POSTS_PER_TICK = 0.05 * READS_PER_TICK
const UNRELATED_TAGS_PER_TICK = 10
/** Larder is restarted before each but the first, which fills Redis and is not counted. */
const STRETCHES = 4
const MOST_POINTS = 2

const SMALL_REDIS = { ...REDIS, args: (place) => [...REDIS.args(place), '--maxmemory', `${REDIS_MB}mb`] }

const tagsOf = (path) => [`page:${path}`, `section:${path.split('/').at(-1) % SECTIONS}`]

/** What both runs send in a tick. The step is coprime to SECTIONS, so popular and rare sections take turns. */
function traffic(instance, tick, paths) {
  const reads = paths.slice(tick * READS_PER_TICK, (tick + 1) * READS_PER_TICK).map(instance.read)
  if (tick % TICKS_PER_PURGE > 0) return reads
  return [...reads, instance.purge([`section:${((tick / TICKS_PER_PURGE) * 377) % SECTIONS}`])]
}

function unrelatedWrites(instance, tick) {
  return [
    ...Array.from({ length: POSTS_PER_TICK }, (_, index) => instance.post(`/comments/${tick}/${index}`)),
    instance.purge(Array.from({ length: UNRELATED_TAGS_PER_TICK }, (_, index) => `unrelated:${tick}:${index}`)),
  ]
}

async function requireEvictions({ uri }) {
  const info = await runProcess({ command: 'redis-cli', args: ['-u', uri, 'info', 'stats'] })
  if (/^evicted_keys:0\b/m.test(info)) throw new ScriptError('The run is void: Redis never filled. Raise --seconds.')
}

/** The hit ratio in percent, by the backend's count. */
async function measure({ name, alsoSend, ticks, checkout }) {
  const count = STRETCHES * ticks * READS_PER_TICK
  const paths = zipfDraws(URLS, count, 0).map((number) => `/medium/${number}`)
  const backend = await startTaggingBackend(tagsOf)
  const store = await startStore(SMALL_REDIS, temporaryFolder().path)
  for (let stretch = 0; stretch < STRETCHES; stretch++) {
    console.error(`hit-ratio: run ${name}, stretch ${stretch + 1} of ${STRETCHES}`)
    if (stretch === 1) backend.fetches = 0
    const instance = await startInstance({ backend, uri: store.uri, hotSize: '1mb', checkout })
    for (let tick = stretch * ticks; tick < (stretch + 1) * ticks; tick++)
      await Promise.all([delay(TICK_MS), ...traffic(instance, tick, paths), ...alsoSend(instance, tick)])
    await instance.stop()
  }
  await requireEvictions(store)
  return 100 * (1 - backend.fetches / ((STRETCHES - 1) * ticks * READS_PER_TICK))
}

export async function hitRatioCase({ seconds, checkout }) {
  const ticks = Math.ceil((seconds * 1000) / TICK_MS / STRETCHES)
  const run = (name, alsoSend) => releasingAfter(() => measure({ name, alsoSend, ticks, checkout }))
  const quiet = await run('A', () => [])
  const busy = await run('B', unrelatedWrites)
  const lost = quiet - busy
  const perSecond = 1000 / TICK_MS
  return {
    title: `Hit ratio of ${whole((STRETCHES - 1) * ticks * READS_PER_TICK)} Zipf reads (exponent ${EXPONENT}) over ${whole(URLS)} pages of 10 kB, ${TIMES_LARGER} times a Redis of ${REDIS_MB} MB,
with a memory tier of 1 MB and ${STRETCHES - 1} restarts. Run A purges ${perSecond / TICKS_PER_PURGE} of the pages' ${whole(SECTIONS)} section tags a second.
Run B adds 5% POSTs to other URLs, and purges of ${perSecond * UNRELATED_TAGS_PER_TICK} unrelated tags a second`,
    headings: ['Run A', 'Run B', 'Points lost', 'Target'],
    rows: [
      {
        cells: [`${quiet.toFixed(1)}%`, `${busy.toFixed(1)}%`, lost.toFixed(1), `at most ${MOST_POINTS}`],
        met: lost <= MOST_POINTS,
      },
    ],
  }
}
