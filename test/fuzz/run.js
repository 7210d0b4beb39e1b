import { randomInt } from 'node:crypto'
import { choices, runWithFlags, wholeNumber } from '../../bench/flags.js'
import { temporaryFolder } from '../../scripts/lifecycle.js'
import { markdownTable } from '../../scripts/table.js'
import { fuzz } from './watchdog.js'

const TARGETS = ['head', 'chunked', 'responses', 'cache-control', 'dates', 'ranges', 'records', 'esi']
const MOST_SEED = 2 ** 31 - 1

const USAGE = `Usage: npm run fuzz -- [flags]

  --target A,B   of ${TARGETS.join(', ')} (all)
  --seconds N    of CPU time for each target (180)
  --inputs N     stop a target after this many inputs, if that comes first
  --seed N       the same seed gives the same inputs (random)
  --no-pumping   leave out the check for super-linear time

A target stops at its first wrong answer, crash, hang or super-linear input, which is shrunk and printed.
⟦Brackets⟧ in it mark the parts that were repeated. A finding exits with 1.`

const FLAGS = {
  target: { type: 'string' },
  seconds: { type: 'string', default: '180' },
  inputs: { type: 'string' },
  seed: { type: 'string', default: String(randomInt(1, MOST_SEED)) },
  'no-pumping': { type: 'boolean' },
}

/** Inputs hold any byte, and some would act on a terminal. */
const printable = (text) =>
  text.replace(/[^\n -~⟦⟧]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`)

runWithFlags(USAGE, FLAGS, async (flags) => {
  const names = choices(flags, 'target', TARGETS)
  const job = {
    seed: wholeNumber(flags, 'seed', MOST_SEED),
    seconds: wholeNumber(flags, 'seconds', 86_400),
    inputs: flags.inputs === undefined ? Number.POSITIVE_INFINITY : wholeNumber(flags, 'inputs', 1e12),
    pumping: !flags['no-pumping'],
    folder: temporaryFolder().path,
  }
  const rows = []
  for (const name of names) {
    console.log(`Fuzzing ${name} with seed ${job.seed}`)
    const { seconds, inputs, accepted, pumped, finding } = await fuzz({ ...job, name })
    if (finding) {
      const again = `npm run fuzz -- --target ${name} --seed ${job.seed}${job.pumping ? '' : ' --no-pumping'}`
      console.log(
        printable(`\n${finding.fault.slice(0, 3000)}\n\nInput: ${JSON.stringify(finding.input)}\nAgain: ${again}\n`),
      )
    }
    const share = `${Math.round((100 * accepted) / Math.max(inputs, 1))}%`
    rows.push([name, seconds.toFixed(1), inputs, share, pumped, finding ? 'FAILED' : 'ok'])
  }
  console.log(`\n${markdownTable(['Target', 'CPU seconds', 'Inputs', 'Accepted', 'Pumped', 'Result'], rows)}`)
  return rows.every((row) => row.at(-1) === 'ok') ? 0 : 1
})
