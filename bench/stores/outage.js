import { setTimeout as sleep } from 'node:timers/promises'
import { ScriptError } from '../../scripts/lifecycle.js'
import { fetchAllChecked } from '../client.js'
import { whole } from '../report.js'
import { pathsOf } from '../resources.js'
import { startLarderOn } from './proxy.js'
import { RATE, startSteadyLoad } from './steady-load.js'

const TIMEOUT_MS = 250
const CALM_MS = 2000
// Longer than the 2 s that a write may take, during which its entry is served from memory.
const OUTAGE_MS = 3000
const RESUME_LIMIT_MS = 15_000

// The memory tier holds about 15 entries. The `stored` paths come round too seldom to stay in it, so their hits are the
// store's. The `cold` and `post` lists outlast the longest run, so each of those paths is requested once.
const HOT_SIZE = '64kb'
const small = pathsOf('small', 3000)
const PATHS = {
  hot: small.slice(0, 5),
  stored: small.slice(5, 55),
  post: small.slice(55, 555),
  cold: small.slice(555),
}

const FAULTS = [
  { name: 'kill -9, restart', begin: (store) => store.kill(), end: (store) => store.restart() },
  { name: 'SIGSTOP, SIGCONT', begin: (store) => store.signal('SIGSTOP'), end: (store) => store.signal('SIGCONT') },
]

const storeHitSince = (exchanges, time) =>
  exchanges.find(({ role, hit, began }) => role === 'stored' && hit && began >= time)

async function measure(kind, fault, backend) {
  console.error(`outage: ${kind.name}, ${fault.name}`)
  const config = { stores: { hotSize: HOT_SIZE, timeout: `${TIMEOUT_MS}ms` } }
  const proxy = await startLarderOn(kind, { upstream: backend.url, config })
  await fetchAllChecked(proxy.url, [...PATHS.stored, ...PATHS.post])

  const { exchanges, stop } = startSteadyLoad(proxy.url, PATHS)
  await sleep(CALM_MS)
  if (!storeHitSince(exchanges, 0)) throw new ScriptError('The run is void: no hit came from the healthy store.')
  const down = performance.now()
  await fault.begin(proxy.store)
  await sleep(OUTAGE_MS)
  const back = performance.now()
  await fault.end(proxy.store)
  while (!storeHitSince(exchanges, back) && performance.now() - back < RESUME_LIMIT_MS) await sleep(50)
  await sleep(CALM_MS)
  await stop()

  // Nobody has read these since their POST, so a hit is a copy that the POST should have purged.
  const posted = exchanges.filter(({ role }) => role === 'post').map(({ path }) => path)
  const outdated = posted.length - (await fetchAllChecked(proxy.url, posted)).length
  const downLines = proxy.downLines()
  await proxy.stop()

  const failures = exchanges.flatMap(({ failure }) => failure ?? [])
  for (const failure of new Set(failures)) console.error(`outage: a request failed: ${failure}`)
  const wrong = exchanges.filter((exchange) => exchange.wrong).length + outdated
  const longest = (some) => whole(Math.max(...some.map(({ began, ended }) => ended - began)))
  const before = exchanges.filter(({ ended }) => ended < down)
  const since = exchanges.filter(({ ended }) => ended >= down)
  const [posts, gets] = [since.filter(({ role }) => role === 'post'), since.filter(({ role }) => role !== 'post')]
  const resumed = storeHitSince(exchanges, back)
  const times = [...[before, gets, posts].map(longest), resumed ? whole(resumed.ended - back) : 'never']
  return {
    cells: [kind.name, fault.name, whole(exchanges.length), failures.length, wrong, ...times, downLines],
    met: failures.length === 0 && wrong === 0 && resumed !== undefined && downLines === 1,
  }
}

export async function outageCase({ kinds, backend }) {
  const rows = []
  for (const kind of kinds) {
    for (const fault of FAULTS) rows.push(await measure(kind, fault, backend))
  }
  const times = ['Longest before', 'Longest GET', 'Longest POST', 'Hits resume']
  return {
    title: `An outage of ${OUTAGE_MS / 1000} s under ${RATE} requests a second; times in ms, and stores.timeout is ${TIMEOUT_MS}`,
    headings: ['Store', 'Fault', 'Requests', 'Failed', 'Wrong bodies', ...times, '"store is down"'],
    rows,
  }
}
