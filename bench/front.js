import { limitTime } from '../scripts/lifecycle.js'
import { markdownTable } from '../scripts/table.js'
import { choices, runWithFlags } from './flags.js'
import { burst } from './front/burst.js'
import { failover } from './front/failover.js'
import { large } from './front/large.js'
import { routes } from './front/routes.js'
import { trickle } from './front/trickle.js'
import { describeMachine, requireLinux, requirePrograms, reserveProxyCore } from './machine.js'
import { WRK } from './wrk.js'

// A case's `run` takes the proxy's core and returns a list of `{ measure, value, target, met }`.
const CASES = {
  large: { run: large, programs: [] },
  trickle: { run: trickle, programs: [WRK] },
  burst: { run: burst, programs: [WRK] },
  failover: { run: failover, programs: [] },
  routes: { run: routes, programs: [WRK] },
}
const SECONDS_PER_CASE = 400

const USAGE = `Usage: npm run bench:front -- [--cases ${Object.keys(CASES).join(',')}]

Measures large bodies, slow clients, a burst of compression, the loss of a backend and the cost of routes. Exits with 1 if a target is missed.`

runWithFlags(USAGE, { cases: { type: 'string' } }, async (flags) => {
  const names = choices(flags, 'cases', Object.keys(CASES))
  const programs = [...new Set(names.flatMap((name) => CASES[name].programs))]
  requireLinux()
  requirePrograms(programs)
  limitTime(names.length * SECONDS_PER_CASE)
  const core = reserveProxyCore()

  const findings = []
  for (const name of names) {
    console.error(`${name}: starting`)
    for (const finding of await CASES[name].run(core)) findings.push({ name, ...finding })
  }

  const rows = findings.map(({ name, measure, value, target, met }) => {
    const verdict = target === undefined ? ['none', 'reported'] : [target, met ? 'met' : 'missed']
    return [name, measure, value, ...verdict]
  })
  console.log(
    `${markdownTable(['Case', 'Measure', 'Value', 'Target', 'Result'], rows)}\n\n${describeMachine(programs)}`,
  )
  return findings.some(({ met }) => met === false) ? 1 : 0
})
