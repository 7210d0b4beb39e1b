import { createHash } from 'node:crypto'
import { parseArgs } from 'node:util'
import { BREAKS } from './breaks.js'
import { real } from './clock.js'
import { simulate } from './simulate.js'

const USAGE = `usage: npm run simulate -- [--seeds N] [--from S] [--seed S] [--break ${Object.keys(BREAKS).join('|')}] [--bail] [--digests]`
const PROGRESS_EVERY = 5000
const MOST_SHOWN = 40

const { values: flags } = parseArgs({
  options: {
    seeds: { type: 'string', default: '1000' },
    from: { type: 'string', default: '1' },
    seed: { type: 'string' },
    break: { type: 'string' },
    bail: { type: 'boolean' },
    digests: { type: 'boolean' },
  },
})
const isTraced = flags.seed !== undefined
const [from, seeds] = isTraced ? [Number(flags.seed), 1] : [Number(flags.from), Number(flags.seeds)]
const isKnown = flags.break === undefined || Object.hasOwn(BREAKS, flags.break)
if (!Number.isInteger(from) || !Number.isInteger(seeds) || seeds < 1 || !isKnown) {
  console.error(USAGE)
  process.exit(2)
}
BREAKS[flags.break]?.()

const counts = {}
const failed = []
/** The seeds that show each known fault. */
const known = new Map()
const began = real.now()
let done = 0
const pace = () => `${done} seeds, ${failed.length} failed, ${((real.now() - began) / done).toFixed(1)} ms a seed`
let reported = began
for (let seed = from; seed < from + seeds && !(flags.bail && failed.length > 0); seed++) {
  const digest = isTraced || flags.digests ? createHash('sha256') : undefined
  const onLine = (line) => {
    digest.update(line)
    if (isTraced) console.log(line)
  }
  const { violation, findings } = await simulate(seed, counts, digest && onLine)
  done++
  for (const fault of findings) known.set(fault, [...(known.get(fault) ?? []), seed])
  if (digest) console.log(`seed ${seed} has digest ${digest.digest('hex').slice(0, 16)}`)
  if (violation && failed.push(violation.promise) <= MOST_SHOWN)
    console.log(`seed ${seed} breaks promise ${violation.promise}: ${violation.message}`)
  if (real.now() - reported < PROGRESS_EVERY) continue
  reported = real.now()
  console.log(pace())
}

for (const what of Object.keys(counts).sort()) console.log(`${String(counts[what]).padStart(9)} ${what}`)
for (const promise of new Set(failed.toSorted()))
  console.log(`promise ${promise} is broken in ${failed.filter((other) => other === promise).length} seeds`)
for (const [fault, its] of known)
  console.log(`known fault in ${its.length} seeds, such as ${its.slice(0, 3).join(', ')}: ${fault}`)
console.log(pace())
process.exitCode = failed.length > 0 ? 1 : 0
