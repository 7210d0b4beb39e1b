import { limitTime } from '../scripts/lifecycle.js'
import { varnish } from './contestants/varnish.js'
import { choices, runWithFlags } from './flags.js'
import { describeMachine, requireLinux, requirePrograms } from './machine.js'
import { ahead } from './offload/ahead.js'
import { crawl, replay, reshuffle } from './offload/equal.js'
import { site } from './offload/site.js'
import { readTrace } from './offload/trace.js'

// A part is `{ about, run }`, and `run` resolves to its report and whether its targets are met.
const PARTS = { site, replay, reshuffle, crawl, ahead }
const LIST = Object.entries(PARTS).map(([name, { about }]) => `${name.padEnd(11)}${about}`)

const USAGE = `Usage: npm run bench:offload -- [flags]

  --parts A,B   of those below (all)
  --trace FILE  a request log for replay: big-endian 32-bit keys, or a key on each line; it may be compressed with xz

${LIST.join('\n')}

Progress goes to stderr. A missed target exits with 1.`

const FLAGS = { parts: { type: 'string' }, trace: { type: 'string' } }
const SECONDS_PER_PART = 900

runWithFlags(USAGE, FLAGS, async (flags) => {
  const names = choices(flags, 'parts', Object.keys(PARTS))
  const trace = flags.trace === undefined ? undefined : readTrace(flags.trace)
  const programs = names.includes('site') ? [varnish.program] : []
  requireLinux()
  requirePrograms(programs)
  limitTime(names.length * SECONDS_PER_PART)

  const missed = []
  for (const name of names) {
    const { report, isMet } = await PARTS[name].run({ trace })
    console.log(`\n${report}\n`)
    if (!isMet) missed.push(name)
  }
  console.log(
    `${missed.length > 0 ? `Missed: ${missed.join(', ')}.` : 'All targets are met.'}\n${describeMachine(programs)}`,
  )
  return missed.length > 0 ? 1 : 0
})
