import { startBackend } from '../backend.js'
import { larderWith } from '../contestants/larder.js'
import { race } from '../race.js'
import { compare, typical, whole } from '../report.js'
import { HITS } from '../workloads.js'

const ROUTES = 100
const ROUNDS = 7
const SECONDS = 2
const MIN_RATIO = 0.9

// None of these matches the workload, whose paths are /small/NUMBER.
const SHAPES = [
  (n) => ({ host: `shop-${n}.example.com` }),
  (n) => ({ host: `*.site-${n}.example.com`, path: '/assets/*' }),
  (n) => ({ host: `:tenant.region-${n}.example.com`, path: '/*', rewrite: '/t/:tenant/*' }),
  (n) => ({ path: [`/about-${n}`, `/contact-${n}`] }),
  (n) => ({ path: `/api/service-${n}/*`, rewrite: '/v2/*' }),
  (n) => ({ path: `/users/:user/list-${n}/:item` }),
  (n) => ({ path: `/:language/section-${n}/*` }),
  (n) => ({ path: `/small/:id/action-${n}`, method: ['GET', 'POST'] }),
  (n) => ({ path: new RegExp(`^/archive-${n}/(\\d{4})/(\\d{2})$`) }),
  (n) => ({ path: new RegExp(`\\.bundle-${n}\\.(css|js)$`) }),
]

// Whatever takes a wrong turn is not cached. It then reaches the backend, which voids the run.
const others = (count) => Array.from({ length: count }, (_, n) => ({ ...SHAPES[n % SHAPES.length](n), cache: false }))

const routedLarder = (name, config) => larderWith(name, config, { asModule: true })

const baseline = routedLarder('no routes', {})
const subjects = [
  routedLarder('last matches', { routes: [...others(ROUTES - 1), { path: '/small/:id' }] }),
  routedLarder('none matches', { routes: others(ROUTES) }),
]

export async function routes(core) {
  const backend = await startBackend()
  const contestants = [baseline, ...subjects]
  const workload = { name: 'hit', paths: HITS }
  const rounds = await race({ workload, contestants, backend, core, rounds: ROUNDS, seconds: SECONDS })
  const rates = contestants.map((contestant) => ({
    measure: `${contestant.name}: requests/CPU-s`,
    value: whole(typical(rounds.get(contestant), 'perCpuSecond')),
  }))
  const ratios = subjects.map((subject) => {
    const { ratio, value } = compare(rounds.get(subject), rounds.get(baseline), 'perCpuSecond')
    const measure = `${ROUTES} routes, ${subject.name} / ${baseline.name}`
    return { measure, value, target: `≥ ${MIN_RATIO}`, met: ratio >= MIN_RATIO }
  })
  return [...rates, ...ratios]
}
