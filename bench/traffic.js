import { isExiting, limitTime, ScriptError } from '../scripts/lifecycle.js'
import { startBackend } from './backend.js'
import { choices, runWithFlags, wholeNumber, words } from './flags.js'
import { describeMachine, requireLinux, requirePrograms, reserveProxyCore, TASKSET } from './machine.js'
import { FEW } from './stores/purge.js'
import { accepts } from './traffic/accepts.js'
import { crowds } from './traffic/crowds.js'
import { fills } from './traffic/fills.js'
import { growth } from './traffic/growth.js'
import { tls } from './traffic/tls.js'
import { uploads } from './traffic/uploads.js'

// A part is `{ about, programs, run }`, and `run` resolves to its report.
// `accepts` is last, because it leaves most local ports in TIME_WAIT for a minute.
const PARTS = { fills, tls, crowds, uploads, growth, accepts }
const LIST = Object.entries(PARTS).map(([name, { about }]) => `${name.padEnd(9)}${about}`)

const USAGE = `Usage: npm run bench:traffic -- [flags]

  --parts A,B        of those below (all)
  --rounds N         interleaved rounds (3)
  --seconds N        length of a round (1)
  --entries N        for growth, from ${FEW} (1000000); it needs about 1.5 kB of memory for each
  --node-args=FLAGS  for Larder's Node

${LIST.join('\n')}

Each report goes to stdout when its part ends, and progress to stderr. A void part does not stop the others, but the run
exits with 1; a missed target does not.`

const FLAGS = {
  parts: { type: 'string' },
  rounds: { type: 'string', default: '3' },
  seconds: { type: 'string', default: '1' },
  entries: { type: 'string', default: '1000000' },
  'node-args': { type: 'string' },
}
const MOST_LOADS_PER_ROUND = 16

runWithFlags(USAGE, FLAGS, async (flags) => {
  const names = choices(flags, 'parts', Object.keys(PARTS))
  const rounds = wholeNumber(flags, 'rounds', 99)
  const seconds = wholeNumber(flags, 'seconds', 60)
  const entries = wholeNumber(flags, 'entries', 2_000_000)
  if (entries < FEW) throw new ScriptError(`--entries takes at least ${FEW}.`)
  const programs = [...new Set(names.flatMap((name) => PARTS[name].programs))]
  requireLinux()
  requirePrograms([...programs, TASKSET])
  const secondsPerPart = 120 + MOST_LOADS_PER_ROUND * (rounds + 1) * (seconds + 2)
  limitTime(names.length * secondsPerPart + (names.includes('growth') ? Math.ceil(entries / 2000) : 0))

  const core = reserveProxyCore()
  const setting = { backend: await startBackend(), core, rounds, seconds, entries, nodeArgs: words(flags, 'node-args') }
  const voided = []
  for (const name of names) {
    const began = performance.now()
    try {
      console.log(`\n${await PARTS[name].run(setting)}\n`)
    } catch (error) {
      if (isExiting() || !(error instanceof ScriptError)) throw error
      console.error(error.message)
      voided.push(name)
    }
    console.error(`${name}: took ${Math.round((performance.now() - began) / 1000)} s`)
  }

  console.log(
    `Rounds: ${rounds} of ${seconds} s, with the proxy on one core, and the client and the backend on another.`,
  )
  console.log("Figures are medians. CPU and RSS are summed over each proxy's processes.")
  console.log(describeMachine(programs))
  if (voided.length > 0) throw new ScriptError(`Void: ${voided.join(', ')}.`)
  return 0
})
