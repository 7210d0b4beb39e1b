import { limitTime, ScriptError } from '../scripts/lifecycle.js'
import { startBackend } from './backend.js'
import { choices, runWithFlags, wholeNumber } from './flags.js'
import { describeMachine, requireLinux, requirePrograms } from './machine.js'
import { verdictTable } from './report.js'
import { hugeCase } from './stores/huge.js'
import { DISK, MEMCACHED, REDIS, STORES } from './stores/kinds.js'
import { outageCase } from './stores/outage.js'
import { purgeCase } from './stores/purge.js'

const USAGE = `Usage: npm run bench:stores -- [flags]

  --cases A,B    of purge, outage, huge (all)
  --stores A,B   of heap, disk, redis, memcached (all)
  --entries N    tagged entries for the larger purge, from 1000 (100000)

purge   misses if a purged entry is a hit, or the larger purge takes over twice the smaller one's time plus 2 ms.
outage  (Redis, memcached) misses on a failed request, a wrong or purged body, hits that do not resume, or any
        count of "store is down" lines but one.
huge    (disk) misses on a wrong checksum, a second fetch, or RSS over its bound. It needs 2 GB of temporary space.

A miss exits with 1.`

const FLAGS = {
  cases: { type: 'string' },
  stores: { type: 'string' },
  entries: { type: 'string', default: '100000' },
}

/** `run` resolves to `{ title, headings, rows }`, where a row is `{ cells, met }`. */
const CASES = {
  purge: { run: purgeCase, kinds: STORES },
  outage: { run: outageCase, kinds: [REDIS, MEMCACHED] },
  huge: { run: hugeCase, kinds: [DISK] },
}

runWithFlags(USAGE, FLAGS, async (flags) => {
  const storeNames = STORES.map(({ name }) => name)
  const stores = choices(flags, 'stores', storeNames)
  const entries = wholeNumber(flags, 'entries', 200_000)
  if (entries < 1000) throw new ScriptError('--entries takes at least 1000.')
  const cases = choices(flags, 'cases', Object.keys(CASES))
    .map((name) => ({ ...CASES[name], kinds: CASES[name].kinds.filter((kind) => stores.includes(kind.name)) }))
    .filter(({ kinds }) => kinds.length > 0)
  if (cases.length === 0) throw new ScriptError('None of these cases runs on these stores.')
  const programs = [...new Set(cases.flatMap(({ kinds }) => kinds).flatMap(({ program }) => program ?? []))]
  requireLinux()
  requirePrograms(programs)
  limitTime(600 + Math.ceil(entries / 100))

  const backend = await startBackend()
  let missed = false
  for (const { run, kinds } of cases) {
    const findings = await run({ kinds, backend, entries })
    console.log(`\n${verdictTable(findings)}\n`)
    missed ||= findings.rows.some(({ met }) => !met)
  }
  console.log(describeMachine(programs))
  return missed ? 1 : 0
})
