import { limitTime, runScript } from '../scripts/lifecycle.js'
import { markdownTable } from '../scripts/table.js'
import { costs } from './fleet/costs.js'
import { propagation, takeover } from './fleet/timings.js'
import { describeMachine, requirePrograms } from './machine.js'
import { MEMCACHED, REDIS } from './stores/kinds.js'

// How two instances on one store follow each other, and what they ask of Redis. A missed target exits with 1.

const TAKEOVER_TARGET = 3000

runScript(async () => {
  const programs = [REDIS.program, MEMCACHED.program]
  requirePrograms(programs)
  limitTime(300)
  const rows = []
  for (const [kind, rounds, target] of [
    [REDIS, 1000, 50],
    [MEMCACHED, 100, 1000],
  ]) {
    const times = await propagation(kind, rounds)
    const [median, p99] = [0.5, 0.99].map((part) => times[Math.ceil(part * rounds) - 1])
    const takenOver = await takeover(kind)
    const met = p99 < target && takenOver < TAKEOVER_TARGET
    rows.push([
      kind.name,
      rounds,
      median.toFixed(1),
      p99.toFixed(1),
      target,
      Math.round(takenOver),
      met ? 'met' : 'missed',
    ])
  }
  console.log(
    markdownTable(['Store', 'Writes', 'Old for: median (ms)', 'p99', 'Target', 'Takeover (ms)', 'Result'], rows),
  )
  console.log(`\n${markdownTable(['Request', 'Redis commands', 'Bytes, both ways'], await costs())}\n`)
  console.log(describeMachine(programs))
  return rows.every((row) => row.at(-1) === 'met') ? 0 : 1
})
